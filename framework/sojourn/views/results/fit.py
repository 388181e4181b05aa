from __future__ import annotations

from sojourn.distributions.fitting.fit import Fit
from sojourn.views.tables import Block, Table, figure


def blocks(result: Fit) -> list[Block]:
    law = result.distribution
    counted = f"{_some(result.failure_count, 'failure')} and {_some(result.censored_count, 'censored time')}"
    shown: list[Block] = [f"Read {counted}" + (f" from {result._source}." if result._source else ".")]
    if len(result.ranking) > 1:
        rows = [
            (each.family if each.phases is None else str(each.phases), f"{each.log_likelihood:.3f}", f"{each.aic:.2f}")
            for each in result.ranking
        ]
        shown.append(Table(("family" if result.phases is None else "phases", "log-likelihood", "AIC"), rows))
    order = f" with {_some(result.phases, 'phase')}" if result.phases else ""
    shown.append(f"Fitted: {result.family}{order} ({result.method})")
    if result.intervals:
        rows = [
            (name, figure(result.parameters[name]), f"{figure(low, digits=4)} to {figure(high, digits=4)}")
            for name, (low, high) in result.intervals.items()
        ]
        shown.append(Table(("parameter", "estimate", "95% interval"), rows))
    summary = f"Mean {figure(law.mean())}, standard deviation {figure(law.variance() ** 0.5)}."
    shown.append(f"{summary} Log-likelihood {result.log_likelihood:.3f}, AIC {result.aic:.2f}.")
    return [*shown, repr(law)]


def _some(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)
