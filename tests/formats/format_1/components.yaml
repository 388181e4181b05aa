# Two pumps that fail at the rate 1 and one fitter who repairs at the rate 2: 0, 1 and 2 are down as 2 : 2 : 1.
format: 1
units:
  pump:
    parameters: {life: 5}
    states: [running, broken]
    up: running
    transitions:
      - {from: running, to: broken, rate: 1/life}
    repairs:
      broken: {takes: exponential(rate=2), crew: shop}
components:
  pumps: {unit: pump, copies: 2, parameters: {life: 1}}
crews:
  shop: {size: 1}
up: k_out_of_n(1, pumps)
measures:
  backlog: mean(shop.queued)
