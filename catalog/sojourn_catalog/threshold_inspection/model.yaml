# Su, Acta Automatica Sinica 28(1), 116-119, 2002. Comments give the paper's symbols.
# The paper has no example, so every value here is our own choice.
format: 1
name: Unit under instant inspections, with a reading that rises or falls
description: >-
  A unit fails more often once it is worn. Inspections take no time, and send it to repair if a noisy reading is above
  a threshold (trend 1) or below it (trend 2).
time_unit: hours

parameters:
  trend: 1                                     # 1: wear raises the reading; 2: it lowers it
  period: 50                                   # u
  threshold: 65 if trend == 1 else 35          # v
  sound_failure_rate: 1/2000                   # λ1
  wear_rate: 1/800                             # λ2
  worn_failure_rate: 1/100                     # λ3
  sound_reading: normal(mean=50, sd=10)        # F1
  worn_reading: normal(mean=80 if trend == 1 else 20, sd=15)   # F2
  failed_sound_time: exponential(mean=40)      # G1
  failed_worn_time: exponential(mean=120)      # G2
  false_stop_time: exponential(mean=5)         # G3
  overhaul_time: exponential(mean=20)          # G4
  sound_income: 1000                           # R1
  worn_income: 900                             # R2
  failed_sound_cost: 5000                      # E1
  failed_worn_cost: 100000                     # E2
  overhaul_cost: 8000                          # E3
  inspection_cost: 1500                        # E4
  false_stop_cost: 2000                        # E5

states: [sound, worn, failed_sound, failed_worn, false_stop, overhaul]
initial: sound
up: sound or worn
failed: failed_sound or failed_worn

transitions:
  - {from: sound, to: worn, rate: wear_rate}
  - {from: sound, to: failed_sound, rate: sound_failure_rate, event: sound_failure}
  - {from: worn, to: failed_worn, rate: worn_failure_rate, event: worn_failure}

inspections:
  check:
    during: [sound, worn]
    every: period
    reading: {sound: sound_reading, worn: worn_reading}
    alarm_above: threshold if trend == 1 else none
    alarm_below: threshold if trend == 2 else none
    on_alarm: {sound: false_stop, worn: overhaul}

repairs:
  failed_sound: failed_sound_time
  failed_worn: failed_worn_time
  false_stop: false_stop_time
  overhaul: overhaul_time

measures:
  A1: probability(sound)
  A2: probability(worn)
  M1: frequency(sound_failure)
  M2: frequency(worn_failure)
  M3: frequency(check.detection)
  M4: frequency(check.inspection)
  M5: frequency(check.false_alarm)
  M6: frequency(check.miss)
  profit: >-
    sound_income*A1 + worn_income*A2 - failed_sound_cost*M1 - failed_worn_cost*M2
    - overhaul_cost*M3 - inspection_cost*M4 - false_stop_cost*M5

optimize:
  maximize: profit
  vary: {period: 5..500, threshold: 0..100}
