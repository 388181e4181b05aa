# Shi, "Analysis of a two-unit series repairable model", received 1982. Comments give the paper's symbols.
# The paper has no example, so every value here is our own choice.
format: 1
name: Two units in series that keep their age while the other is repaired
description: >-
  One life is Erlang; the other life and both repairs have any distribution. While one unit is repaired, the other
  stands still and does not age.
time_unit: hours

parameters:
  k: 3                                         # the phases of unit 1's life
  phase_rate: 0.02                             # λ1
  life_1: erlang(k, rate=phase_rate)           # F1
  life_2: weibull(shape=2, scale=200)          # F2
  repair_1: gamma(shape=2.5, mean=10)          # G1
  repair_2: gamma(shape=1.5, mean=25)          # G2

states: [running, down_1, down_2]
initial: running
up: running                                    # the paper's indices are all built-in measures

clocks:
  age_1: {distribution: life_1, memory: resume}
  age_2: {distribution: life_2, memory: resume}

transitions:
  - {from: running, to: down_1, clock: age_1, event: failure_1}
  - {from: running, to: down_2, clock: age_2, event: failure_2}

repairs:
  down_1: repair_1
  down_2: repair_2
