# The paper's experiments. The manual's reference lists the keys.

output: results/paper
grid: {cells: 64, steps: 16, cells_2d: null}
seed: 1
threads: 1
checkpoint_seconds: 60
select: null
files: {}
sweeps: {}

# Where the published runs differ from the text; the comments give the text's version.
# results/reference/article.md tells each one.
# --8<-- [start:as_run] (the manual shows this part)
as_run:
  quadrature: nodes # centres
  mass_factor_2d: 4 # 1
  background_density: 0.1 # 0
  generator_floor: 1.0e-6 # no floor
  extrapolation_floor: 0.01 # no floor
  agm_floor: 0.1 # no floor
  inner_steps_1d: 10 # 5
  bumps: true # false: Gaussians of width 0.1
  empty_obstacles: true # false
  noise_on_initial: true # false
  centre_truth: true # false
  off_diagonal_weight: 1 # 2
  clip_at_truth: true # false: at a small number
  start_at_truth_mean: true # false: at the case's `start`
  regularizer_scale_1d: 0.0009765625 # 1/1024; the text has 1
  regularizer_scale_2d: 0.00048828125 # 1/2048; the text has 1
  decrease: volume # the text has no line search
# --8<-- [end:as_run]

# FISTA, which makes the data. Steps are multiples of dt.
generator:
  method: fista
  refinement: 1
  iterations: 5000
  tolerance: 1.0e-6
  obstacle_step: 0.01
  metric_step: 0.001
  min_step: 1.0e-5
  tries: 4
  cold_iterations: 2000

# What every inversion starts from; a case's own `agm` goes on top.
agm: {iterations: 5000, inner_steps: 5, inner_step: 0.1, tries: 4}

noise_floor: 0.01

games:
  gaussian-0.05: &gaussian
    dimension: 2
    obstacle: {shape: gaussian, height: 0.05, width: [0.08, 0.1]}
    entropy_weight: 0.1
    terminal_weight: 5
    pairs:
      - initial: {shape: gaussian, centre: [-0.25, 0], width: [0.08, 0.08]}
        target: {shape: gaussian, centre: [0.25, 0], width: [0.08, 0.08]}
  gaussian-0.1: {<<: *gaussian, obstacle: {shape: gaussian, height: 0.1, width: [0.08, 0.1]}}
  gaussian-0.5: {<<: *gaussian, obstacle: {shape: gaussian, height: 0.5, width: [0.08, 0.1]}}
  gaussian-1: {<<: *gaussian, obstacle: {shape: gaussian, height: 1, width: [0.08, 0.1]}}
  twobar: &twobar
    dimension: 2
    obstacle: {shape: two_bars, height: 0.5}
    entropy_weight: 0.1
    terminal_weight: 1
    pairs:
      - initial: {shape: bump, centre: [-0.3, 0.3], outside_obstacle: true}
        target: {shape: bump, centre: [0.3, -0.3]}
  clover: {<<: *twobar, obstacle: {shape: clover, height: 0.5}}
  ring:
    dimension: 2
    obstacle: {shape: segmented_ring, height: 0.5}
    entropy_weight: 0.1
    terminal_weight: 5
    pairs:
      - initial: {shape: gaussian, centre: [-0.3, 0.3], width: [0.08, 0.08]}
        target: {shape: gaussian, centre: [0.3, -0.3], width: [0.08, 0.08]}
  cosine-one: &line
    dimension: 1
    metric: {shape: cosine, mean: 0.7, amplitude: -0.3, periods: 1}
    entropy_weight: 0.01
    terminal_weight: 0.5
    pairs:
      - &waves
        initial: {shape: cosine, mean: 1.25, amplitude: -0.25, periods: 2}
        target: {shape: cosine, mean: 1.25, amplitude: 0.25, periods: 1}
  cosine-two:
    <<: *line
    pairs:
      - *waves
      - &spreading
        initial: {shape: gaussian, centre: [0], width: [0.1]}
        target: {shape: evenly_spread}
  cubic: # 8x(x - 0.375)(x + 0.375) + 1
    <<: *line
    metric: {shape: polynomial, coefficients: [1, -1.125, 0, 8]}
    pairs: [*spreading]
  quadratic: {<<: *line, metric: {shape: polynomial, coefficients: [5, 0, -10]}, pairs: [*spreading]}
  wave: {<<: *line, metric: {shape: damped_wave, mean: 1.5, periods: 2}, pairs: [*spreading]}
  metric2d:
    dimension: 2
    metric: {shape: sheared}
    entropy_weight: 0.1
    terminal_weight: 1
    pairs:
      - {initial: {shape: bump, centre: [0.3, -0.3]}, target: {shape: bump, centre: [-0.3, 0.3]}}
      - {initial: {shape: bump, centre: [0, -0.3]}, target: {shape: bump, centre: [0, 0.3]}}
      - {initial: {shape: bump, centre: [-0.3, -0.3]}, target: {shape: bump, centre: [0.3, 0.3]}}
      - {initial: {shape: bump, centre: [-0.3, 0]}, target: {shape: bump, centre: [0.3, 0]}}

# Beside its game and its step, each of the paper's cases opts in to habits of the published runs:
#   slips              the slips in their hypergradient; imfg/paper/slips.py defines them
#   random_numbers     MATLAB's stream, in the order of their arrays
#   start_seed_offset  their random start was not seeded, so ours takes MATLAB's default seed, 5489
#   time_refinement    Figure 6 has twice the time steps that the text says,
#   mass_factor_share  and therefore half the mass factor
# A step is the authors' alpha times the number of time steps.
cases:
  gaussian-0.05:
    <<: &published
      slips: [hessian-index, metric-stencil, off-diagonal, step-length]
      random_numbers: matlab
    game: gaussian-0.05
    cold_solves: 12
    agm: {step: 0.16, iterations: 6000}
  gaussian-0.1: {<<: *published, game: gaussian-0.1, cold_solves: 12, agm: {step: 0.16, iterations: 6000}}
  gaussian-0.5: {<<: *published, game: gaussian-0.5, cold_solves: 12, agm: {step: 0.32, iterations: 6000}}
  gaussian-1: {<<: *published, game: gaussian-1, cold_solves: 12, agm: {step: 0.64, iterations: 6000}}
  cosine-one: {<<: *published, game: cosine-one, agm: {step: 2400, start: 0.7}}
  cosine-two: {<<: *published, game: cosine-two, agm: {step: 2400, start: 0.7}}
  cosine-one-smooth: {<<: *published, game: cosine-one, smoothing: 1.0e-5, agm: {step: 2400, start: 0.7}}
  cosine-two-smooth: {<<: *published, game: cosine-two, smoothing: 1.0e-4, agm: {step: 1200, start: 0.7}}
  twobar-0: {<<: *published, game: twobar, noise: 0, agm: {step: 0.16, start: random}}
  twobar-0.25: {<<: *published, game: twobar, noise: 0.25, agm: {step: 0.16, start: random}}
  twobar-0.5: {<<: *published, game: twobar, noise: 0.5, agm: {step: 0.16, start: random}}
  twobar-0.75: {<<: *published, game: twobar, noise: 0.75, agm: {step: 0.16, start: random}}
  cubic-0: {<<: *published, game: cubic, noise: 0, smoothing: 1.0e-5, agm: {step: 480}}
  cubic-0.1: {<<: *published, game: cubic, noise: 0.1, smoothing: 3.0e-4, agm: {step: 48}}
  cubic-0.2: {<<: *published, game: cubic, noise: 0.2, smoothing: 1.0e-3, agm: {step: 1.6}}
  cubic-0.3: {<<: *published, game: cubic, noise: 0.3, smoothing: 3.0e-3, agm: {step: 1.6}}
  ring: &figure6
    <<: *published
    game: ring
    time_refinement: 2
    mass_factor_share: 0.5
    start_seed_offset: 5488
    agm: {step: 0.32, start: random}
  clover: {<<: *figure6, game: clover}
  quadratic: {<<: *published, game: quadratic, smoothing: 1.0e-5, agm: {step: 480}}
  wave: {<<: *published, game: wave, smoothing: 1.0e-5, agm: {step: 128}}
  metric2d: {<<: *published, game: metric2d, smoothing: 1.0e-4, agm: {step: 50, start: [4, 2, 1]}}

figures:
  figure1: []
  figure2: &table1 [gaussian-0.05, gaussian-0.1, gaussian-0.5, gaussian-1]
  figure3: &table2 [cosine-one, cosine-two, cosine-one-smooth, cosine-two-smooth]
  figure4: &table3 [twobar-0, twobar-0.25, twobar-0.5, twobar-0.75]
  figure5: &table4 [cubic-0, cubic-0.1, cubic-0.2, cubic-0.3]
  figure6: [ring, clover]
  figure7: [quadratic, wave]
  figure8: [metric2d]

tables: {table1: *table1, table2: *table2, table3: *table3, table4: *table4}

comparison:
  # Why a value is not within 2% of the paper's.
  unexplained: Not investigated.
  causes:
    cosine-two.error: The authors' step is lost, and this error still depends on the step.
    clover.error: Probably the authors' random start, which was not seeded and is lost.
  # The values that rest on a setting which the authors' scripts do not record.
  inferred:
    step: [gaussian-0.5.upper_objective, gaussian-0.5.best_error, gaussian-0.5.error,
      gaussian-1.upper_objective, gaussian-1.best_error, gaussian-1.error, cubic-0.3.error]
  lost:
    step: [cosine-two.error, cosine-one-smooth.error, cosine-two-smooth.error, cubic-0.error,
      cubic-0.1.error, quadratic.error]
    random start: [ring.error, clover.error]

experiments:
  exact-derivative:
    cases: [gaussian-0.05, gaussian-0.1, gaussian-0.5, gaussian-1, cosine-one, cosine-two,
      cosine-one-smooth, cosine-two-smooth, twobar-0, twobar-0.25, twobar-0.5, twobar-0.75, cubic-0,
      cubic-0.1, cubic-0.2, cubic-0.3, ring, clover, quadratic, wave, metric2d]
    variants:
      exact: {slips: []}
  # Seed 1 is the authors' own draw, which the cases themselves use.
  table3-seeds:
    cases: [twobar-0.25, twobar-0.5, twobar-0.75]
    variants: &other_seeds {seed 2: {seed: 2}, seed 3: {seed: 3}, seed 4: {seed: 4}}
  table4-seeds:
    cases: [cubic-0.1, cubic-0.2, cubic-0.3]
    variants:
      <<: *other_seeds
      seed 5: {seed: 5}
      seed 6: {seed: 6}
      seed 7: {seed: 7}
      seed 8: {seed: 8}
      seed 9: {seed: 9}
      seed 10: {seed: 10}
