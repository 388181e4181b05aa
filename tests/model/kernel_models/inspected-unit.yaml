format: 1
parameters: {period: 97.82, threshold: 65.23, shock: 1/2470, wear: 1/1560, breakdown: 1/115}
states: [sound, worn, shocked_sound, shocked_worn, broken, overhaul, false_stop]
initial: sound
up: sound or worn
failed: shocked_sound or shocked_worn or broken
transitions:
  - {from: sound, to: worn, rate: wear}
  - {from: sound, to: shocked_sound, rate: shock, event: shock_sound}
  - {from: worn, to: shocked_worn, rate: shock, event: shock_worn}
  - {from: worn, to: broken, rate: breakdown, event: wear_out}
inspections:
  check:
    during: [sound, worn]
    every: period
    takes: exponential(mean=6)
    reading:
      sound: normal(mean=51, sd=12)
      worn: normal(mean=83, sd=16)
    alarm_above: threshold
    on_alarm: {sound: false_stop, worn: overhaul}
repairs:
  shocked_sound: exponential(mean=60)
  shocked_worn: exponential(mean=66)
  broken: exponential(mean=156)
  overhaul: exponential(mean=21)
  false_stop: exponential(mean=9)
measures:
  inspections: frequency(check.inspection)
  income: 1320*probability(sound) + 1260*probability(worn)
  cost: >-
    4730*frequency(shock_sound) + 12200*frequency(shock_worn)
    + 399100*frequency(wear_out) + 10300*frequency(check.detection)
    + 1990*frequency(check.false_alarm) + 380*inspections
  profit: income - cost
