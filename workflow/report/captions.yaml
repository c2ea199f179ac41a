# Plain text, for the summary page and Snakemake's report.
comparison: Every number that the paper prints, beside ours.
figure1: >-
  The staggered grid. Density lives on the time nodes, each flux on the cell faces across its axis,
  and both are averaged to the centres.
figure2: >-
  Gaussian obstacles of rising height. From the top: the observed density and flux at half time, the
  iterate nearest to the truth, the upper objective, and the relative error. The taller the
  obstacle, the fewer people cross it, and the less the data say about it.
figure3: >-
  A 1D metric from one or two observations, without and with the smoothness penalty: the recovered
  metric, and the relative error by iteration.
figure4: >-
  Two bars under rising noise. From the top: the recovered obstacle, its difference from the truth,
  and the relative error by iteration.
figure5: >-
  A cubic 1D metric under rising noise. From the top: the observed density, the observed flux, the
  recovered metric, and the relative error by iteration.
figure6: >-
  A segmented ring and a clover: the truth less its mean, the recovered obstacle, their difference,
  and the relative error by iteration.
figure7: Two more 1D metrics, each with its relative error by iteration.
figure8: >-
  A 2D metric from four observations. For each entry: the truth, the recovered field and their
  difference.
table1: >-
  Gaussian obstacles. The upper objective is the misfit of a cold run of the data generator at the
  last obstacle. The best error is the smallest along the run, which takes the truth to find.
table2: A 1D metric from N observations, with the smoothness weight γ_R.
table3: Two bars under noise of level γ_n.
table4: A cubic 1D metric under noise of level γ_n, with the smoothness weight γ_R.
map: The recovered field and its uncertainty. Hatched cells are not measured.
fit: The observed density, the equilibrium of the recovered game, and their difference.
account: What was read from the file, and what the inversion chose, assumed and explained.
