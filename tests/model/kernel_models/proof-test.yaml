format: 1
parameters: {failure_rate: 5.0e-7, interval: 8760}
variables:
  dead: {min: 0, max: 2, initial: 0}
up: dead < 2
transitions:
  - {when: dead < 2, rate: (2 - dead) * failure_rate, set: {dead: dead + 1}}
inspections:
  proof: {every: interval, calendar: true, set: {dead: 0}}
measures:
  pfd: probability(dead == 2)
