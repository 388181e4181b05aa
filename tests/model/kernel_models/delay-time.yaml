format: 1
parameters: {K: 1, M: 5, s: 1.4, p: 0.2, delay_scale: 2, delay_shape: 1}
states: [good, defective, broken]
initial: good
up: not broken
clocks:
  wear: mixture([0.2, 0.8], [weibull(shape=3, scale=1), weibull(shape=3, scale=10)])
  delay: weibull(shape=delay_shape, scale=delay_scale)
transitions:
  - {from: good, to: defective, clock: wear}
  - {from: defective, to: broken, clock: delay, event: failure}
inspections:
  check:
    during: [good, defective, broken]
    every: s
    from_visit: K
    evident: broken
    postpone: p
    on_alarm: good
    event: {defective: preventive, broken: corrective}
replacements:
  limit:
    at_visit: M
    event: {good: preventive, defective: preventive, broken: corrective}
measures:
  mtbf: 1/frequency(failure)
  cost_rate: >-
    0.1*frequency(check.inspection) + frequency(preventive) + 4*frequency(corrective)
    + 0.8*probability(defective) + 2*probability(broken)
