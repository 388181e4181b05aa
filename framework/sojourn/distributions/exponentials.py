"""Matrix exponentials of generators, accurate entry by entry even when rates are far apart.

Everything is done on a conservative generator (rows sum to zero; add a sink if need be). Short steps come from
the Taylor series of the uniformised matrix, whose terms are all non-negative. Long steps come from squaring,
with the row sums put back to 1 each time: otherwise the rounding error doubles at every squaring, and rates ten
orders of magnitude apart lose ten digits. Matrices may be stacked along leading axes.
"""

from __future__ import annotations

import math

import numpy as np

from sojourn.base.arrays import Array

TERMS = 17
"""Of the Taylor series, whose argument is at most 1/2: the first one left out is below 1e-19."""

_ORDERS = np.arange(TERMS)
_FACTORIALS = np.cumprod(np.maximum(_ORDERS, 1.0))


def with_sink(rates: Array, leaks: Array) -> Array:
    """The conservative generator with off-diagonal `rates`, and a last state that collects `leaks`."""
    size = rates.shape[-1]
    generator = np.zeros((*rates.shape[:-2], size + 1, size + 1), np.result_type(rates, leaks))
    generator[..., :size, :size] = rates
    generator[..., :size, size] = leaks
    diagonal = diagonal_of(generator)
    diagonal[...] = 0
    diagonal[...] = -generator.sum(axis=-1)
    return generator


def diagonal_of(matrices: Array) -> Array:
    """A writable view of the diagonals."""
    view: Array = np.einsum("...ii->...i", matrices)
    return view


def conserved(matrix: Array, signed: bool) -> Array:
    """Put the row sums back to 1, in place."""
    sums = matrix.sum(axis=-1)
    if not signed:
        matrix /= sums[..., None]
        return matrix
    # Only large diagonal entries are corrected: a small one is already right to its own last digit.
    diagonal = diagonal_of(matrix)
    diagonal += np.where(np.abs(diagonal) > 1e-3, 1 - sums, 0)
    return matrix


class Exponential:
    """exp(Qt) for one conservative generator Q, or a stack of them."""

    def __init__(self, generator: Array) -> None:
        self.size = generator.shape[-1]
        self.speed = float(np.abs(generator).sum(axis=-1).max()) / 2
        identity = np.eye(self.size)
        uniformised = generator / (self.speed * (1 + 1e-15) or 1.0) + identity
        self.speed *= 1 + 1e-15
        self.signed = generator.dtype.kind == "c" or bool(uniformised.min() < 0)
        self._powers = powers = np.empty((TERMS, *generator.shape), uniformised.dtype)
        powers[0], powers[1] = identity, uniformised
        for known in (1, 2, 4, 8):
            np.matmul(powers[1 : known + 1], powers[known], out=powers[known + 1 : 2 * known + 1])

    def halvings(self, time: float) -> int:
        """How often `time` must be halved before the series applies.

        Even slow chains take several steps, so that a state many jumps away is not cut off by the series.
        """
        if self.speed == 0 or time == 0:
            return 0
        by_speed = math.log2(self.speed) + math.log2(time) + 1
        return max(math.ceil(max(by_speed, math.log2(min(self.size, 256) / 4))), 0)

    def poisson(self, times: Array | float) -> Array:
        """The weights of the series at short times, along a new last axis."""
        mean = np.asarray(self.speed * times)[..., None]
        weights: Array = np.exp(-mean) * mean**_ORDERS / _FACTORIALS
        return weights

    def series(self, weights: Array) -> Array:
        """The sum of the powers of the uniformised matrix, for each row of `weights`."""
        flat: Array = weights @ self._powers.reshape(TERMS, -1)
        return flat.reshape(weights.shape[:-1] + self._powers.shape[1:])

    def squared(self, matrix: Array) -> Array:
        return conserved(matrix @ matrix, self.signed)

    def over(self, time: float) -> tuple[Array, Array]:
        """exp(Q time), and its integral from 0 to `time`."""
        halvings = self.halvings(time)
        step = math.ldexp(time, -halvings)
        weights = np.empty((2, TERMS))
        weights[0] = self.poisson(step)
        # The integral of the k-th Poisson weight is the sum of the later ones, over the speed.
        weights[1] = np.cumsum((weights[0] * step / (_ORDERS + 1))[::-1])[::-1]
        moved, spent = self.series(weights)
        for _ in range(halvings):
            spent = spent + moved @ spent
            moved = self.squared(moved)
        return moved, spent

    def applied(self, starts: Array, times: Array) -> tuple[Array, Array]:
        """Row i of `starts` times exp(Q times[i]) and times its integral, sharing the squarings between rows."""
        longest = float(times.max(initial=0.0))
        halvings = self.halvings(longest)
        step = math.ldexp(longest, -halvings) or 1.0
        rest = np.fmod(times, step)
        steps = np.round((times - rest) / step)
        weights = self.poisson(rest)
        integrals = np.cumsum((weights * rest[:, None] / (_ORDERS + 1))[:, ::-1], axis=1)[:, ::-1]
        terms = starts @ self._powers
        now, total = np.einsum("tk,ktn->tn", weights, terms), np.einsum("tk,ktn->tn", integrals, terms)
        moved, spent = self.over(step)
        while steps.any():
            odd = np.flatnonzero(steps % 2)
            total[odd] += now[odd] @ spent
            now[odd] = now[odd] @ moved
            steps = np.floor(steps / 2)
            spent, moved = spent + moved @ spent, self.squared(moved)
        return now, total

    def on_column(self, column: Array, times: Array) -> Array:
        """Row i is exp(Q times[i]) times `column`."""
        longest = float(times.max())
        step = math.ldexp(longest, -self.halvings(longest)) or 1.0
        rest = np.fmod(times, step)
        steps = np.round((times - rest) / step)
        result: Array = self.poisson(rest) @ (self._powers @ column)
        moved = self.series(self.poisson(step))
        while steps.any():
            odd = np.flatnonzero(steps % 2)
            result[odd] = result[odd] @ moved.T
            steps, moved = np.floor(steps / 2), self.squared(moved)
        return result
