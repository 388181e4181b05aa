format: 1
parameters: {period: 77.3023, threshold: 100}
states: [sound, worn, shocked, broken, overhaul]
initial: sound
up: sound or worn
transitions:
  - {from: sound, to: worn, rate: 1/620}
  - {from: sound, to: shocked, rate: 1/660}
  - {from: worn, to: broken, rate: 1/65}
inspections:
  check:
    during: [sound, worn]
    every: period
    reading: {worn: "normal(mean=120, sd=20)"}
    alarm_above: threshold
    on_alarm: {worn: overhaul}
repairs:
  shocked:
    delay: uniform(14, 42)
    takes: lognormal(mean=25, cv=0.5)
    interruptions: &interruptions
      rate: 0.01
      recovery: weibull(shape=1.5, mean=4)
  broken:
    delay: uniform(14, 42)
    takes: lognormal(mean=72, cv=0.5)
    interruptions: *interruptions
    to: sound
  overhaul:
    delay: uniform(14, 42)
    takes: lognormal(mean=30, cv=0.5)
    interruptions: *interruptions
measures:
  held_up: probability(shocked.interrupted or broken.interrupted or overhaul.interrupted)
  cost: >-
    50000*frequency(check.inspection) + 10000*probability(sound) + 15000*probability(worn)
    + 12000*probability(shocked.waiting or broken.waiting or overhaul.waiting) + 16000*held_up
    + 20000*probability(shocked.repairing) + 25000*probability(broken.repairing)
    + 24000*probability(overhaul.repairing)
