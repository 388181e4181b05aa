"""Sums, minima and maxima of independent phase-type times, which are phase-type again."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np

from sojourn.base import limits
from sojourn.base.errors import InputError, quote
from sojourn.distributions.bounded import fixed_time
from sojourn.distributions.distribution import Distribution, Phases
from sojourn.distributions.families import Gamma, Gompertz, Lognormal, Weibull
from sojourn.distributions.phase_type import PhaseType


def add(first: Distribution, second: Distribution | float) -> Distribution:
    from sojourn.distributions.constructors import shifted

    if not isinstance(second, Distribution):
        return shifted(first, second)
    for law, other in ((first, second), (second, first)):
        if (time := fixed_time(other)) is not None:
            return shifted(law, time)
    a, b = _pair("sum", first, second)
    generator = np.block([[a.generator(), np.outer(a.exits, b.initial)], [np.zeros((len(b), len(a))), b.generator()]])
    return PhaseType.of(np.concatenate([a.initial, np.zeros(len(b))]), generator)


def minimum(first: Distribution, *others: Distribution) -> Distribution:
    """The first of several independent phase-type times."""
    return reduce(_minimum, map(_law, others), _law(first))


def maximum(first: Distribution, *others: Distribution) -> Distribution:
    """The last of several independent phase-type times."""
    return reduce(_maximum, map(_law, others), _law(first))


def _law(value: object) -> Distribution:
    from sojourn.distributions.constructors import law

    return law(value)


def _minimum(first: Distribution, second: Distribution) -> Distribution:
    a, b = _pair("minimum", first, second)
    return PhaseType.of(np.kron(a.initial, b.initial), _both_running(a, b))


def _maximum(first: Distribution, second: Distribution) -> Distribution:
    a, b = _pair("maximum", first, second)
    m, n = len(a), len(b)
    generator = np.block(
        [
            [_both_running(a, b), np.kron(np.eye(m), b.exits[:, None]), np.kron(a.exits[:, None], np.eye(n))],
            [np.zeros((m, m * n)), a.generator(), np.zeros((m, n))],
            [np.zeros((n, m * n + m)), b.generator()],
        ]
    )
    return PhaseType.of(np.concatenate([np.kron(a.initial, b.initial), np.zeros(m + n)]), generator)


def _both_running(a: Phases, b: Phases) -> np.ndarray:
    return np.kron(a.generator(), np.eye(len(b))) + np.kron(np.eye(len(a)), b.generator())


def _pair(operation: str, first: Distribution, second: Distribution) -> tuple[Phases, Phases]:
    found = []
    for law in (first, second):
        whole = isinstance(law, Gamma) and law.shape % 1 == 0 and law.shape <= limits.PHASES
        phases = law._stages() if whole and isinstance(law, Gamma) else law._phases
        if phases is None:
            raise InputError(
                f"the {operation} needs phase-type laws, and {quote(law)} is not one.",
                "Give each time a clock of its own in the model.",
            )
        found.append(phases)
    a, b = found
    size = {"sum": len(a) + len(b), "minimum": len(a) * len(b), "maximum": (len(a) + 1) * (len(b) + 1) - 1}[operation]
    if size > limits.DENSE_PHASES:
        raise InputError(
            f"the {operation} would have {size} phases, and the limit is {limits.DENSE_PHASES}.",
            "Give each time a clock of its own in the model.",
        )
    return a, b


def rescaled(law: Distribution, unit: float) -> Distribution | None:
    """The law of X / unit, for the smooth families that can say it."""
    if isinstance(law, Weibull | Gompertz):
        return replace(law, scale=law.scale / unit)
    if isinstance(law, Gamma):
        return replace(law, rate=law.rate * unit)
    if isinstance(law, Lognormal):
        return replace(law, mu=law.mu - float(np.log(unit)))
    return None
