# Every solver's settings, with their defaults. docs/usage.md says what they mean.
$defs:
  count: {type: integer, minimum: 1, maximum: 10000000}
  positive: {type: number, exclusiveMinimum: 0}
  non_negative: {type: number, minimum: 0}
  seed: {type: integer, minimum: 0}
  decrease: {enum: [textbook, volume, none]}
  interval: {type: array, items: {type: number}, minItems: 2, maxItems: 2}
  bounds: {type: array, items: {type: [number, "null"]}, minItems: 2, maxItems: 2}
  entries: {type: [number, array], items: {type: number}}
  start:
    type: [number, array, string, "null"]
    items: {type: number}
    pattern: ^random$
    errorHint: is not a number, a list with one number for each entry, or 'random'
  known:
    type: array
    items:
      type: object
      additionalProperties: false
      required: [value]
      properties:
        x: {$ref: "#/$defs/interval"}
        y: {$ref: "#/$defs/interval"}
        value: {$ref: "#/$defs/entries"}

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
      extrapolation_floor: {$ref: "#/$defs/positive", default: 1.0e-6}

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
