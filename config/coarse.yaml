# Every rule and every case on a small grid, for tests. Laid over config.yaml.
# The steps are small enough for the iterates to settle, so the numbers repeat on other processors.

output: results/coarse
grid: {cells: 24, steps: 8}

generator: {iterations: 2000, cold_iterations: 300}
agm: {iterations: 400}

cases:
  gaussian-0.05: &gaussian {cold_solves: 4, agm: {iterations: 400}}
  gaussian-0.1: *gaussian
  gaussian-0.5: *gaussian
  gaussian-1: *gaussian
  cosine-one: &cosine {agm: {step: 160}}
  cosine-two: *cosine
  cosine-one-smooth: *cosine
  cosine-two-smooth: *cosine

comparison:
  unexplained: The coarse grid and its short runs are not the paper's.
  causes: null

studies:
  held-out: {cases: []}
  held-out-metrics: {cases: []}
  as-written: {cases: [twobar-0, cosine-one, cosine-two], common: &small {grid: {cells_2d: 16}}}
  seeds-agm: {cases: [cubic-0.2]}
  seeds-auto: {cases: [cubic-0.2], common: *small}
  finer-data: {cases: [twobar-0, cubic-0], common: {grid: {cells_2d: 16, steps: 6}}}
