# A cold spare, failures at the rate 1 and two repairs at once at the rate 1: 0, 1 and 2 are down as 2 : 2 : 1.
format: 1
parameters: {flood_rate: 0}
components:
  pumps:
    copies: 2
    states: [running, broken]
    up: running
    transitions:
      - {from: running, to: broken, rate: 1}
    repairs:
      broken: exponential(mean=1)
standby:
  duty: {of: [pumps], needed: 1, dormancy: 0}
common_causes:
  flood: {of: [pumps], rate: flood_rate, to: broken}
up: parallel(pumps)
