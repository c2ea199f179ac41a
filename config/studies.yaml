# The work past the paper: `snakemake studies`. docs/pipeline.md lists the studies.
# Each study runs its cases under each variant, laid over `common`, with each of its methods.

# Random problems. The solvers were developed on the seeds below 8000. If a result on the reported
# seeds ever prompts a change to them, report on a new range.
calibration:
  first_seed: 9000
  problems: 160
  wrong_models: 60
  per_further_unknown: 30
  per_sensor_fault: 100  # for each of five broken sensors, and for empty tails
  per_other_kind: 20

studies:
  held-out:
    about: Shapes, grids and noise that played no part in choosing auto's defaults.
    summary: runs
    methods: [auto]
    cases: [ring]
    common: {generator: {method: newton}, as_run: {mass_factor_2d: 1}, time_refinement: 1}
    variants:
      crater, clean:
        grid: {cells: 48, steps: 12}
        game: &crater {obstacle: {formula: '0.3*exp(-(hypot(x - 0.05, y) - 0.2)**2/0.004)'}}
      crater, normal noise 0.1: {grid: {cells: 48, steps: 12}, game: *crater, noise: 0.1, noise_law: normal}
      winding ridge, normal noise 0.2:
        grid: {cells: 40, steps: 10}
        game: {obstacle: {formula: 0.25*exp(-(x - 0.15*sin(9*y))**2/0.006)}, entropy_weight: 0.2}
        noise: 0.2
        noise_law: normal
      terraces, noise 0.3:
        grid: {cells: 36, steps: 20}
        game: {obstacle: {formula: 0.1*tanh(200*(x + y/2 - 0.1)) - 0.06*tanh(200*(y + 0.15))}}
        noise: 0.3
      1D wall, normal noise 0.05:
        grid: {cells: 100, steps: 24}
        noise: 0.05
        noise_law: normal
        game:
          dimension: 1
          obstacle: {shape: pillars, height: 0.3}
          pairs:
            - initial: {shape: gaussian, centre: [-0.3], width: [0.1]}
              target: {shape: gaussian, centre: [0.3], width: [0.1]}
  held-out-metrics:
    about: Metrics, grids and noise that played no part in choosing auto's defaults.
    summary: runs
    methods: [auto]
    cases: [cosine-two]
    common: {generator: {method: newton}, as_run: {mass_factor_2d: 1}}
    variants:
      three waves, clean: {grid: {cells: 90, steps: 20}, game: &waves {metric: {shape: cosine, mean: 1.5, amplitude: 0.6, periods: 3}}}
      three waves, normal noise 0.02: {grid: {cells: 90, steps: 20}, game: *waves, noise: 0.02, noise_law: normal}
      ramp, noise 0.1: {grid: {cells: 50, steps: 12}, game: {metric: {shape: polynomial, coefficients: [2, 2]}}, noise: 0.1}
      2D waves, normal noise 0.02:
        grid: {cells: 24, steps: 8}
        noise: 0.02
        noise_law: normal
        game:
          dimension: 2
          metric: {shape: cosine, mean: 1.5, amplitude: 0.5, periods: 1}
          entropy_weight: 0.1
          pairs:
            - {initial: {shape: bump, centre: [-0.3, 0]}, target: {shape: bump, centre: [0.3, 0]}}
            - {initial: {shape: bump, centre: [0, -0.3]}, target: {shape: bump, centre: [0, 0.3]}}
            - {initial: {shape: bump, centre: [-0.3, -0.3]}, target: {shape: bump, centre: [0.3, 0.3]}}
  as-written:
    about: AGM's error with one difference between the text and the runs undone. 2D cases have 24 cells a side.
    summary: claims
    methods: [agm]
    cases: [gaussian-0.05, gaussian-0.5, twobar-0, twobar-0.5, cosine-one, cosine-two, cosine-two-smooth]
    common: {grid: {cells_2d: 24}}
    claims:
      a lower obstacle is easier: [gaussian-0.05, gaussian-0.5]
      noise does harm: [twobar-0, twobar-0.5]
      a second observation helps: [cosine-two, cosine-one]
      smoothing helps: [cosine-two-smooth, cosine-two]
    variants:
      as run: {}
      1 printed quadrature: {as_run: {quadrature: centres}}
      2 no mass factor: {as_run: {mass_factor_2d: 1}}
      3 no background density: {as_run: {background_density: 0}}
      4 exact equilibria: {generator: {method: newton}}
      5 no floors: {as_run: {generator_floor: 1.0e-12, extrapolation_floor: 1.0e-12, agm_floor: 1.0e-12}}
      6 five inner steps: {as_run: {inner_steps_1d: 5}}
      7 Gaussians for bumps: {as_run: {bumps: false, empty_obstacles: false}}
      8 clean initial density: {as_run: {noise_on_initial: false}}
      9 plain error: {as_run: {centre_truth: false, off_diagonal_weight: 2}}
      10 no sight of the truth: {as_run: {clip_at_truth: false, start_at_truth_mean: false}}
      11 printed regularizer: {as_run: {regularizer_scale_1d: 1, regularizer_scale_2d: 1}}
  seeds-agm:
    about: AGM on three draws of the noise other than the authors', on the paper's grid.
    summary: spread
    methods: [agm]
    cases: &noisy [twobar-0.25, twobar-0.5, twobar-0.75, cubic-0.1, cubic-0.2, cubic-0.3]
    variants: {seed 2: {seed: 2}, seed 3: {seed: 3}, seed 4: {seed: 4}}
  seeds-auto:
    about: auto over five draws of the noise. 2D cases have 32 cells a side.
    summary: spread
    methods: [auto]
    cases: *noisy
    common: {grid: {cells_2d: 32}}
    variants: {seed 1: {seed: 1}, seed 2: {seed: 2}, seed 3: {seed: 3}, seed 4: {seed: 4}, seed 5: {seed: 5}}
  normal-noise:
    about: The paper's noisy cases, with normal noise of the same variance in place of its uniform noise.
    summary: spread
    methods: [auto]
    cases: *noisy
    variants: {normal noise: {noise_law: equivalent-normal}}
  finer-data:
    about: Exact equilibria on a grid twice as fine in space and time, averaged to the inversion's. 2D cases are inverted on 24x24x12.
    summary: runs
    methods: [agm, auto]
    cases: [gaussian-0.05, twobar-0, twobar-0.25, cosine-two-smooth, cubic-0, cubic-0.1]
    common:
      grid: {cells_2d: 24, steps: 12}
      generator: {method: newton}
      as_run: {mass_factor_2d: 1, agm_floor: 0.025}
    variants:
      same grid: {}
      finer grid: {generator: {refinement: 2}}
