# A failure at the rate 0.01 stays hidden until the next test. With q = 1 - exp(-1), a cycle is up for 100 q and
# takes 100 + 10 q. Every second repair is a replacement, which takes as long.
format: 1
states: [working, hidden, broken]
initial: working
up: working
transitions:
  - {from: working, to: hidden, rate: 0.01}
inspections:
  test:
    during: [working, hidden]
    every: 100
    on_alarm: {hidden: broken}
repairs:
  broken: {delay: 4, takes: exponential(mean=6), to: working}
replacements:
  scrap: {at_failure: 2, of: [broken], takes: 10}
