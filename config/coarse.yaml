# Every rule and every case on a small grid, for tests. Laid over config.yaml.
# The steps are small enough for the iterates to settle, so the numbers repeat on other processors.

output: results/coarse
grid: {cells: 24, steps: 8}

generator: {iterations: 2000, cold_iterations: 300}
agm: {iterations: 400}

cases:
  gaussian-0.05: &gaussian {cold_solves: 4, agm: {iterations: 400}}
  gaussian-0.1: *gaussian
  gaussian-0.5: &tall {cold_solves: 4, agm: {iterations: 400, step: 0.16}}
  gaussian-1: *tall
  cosine-one: &cosine {agm: {step: 160}}
  cosine-two: *cosine
  cosine-one-smooth: *cosine
  cosine-two-smooth: *cosine
  cubic-0: {agm: {step: 16}}
  cubic-0.1: {agm: {step: 1.6}}
  quadratic: {agm: {step: 128}}
  # These have twice the time steps, so they get half the iterations.
  ring: &figure6 {agm: {iterations: 200, step: 0.16}}
  clover: *figure6

comparison:
  unexplained: The coarse grid and its short runs are not the paper's.
  causes: null

experiments:
  exact-derivative: {cases: [gaussian-0.05, cubic-0, metric2d]}
  table3-seeds: {cases: []}
  table4-seeds: {cases: [cubic-0.2]}

peers:
  problems:
    ding-metric-1d: &line {case: {grid: {cells: 24, steps: 12}}}
    ding-kernel-1d: *line
    ding-metric-2d: &plane {case: {grid: {cells: 10, steps: 6}}}
    ding-kernel-2d: *plane
    yu-smooth: {case: {grid: {cells: 16, steps: 200}}}
    yu-wave: *line

calibration: {problems: 4, wrong_models: 2, per_further_unknown: 0, per_sensor_fault: 0, per_other_kind: 0}

studies:
  normal-noise: {cases: [cubic-0.2]}
  held-out: {cases: []}
  held-out-metrics: {cases: []}
  as-written: {cases: [twobar-0, cosine-one, cosine-two], common: &small {grid: {cells_2d: 16}}}
  seeds-agm: {cases: [cubic-0.2]}
  seeds-auto: {cases: [cubic-0.2], common: *small}
  finer-data: {cases: [twobar-0, cubic-0], common: {grid: {cells_2d: 16, steps: 6}}}
