"""Phase-type laws with given first two or three moments.

Two moments: Erlang laws of k - 1 and k phases at one rate if the squared coefficient of variation is below 1, and
otherwise two exponentials that carry half the mean each. Three: two Erlang laws of the least common order k that
will do. The i-th moment of such a mixture is k (k + 1) ... (k + i - 1) times that of the two-point law of the
mean time in a phase, which its three moments determine.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from sojourn.base import limits
from sojourn.base.errors import InputError

Branch = tuple[float, int, float]
"""The weight, phases and rate of an Erlang law in a mixture."""


def match(moments: Sequence[float]) -> list[Branch]:
    """The mixture of Erlang laws with E[X], E[X^2] and perhaps E[X^3] as given."""
    mean = moments[0]
    second = moments[1] / mean**2
    if second - 1 < 1 / limits.DENSE_PHASES:
        raise InputError(
            f"the times vary so little that matching them would take more than {limits.DENSE_PHASES} phases.",
            "Use --family gamma, or deterministic(x).",
        )
    branches = _two(second - 1) if len(moments) == 2 else _three(second, moments[2] / mean**3)
    return [(weight, phases, rate / mean) for weight, phases, rate in branches if weight > 0]


def _two(variance: float) -> list[Branch]:
    if variance > 1:
        rare = 1 / (variance + 1) / (1 + math.sqrt((variance - 1) / (variance + 1)))
        return [(1 - rare, 1, 2 * (1 - rare)), (rare, 1, 2 * rare)]
    k = math.ceil(1 / variance - 1e-12)
    short = (k * variance - math.sqrt(max(k * (1 + variance - k * variance), 0))) / (1 + variance)
    return [(short, k - 1, k - short), (1 - short, k, k - short)] if short > 1e-12 else [(1.0, k, k)]


def _three(second: float, third: float) -> list[Branch]:
    for k in range(1, limits.DENSE_PHASES // 2 + 1):
        b, c = second * k / (k + 1), third * k * k / ((k + 1) * (k + 2))  # of the two-point law, scaled to mean 1
        if abs(b - 1) < 1e-12 and abs(c - 1) < 1e-12:
            return [(1.0, k, k)]
        if b > 1 + 1e-9 and c > b * b * (1 + 1e-9):
            total, product = (c - b) / (b - 1), (c - b * b) / (b - 1)
            long = total / 2 + math.sqrt(total**2 / 4 - product)
            short = product / long
            rare = (b - 1) / (b - 1 + (long - 1) ** 2)
            return [(1 - rare, k, k / short), (rare, k, k / long)]
    raise InputError(f"matching three moments would take more than {limits.DENSE_PHASES} phases.", "Match two.")
