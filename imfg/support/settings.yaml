# Every solver's settings, with their defaults. docs/usage.md says what they mean.
$defs:
  count: {type: integer, minimum: 1, maximum: 10000000}
  positive: {type: number, exclusiveMinimum: 0}
  non_negative: {type: number, minimum: 0}
  seed: {type: integer, minimum: 0}
  decrease: {enum: [textbook, volume, none]}
  interval: {type: array, items: {type: number}, minItems: 2, maxItems: 2}
  bounds:
    type: [array, object]
    items: &bound {type: [number, "null"]}
    minItems: 2
    maxItems: 2
    additionalProperties: {type: array, items: *bound, minItems: 2, maxItems: 2}
  entries: {type: [number, array], items: *bound}
  regularizer:
    enum: [auto, none, total-variation, smoothness, smoothness-2, smoothness-3, smoothness-4]
  weight:
    type: [number, string]
    minimum: 0
    pattern: ^auto$
    errorHint: is neither 'auto' nor a number, 0 or more
  # These two may name each of several unknowns.
  start:
    <<: &start
      items: {type: number}
      pattern: ^random$
      errorHint: is not a number, a list with one number for each entry, or 'random'
    type: [number, array, string, object, "null"]
    additionalProperties: {<<: *start, type: [number, array, string, "null"]}
  known:
    type: [array, object]
    items: &region
      type: object
      additionalProperties: false
      required: [value]
      properties:
        x: {$ref: "#/$defs/interval"}
        y: {$ref: "#/$defs/interval"}
        x_offset: {$ref: "#/$defs/interval"}
        y_offset: {$ref: "#/$defs/interval"}
        density_level: {$ref: "#/$defs/interval"}
        value: {$ref: "#/$defs/entries"}
    additionalProperties: {type: array, items: *region}

  fista:
    type: object
    additionalProperties: false
    properties:
      iterations: {$ref: "#/$defs/count", default: 5000}
      tolerance: {$ref: "#/$defs/non_negative", default: 1.0e-9}
      step: {$ref: "#/$defs/positive", default: 0.1}
      min_step: {$ref: "#/$defs/non_negative", default: 0.0}
      decrease: {$ref: "#/$defs/decrease", default: textbook}
      tries: {$ref: "#/$defs/count", default: 60}
      floor: {$ref: "#/$defs/positive", default: 1.0e-6}
      extrapolation_floor: {type: [number, "null"], exclusiveMinimum: 0, default: null}
      backend: {enum: [compiled, numpy], default: compiled}

  newton:
    type: object
    additionalProperties: false
    properties:
      iterations: {$ref: "#/$defs/count", default: 200}
      linear_solver: &linear_solver {enum: [auto, factor, multigrid], default: auto}
      tolerance: {$ref: "#/$defs/non_negative", default: 1.0e-9}

  agm:
    type: object
    additionalProperties: false
    properties:
      iterations: {$ref: "#/$defs/count", default: 5000}
      step: {type: [number, "null"], exclusiveMinimum: 0, default: null}
      inner_steps: {type: integer, minimum: 1, maximum: 1000, default: 5}
      inner_step: {$ref: "#/$defs/positive", default: 0.1}
      decrease: {$ref: "#/$defs/decrease", default: textbook}
      tries: {$ref: "#/$defs/count", default: 30}
      floor: {$ref: "#/$defs/positive", default: 1.0e-6}
      weight: {$ref: "#/$defs/non_negative", default: 0.0}
      start: {$ref: "#/$defs/start", default: null}
      seed: {$ref: "#/$defs/seed", default: 1}
      bounds: {$ref: "#/$defs/bounds", default: [null, null]}
      known: {$ref: "#/$defs/known", default: []}
      backend: {enum: [compiled, numpy], default: compiled}

  direct:
    type: object
    additionalProperties: false
    properties: &least_squares
      regularizer: {$ref: "#/$defs/regularizer", default: smoothness}
      weight: {$ref: "#/$defs/weight", default: auto}
      empty: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1, default: 0.01}
      start: {$ref: "#/$defs/start", default: null}
      seed: {$ref: "#/$defs/seed", default: 1}
      bounds: {$ref: "#/$defs/bounds", default: [null, null]}
      known: {$ref: "#/$defs/known", default: []}
      direction: {type: [number, array, "null"], items: {type: number}, default: null}

  gauss-newton: &gauss_newton
    type: object
    additionalProperties: false
    properties:
      <<: *least_squares
      regularizer: {$ref: "#/$defs/regularizer", default: auto}
      linear_solver: *linear_solver
      likelihood: {enum: [auto, grid, tracks], default: auto}
      noise: {enum: [auto, plain], default: auto}
      iterations: {$ref: "#/$defs/count", default: 30}
      tolerance: {$ref: "#/$defs/non_negative", default: 2.0e-4}

  auto: *gauss_newton

  routes:
    type: object
    additionalProperties: false
    properties:
      regularizer: {enum: [auto, none, total-variation, smoothness], default: auto}
      weight: {$ref: "#/$defs/weight", default: auto}
      known: {$ref: "#/$defs/known", default: []}
      seed: {$ref: "#/$defs/seed", default: 1}
      iterations: {$ref: "#/$defs/count", default: 500}
      tolerance: {$ref: "#/$defs/non_negative", default: 3.0e-6}

  convert:
    type: object
    additionalProperties: false
    properties:
      grid: {type: [array, "null"], items: {type: integer, minimum: 2}, minItems: 2, maxItems: 3, default: null}
      region: {type: [array, "null"], items: {type: number}, minItems: 2, maxItems: 4, default: null}
      time: {type: [array, "null"], items: {type: number}, minItems: 2, maxItems: 2, default: null}
      smoothing: {type: [number, "null"], minimum: 0, default: null}
      fps: {type: [number, "null"], exclusiveMinimum: 0, default: null}
      units: {enum: [m, cm, mm, null], default: null}
      scale: {type: [number, "null"], exclusiveMinimum: 0, default: null}
      columns:
        type: [string, array, object, "null"]
        items: {type: string}
        additionalProperties: {type: [string, integer]}
        default: null
      format:
        enum: [crowdit, jupedsim, pathfinder-csv, pathfinder-json, vadere, viswalk, null]
        default: null
