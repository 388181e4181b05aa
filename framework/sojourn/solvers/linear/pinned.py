"""Large non-negative chains: fix the value of one state, and solve for the others with a proof of the error.

With the state pinned, the balance equations read x M = b for a nonsingular M-matrix M. Its inverse has no
negative entry, so any e with e M ≥ |residual| bounds the error of every state on its own, the rarest included.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from sojourn.base import progress
from sojourn.base.arrays import Array, Matrix

_UNDERFLOW = 1e-280
_ROUNDING = 4e-16

Solver = Callable[[Array, Array, float], Array]
"""From a right-hand side, the size expected of each unknown and the relative accuracy wanted, to the solution."""


class Balance:
    """The inflow to each state, as rows, and the outflow of each."""

    def __init__(self, rates: Matrix) -> None:
        self.inflows = sparse.csr_array(rates.T)
        self.size = self.inflows.shape[0]
        if self.inflows.diagonal().any():
            self.inflows.setdiag(0)
            self.inflows.eliminate_zeros()
        self.outflows = np.maximum(np.ones(self.size) @ self.inflows, 1e-300)

    def bound(self, vector: Array, pin: int, solve: Solver) -> float:
        """The largest relative error of any entry of `vector` that has not underflowed."""
        flow = np.maximum(vector, _UNDERFLOW) * self.outflows
        if not (np.isfinite(vector).all() and vector.min() > -_UNDERFLOW):
            return math.inf
        residual = np.abs(self.inflows @ vector - vector * self.outflows) + _ROUNDING * flow
        residual[pin] = 0
        error = solve(residual, vector, 0.2)
        covered = error * self.outflows - self.inflows @ error
        felt = vector > _UNDERFLOW * 1e30
        felt[pin] = False
        margin = float((covered[felt] / residual[felt]).min(initial=1.0))
        return 2 * float((error[felt] / vector[felt]).max(initial=0.0)) / margin if margin > 0 else math.inf

    def guess(self, sweeps: int) -> Array:
        """A few lazy steps of the jump chain from everywhere, to find a likely state to pin."""
        flow = np.ones(self.size)
        for _ in range(sweeps):
            flow = 0.3 * flow + 0.7 * (self.inflows @ (flow / self.outflows))
        return flow


def by_factoring(balance: Balance) -> tuple[Array, float]:
    """Sparse LU. A pin that is seldom visited loses digits, so it moves to the busiest state if need be."""
    from scipy.sparse.linalg import splu

    best: tuple[Array, float] = np.zeros(0), math.inf
    pin, tried = int(np.argmax(balance.guess(30))), set[int]()
    while pin not in tried and len(tried) < 3 and best[1] > 1e-8:
        tried.add(pin)
        others = sparse.diags_array(1.0 * (np.arange(balance.size) != pin))
        system = sparse.csc_array(sparse.diags_array(balance.outflows) - others @ balance.inflows @ others)
        try:
            factors = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, options={"SymmetricMode": True})
        except RuntimeError:
            break
        vector = factors.solve(others @ balance.inflows[:, [pin]].toarray().ravel())
        vector[pin] = 1
        error = balance.bound(vector, pin, partial(_directly, factors))
        best = min(best, (vector, error), key=lambda found: found[1])
        pin = int(np.argmax(np.nan_to_num(np.abs(vector) * balance.outflows)))
    return best


def _directly(factors: Any, source: Array, scale: Array, accuracy: float) -> Array:
    return np.asarray(factors.solve(source))


def by_iterating(balance: Balance, most_steps: int) -> tuple[Array, float]:
    """Gauss-Seidel sweeps, which have no subtraction, find the size of every entry; BiCGSTAB on the entries
    divided by those sizes then finds their digits."""
    with progress.task("Iterating") as report:
        iteration = _Iteration(balance, most_steps, report)
        vector = np.zeros(balance.size)
        vector[0] = 1
        for sweep in range(most_steps // 4):
            vector = iteration.sweep(vector.copy(), None) + (vector if sweep < 2 or not vector.all() else 0)
            vector /= vector.max()
            if sweep >= 3 and (vector.all() or sweep > 100):
                break
        iteration.pin = pin = int(np.argmax(vector * balance.outflows))
        vector = np.maximum(vector / vector[pin], _UNDERFLOW)
        before = math.inf
        while iteration.steps < most_steps:
            residual = balance.inflows @ vector - vector * balance.outflows
            residual[pin] = 0
            worst = float(np.abs(residual / (vector * balance.outflows))[vector > _UNDERFLOW * 1e30].max())
            if worst < 2e-14 or before / 2 < worst < 1e-12:
                break
            corrected = vector + iteration.solve(residual, vector, 1e-3 if worst > 1e-2 else max(3e-15 / worst, 1e-14))
            vector, before = np.maximum(np.where(corrected > 0, corrected, vector * 1e-3), _UNDERFLOW), worst
            if worst > 1e-2:
                vector = np.maximum(iteration.sweep(vector, None), _UNDERFLOW)
        iteration.most_steps += most_steps
        return vector, balance.bound(vector, pin, iteration.solve)


class _Iteration:
    def __init__(self, balance: Balance, most_steps: int, report: progress.Report) -> None:
        self.balance, self.most_steps, self.report, self.steps, self.pin = balance, most_steps, report, 0, -1
        inflows = balance.inflows
        # The frontiers of a search have few edges inside them, so they make the best bands.
        parents = np.maximum.accumulate(
            np.append(0, inflows.indices[np.minimum(inflows.indptr[1:-1], inflows.nnz - 1)])
        )
        fronts = [0, 1]
        while fronts[-1] < balance.size and len(fronts) < 100:
            fronts.append(max(int(np.searchsorted(parents, fronts[-1])), fronts[-1] + 1))
        ends = np.union1d(fronts, np.linspace(fronts[-1], balance.size, 49).astype(int))
        self.bands = []
        for a, b in zip(ends.tolist(), ends[1:].tolist(), strict=False):
            own = slice(inflows.indptr[a], inflows.indptr[b])
            rows = inflows.data[own], inflows.indices[own], inflows.indptr[a : b + 1] - inflows.indptr[a]
            self.bands.append((slice(a, b), sparse.csr_array(rows, shape=(b - a, balance.size))))

    def sweep(self, vector: Array, source: Array | float | None) -> Array:
        """Gauss-Seidel by bands of states, in place. With a `source`, the pin is held at 0."""
        held = vector[self.pin] if source is None else 0.0
        for band, inflows in self.bands:
            inflow = inflows @ vector
            if isinstance(source, np.ndarray):
                inflow += source[band]
            if self.pin < 0:  # no state is held yet, so the only mass may be in this very band
                inflow = np.where(inflow > 0, inflow, vector[band] * self.balance.outflows[band])
            np.divide(inflow, self.balance.outflows[band], out=vector[band])
            if self.pin >= 0:
                vector[self.pin] = held
        self.steps += 1
        self.report(self.steps)
        return vector

    def solve(self, source: Array, scale: Array, accuracy: float) -> Array:
        """BiCGSTAB on what a sweep changes, until that has shrunk by `accuracy` for every entry."""
        balance, scale = self.balance, np.maximum(scale, _UNDERFLOW)

        def apply(relative: Array) -> Array:
            swept = self.sweep(relative * scale, 0.0)
            swept /= scale
            return np.subtract(relative, swept, out=swept)

        residual = self.sweep(np.zeros(balance.size), source) / scale
        rough = accuracy > 0.1  # for a bound, whose every entry counts
        goal = accuracy * (np.delete(residual, self.pin).min() / 4 if rough else np.abs(residual).max())
        solution, shadow, direction = np.zeros(balance.size), residual.copy(), residual.copy()
        overlap = shadow @ residual
        while np.abs(residual).max() > goal and self.steps < self.most_steps:
            change = apply(direction)
            alpha = overlap / (shadow @ change)
            residual -= alpha * change
            effect = apply(residual)
            omega = (effect @ residual) / (effect @ effect or 1.0)
            if not (math.isfinite(alpha) and math.isfinite(omega)):
                break
            solution += alpha * direction + omega * residual
            residual -= omega * effect
            overlap, earlier = shadow @ residual, overlap
            if not (omega and overlap):
                break
            direction = residual + (overlap / earlier) * (alpha / omega) * (direction - omega * change)
        return np.asarray(solution * scale)
