# The problems of other papers: `snakemake peers`. docs/pipeline.md shows the results.
# Each problem's `case` is laid over `common`, and each of its `variants` over that.
# `theirs` holds the authors' figures, which are only printed beside ours. One that is `measured`
# comes from a run of their code on their data, and one that is `quoted` from their README.

peers:
  common:
    method: auto
    grid: {cells_2d: null}
    generator: {method: newton, refinement: 2}
    as_run: {quadrature: trapezoid, mass_factor_2d: 1, noise_on_initial: true, centre_truth: true}
    noise_floor: 1.0e-6

  problems:
    # Ding, Li, Osher and Yin, "A Mean Field Game Inverse Problem", J. Sci. Comput. 92, 2022.
    ding-metric-1d:
      title: Ding et al., 1D metric
      game:
        <<: &transport {periodic: x, entropy_weight: 0, terminal_weight: inf, centre: 0.5}
        dimension: 1
        length: 2
        centre: 1
        duration: 2
        crowding_weight: 1
        crowding_power: 2
        metric: {formula: 1 - 0.6*sin(pi*x/2)**2}
        pairs:
          - initial: {formula: 1 + sin(pi*x)**2/2, mass: 1}
            target: {formula: 1 + sin(pi*x/2)**2/2, mass: 1}
      case:
        <<: &ding {observed: [density, velocity], noise_law: uniform, noise_scale: rms}
        unknown: metric
        known: {metric: {x: 0}}
        grid: {cells: 100, steps: 60}
      variants: {no noise: {}, noise 0.1: {noise: 0.1}, noise 0.4: {noise: 0.4}}
      theirs:
        no noise: {error: 0.021, seconds: 55, source: measured}
        noise 0.1: {error: 0.023, seconds: 55, source: measured}
        noise 0.4: {error: 0.033, seconds: 55, source: measured}

    ding-kernel-1d:
      title: Ding et al., 1D kernel
      game:
        <<: *transport
        dimension: 1
        metric: {formula: 1 - 0.6*sin(pi*x)**2}
        kernel: {formula: exp(-x**2/0.1)}
        pairs:
          - initial: {formula: 1 + sin(2*pi*x)**2/2, mass: 1}
            target: {formula: 1 + sin(pi*x)**2/2, mass: 1}
      case:
        <<: *ding
        unknown: kernel
        known: {kernel: {x_offset: 0}}
        grid: {cells: 50, steps: 30}
      variants: {no noise: {}, noise 0.1: {noise: 0.1}}
      theirs: {no noise: {seconds: 3600, source: quoted}}

    ding-metric-2d:
      title: Ding et al., 2D metric
      game:
        <<: &plane
          <<: *transport
          dimension: 2
          periodic: x y
          metric: {formula: [4, 2, 1]}
          direction: [1, 1, 2]
          metric_factor: {formula: (1 - 0.6*sin(pi*x)**2) * (1 - 0.6*sin(pi*y)**2)}
          pairs:
            - initial: {formula: (1 + sin(2*pi*x)**2/2) * (1 + sin(2*pi*y)**2/2), mass: 1}
              target: {formula: (1 + sin(pi*x)**2/2) * (1 + sin(pi*y)**2/2), mass: 1}
        crowding_weight: 1
        crowding_power: 2
      case:
        <<: *ding
        unknown: metric_factor
        known: {metric_factor: {y: 0}}
        grid: {cells: 50, steps: 30}
      variants: {no noise: {}}
      theirs: {no noise: {seconds: 36000, source: quoted}}

    ding-kernel-2d:
      title: Ding et al., 2D kernel
      game:
        <<: *plane
        kernel: {formula: exp(-(3*x**2 + 2*abs(x*y) + 2*y**2)/0.5)}
      case:
        <<: *ding
        unknown: kernel
        known: {kernel: {x_offset: 0, y_offset: 0}}
        grid: {cells: 24, steps: 30}
      variants: {no noise: {}}
      theirs: {no noise: {seconds: 36000, source: quoted}}

    # Yu, Liu and Zhao's equilibrium correction. In −∂φ/∂t − νΔφ + |∇φ|²/2 = b + f(ρ), the b is our
    # obstacle, and f = ρ^(p − 1) is what one person pays under the crowding power p.
    yu-smooth:
      title: Yu et al., f = ρ²
      game:
        <<: &viscous {dimension: 1, periodic: x, entropy_weight: 0, terminal_weight: 0, crowding_weight: 1}
        centre: 0.5
        diffusion: 0.3
        crowding_power: 3
        obstacle: {formula: 0.1*(sin(2*pi*x - sin(4*pi*x)) + exp(cos(2*pi*x)))}
        terminal_cost: {formula: -sqrt(40/pi)*exp(-40*(x - 0.5)**2)}
        pairs:
          - initial: {formula: sqrt(40/pi)*exp(-40*(x - 0.5)**2)}
      case: &yu {unknown: obstacle, observed: [initial_value], grid: {cells: 64, steps: 256}}
      variants: &both_grids {no noise: {}, same grid: {generator: {refinement: 1}}}

    yu-wave:
      title: Yu et al., f = ρ
      game:
        <<: *viscous
        length: 2
        diffusion: 0.1
        crowding_power: 2
        obstacle: {formula: exp(x)*sin(2*pi*x)}
        pairs:
          - initial: {formula: 1, mass: 1}
      case: *yu
      variants: *both_grids
