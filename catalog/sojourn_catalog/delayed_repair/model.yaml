# Liu and Deng, "Optimal cost analysis of a multi-state repairable system with repair delays and interruptions", 2016.
# Comments give the paper's symbols.
format: 1
name: Inspected unit whose repairs start late and are interrupted
description: >-
  Inspections raise no false alarms but may miss wear, judged by one reading or by several. Every repair waits before
  it starts, and resumes after each interruption.

parameters:
  period: 77.3023                              # v
  threshold: 100                               # u, or u1
  second_threshold: 113.3671                   # u2; used once 'limits' lists it
  interval: deterministic(period)              # H
  reading: normal(mean=120, sd=20)             # F_A, of a worn unit; may be multivariate_normal(...)
  limits: threshold                            # for a vector reading: [threshold, second_threshold]
  alarm_on_all: false                          # true: only if every part of the reading is above its limit
  sound_failure_rate: 1/660                    # λ1
  wear_rate: 1/620                             # λ2
  worn_failure_rate: 1/65                      # λ3
  # The paper gives only the means of these times, which is all that the long run depends on.
  delay: exponential(mean=28)                  # V
  failed_sound_time: exponential(mean=25)      # G1
  failed_worn_time: exponential(mean=72)       # G2
  overhaul_time: exponential(mean=30)          # G3
  # It omits these two. Its first example implies a·E(B) = 0.04; the split is our own.
  interruption_rate: 0.01                      # a
  recovery_time: exponential(mean=4)           # B
  inspection_cost: 50000                       # C_θ, for each one; the rest are for a unit of time
  sound_cost: 10000                            # C_N
  worn_cost: 15000                             # C_A
  delay_cost: 12000                            # C_d
  interruption_cost: 16000                     # C_r
  failed_sound_cost: 20000                     # C_31
  failed_worn_cost: 25000                      # C_32
  overhaul_cost: 24000                         # C_33

states: [sound, worn, failed_sound, failed_worn, overhaul]
initial: sound
up: sound or worn
failed: failed_sound or failed_worn

transitions:
  - {from: sound, to: worn, rate: wear_rate}
  - {from: sound, to: failed_sound, rate: sound_failure_rate}
  - {from: worn, to: failed_worn, rate: worn_failure_rate}

inspections:
  check:
    during: [sound, worn]
    every: interval
    reading: {worn: reading}
    alarm_above: limits
    alarm_on: all if alarm_on_all else any
    on_alarm: {worn: overhaul}

repairs:
  failed_sound:
    delay: delay
    takes: failed_sound_time
    interruptions: {rate: interruption_rate, recovery: recovery_time}
  failed_worn:
    delay: delay
    takes: failed_worn_time
    interruptions: {rate: interruption_rate, recovery: recovery_time}
  overhaul:
    delay: delay
    takes: overhaul_time
    interruptions: {rate: interruption_rate, recovery: recovery_time}

measures:
  A0: probability(sound)
  A1: probability(worn)
  p_d: probability(failed_sound.waiting or failed_worn.waiting or overhaul.waiting)
  p_I: probability(failed_sound.interrupted or failed_worn.interrupted or overhaul.interrupted)
  p_31: probability(failed_sound.repairing)
  p_32: probability(failed_worn.repairing)
  p_33: probability(overhaul.repairing)
  Theta: frequency(check.inspection)
  cost: >-
    inspection_cost*Theta + sound_cost*A0 + worn_cost*A1 + delay_cost*p_d + interruption_cost*p_I
    + failed_sound_cost*p_31 + failed_worn_cost*p_32 + overhaul_cost*p_33

# The paper's own ranges.
optimize:
  minimize: cost
  vary: {threshold: 80..160, period: 20..100}
