# Plain text, for figures and Markdown tables. A name that is not here is shown as it is.
case:
  gaussian-0.05: Gaussian, height 0.05
  gaussian-0.1: Gaussian, height 0.1
  gaussian-0.5: Gaussian, height 0.5
  gaussian-1: Gaussian, height 1
  cosine-one: Cosine, N = 1
  cosine-two: Cosine, N = 2
  cosine-one-smooth: Cosine, N = 1, smoothed
  cosine-two-smooth: Cosine, N = 2, smoothed
  twobar-0: Two bars, no noise
  twobar-0.25: Two bars, noise 0.25
  twobar-0.5: Two bars, noise 0.5
  twobar-0.75: Two bars, noise 0.75
  cubic-0: Cubic, no noise
  cubic-0.1: Cubic, noise 0.1
  cubic-0.2: Cubic, noise 0.2
  cubic-0.3: Cubic, noise 0.3
  ring: Segmented ring
  clover: Clover
  quadratic: Quadratic
  wave: Damped wave
  metric2d: 2D metric
method:
  paper: Paper
  agm: AGM
  auto: Automatic
  direct: Direct
  gauss-newton: Gauss–Newton
variant:
  as run: As the authors ran it
  1 printed quadrature: Quadrature as printed
  2 no mass factor: No mass factor
  3 no background density: No background density
  4 exact equilibria: Exact equilibria as data
  5 no floors: No floors on the density
  6 five inner steps: Five inner steps in 1D
  7 Gaussians for bumps: Gaussians in place of bumps
  8 clean initial density: No noise on the initial density
  9 plain error: Error measured as printed
  10 no sight of the truth: No use of the true metric
  11 printed regularizer: Regularizer as printed
