"""The finish of an EM run.

EM is sure-footed far from a maximum and slow close to it. Its E-step also gives the gradient of the
log-likelihood (Fisher's identity), so a quasi-Newton method can take over at the same cost for each step.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sojourn.base.arrays import Array
from sojourn.distributions.fitting.sample import Sample


@dataclass(frozen=True)
class Guess:
    """A law given by probabilities of starting and by rates, one of each for a phase or branch."""

    weights: Array
    rates: Array
    log_likelihood: float = -math.inf


@dataclass(frozen=True)
class Expected:
    """What the E-step expects of the hidden paths given the data, for each phase or branch."""

    log_likelihood: float
    starts: Array
    jumps: Array
    time: Array


def rate_range(sample: Sample) -> tuple[float, float]:
    """Rates beyond these cannot be told from 0 and from infinity."""
    return 1e-6 / (sample.longest * sample.counts.sum()), 1e4 / float(sample.failed.times[0])


def climb(expect: Callable[[Array, Array], Expected], guess: Guess, sample: Sample, steps: int, gain: float) -> Guess:
    """Go uphill for at most `steps`, until a step gains less than about `gain` in log-likelihood.

    The variables are the square roots of the weights, which may reach 0, and the logs of the rates; both are scaled
    by their information in the complete data, so that the first step is about that of EM.
    """
    from scipy.optimize import minimize

    first, size, total = expect(guess.weights, guess.rates), len(guess.rates), float(sample.counts.sum())
    if not math.isfinite(first.log_likelihood):
        return Guess(guess.weights, guess.rates)
    best = [Guess(guess.weights, guess.rates, first.log_likelihood)]
    scales = np.sqrt(first.jumps + 0.01 * sample.failed.total / size)
    low, high = np.log(rate_range(sample))

    def loss(x: Array) -> tuple[float, Array]:
        roots, rates = x[:size], np.exp(x[size:] / scales)
        weights = roots**2 / (roots @ roots)
        now = expect(weights, rates)
        by_roots = 2 * (now.starts - total * weights) / np.where(roots == 0, 1.0, roots)
        gradient = np.concatenate([by_roots, (now.jumps - rates * now.time) / scales])
        if not (math.isfinite(now.log_likelihood) and np.isfinite(gradient).all()):
            return 1e3 * total, np.zeros_like(x)
        if now.log_likelihood > best[0].log_likelihood:
            best[0] = Guess(weights, rates, now.log_likelihood)
        # The offset turns the method's relative test of progress into one against `gain`.
        return first.log_likelihood - now.log_likelihood + total, -gradient

    minimize(
        loss,
        np.concatenate([2 * np.sqrt(total * guess.weights), scales * np.log(guess.rates).clip(low, high)]),
        jac=True,
        method="L-BFGS-B",
        bounds=[(None, None)] * size + [(scale * low, scale * high) for scale in scales],
        options={"maxiter": steps, "ftol": gain / total, "gtol": 1e-7, "maxcor": 30},
    )
    return best[0]
