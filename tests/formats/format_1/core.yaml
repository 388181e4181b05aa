# Up for 100 on average; then a wait of 4 in a quarter of the cases, and 9 of work. A cycle takes 110.
format: 1
name: Every key of the core
description: >-
  A unit with a stock of
  two spares.
time_unit: hours
parameters:
  λ: 1e-2
  half: 2^-1
  times: [4, 9]
  work: uniform(8, 10)
states: [on, deciding, waiting, in repair]
variables:
  spares: {min: 0, max: 2, initial: 2}
initial: {on: 1, waiting: rest}
definitions:
  stopped: [waiting, in repair]
up: not stopped
failed: waiting or 'in repair'
clocks:
  life: {distribution: weibull(shape=1, mean=1/λ), memory: resume}
  delay: times[0]
transitions:
  - {from: on, to: deciding, clock: life, event: [failure, call]}
  - from: deciding
    immediate: true
    set: {spares: spares - 1 if spares > 0 else 2}
    to:
      - {state: waiting, probability: half^2, event: delayed, reset: delay}
      - {state: in repair, probability: rest}
  - {from: [waiting], to: in repair, clock: delay}
  - {from: in repair, when: 0 <= spares <= 2, to: on, after: work}
  - {rate: "cdf(uniform(0, 4), 1)", event: visit}
measures:
  stock: mean(spares)
  delays: frequency(delayed)/frequency(failure)
  cost: 110*entries(stopped) + 110*probability(waiting) + frequency(visit)
optimize:
  minimize: cost
  vary: {half: 0..1}
  subject_to: [availability >= 0.9]
