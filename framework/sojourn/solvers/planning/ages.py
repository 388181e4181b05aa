"""How old a clock can get. One that is always replaced young needs a stand-in for its youth alone."""

from __future__ import annotations

import math

import numpy as np

from sojourn.base.arrays import Array
from sojourn.distributions.distribution import Distribution
from sojourn.solvers.planning.unfolding import Unfolded

_UNLIKELY = 0.02
_MOST_WORK = 2e7


def oldest_age(unfolded: Unfolded, clock: int, law: Distribution, lengths: Array, horizon: float) -> float:
    """A bound on its age at which `law` is still unlikely to have ended; infinite if there is no such bound.

    `lengths` holds the longest that each kind of frame can last.
    """
    carried = unfolded.carried[clock]
    lasts = np.where(carried.part >= 0, np.append(lengths, math.inf)[unfolded.regime], 0.0)
    oldest = horizon if horizon > 0 and law.cdf(horizon) < _UNLIKELY else math.inf
    if not 0 < lasts.max() < math.inf or law.cdf(lasts.max()) >= _UNLIKELY or unfolded.level.any():
        return oldest
    # The longest path over the edges on which the clock keeps its age, to the start of each configuration's frame.
    kept = carried.kept & (carried.part >= 0)[unfolded.sources]
    sources, targets = unfolded.sources[kept], unfolded.targets[kept]
    gains, ages = np.where(unfolded.fresh[kept], lasts[sources], 0.0), np.zeros(len(lasts))
    for _ in range(min(len(lasts) + 1, int(_MOST_WORK / (len(sources) + 2000)))):
        before = ages.copy()
        np.maximum.at(ages, targets, before[sources] + gains)
        if law.cdf(bound := float((ages + lasts).max())) >= _UNLIKELY:
            break
        if np.array_equal(ages, before):
            return min(bound, oldest)
    return oldest
