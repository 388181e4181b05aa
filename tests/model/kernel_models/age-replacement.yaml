format: 1
parameters: {age: 500, shape: 2.5}
states: [working]
transitions:
  - after: weibull(shape=shape, scale=1000)
    event: failure
replacements:
  planned: {at_age: age, restart_on: failure}
measures:
  cost_rate: 5*frequency(failure) + frequency(planned.done)
