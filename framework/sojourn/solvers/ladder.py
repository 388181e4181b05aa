"""Raising the order of the stand-ins until the answer settles, which also tells its error."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn.base.arrays import Array
from sojourn.distributions.stand_ins import RUNGS
from sojourn.solvers.planning.plan import Plan, demote, plan_of
from sojourn.solvers.planning.process import Process, TooLarge, process_of
from sojourn.space.space import System


@dataclass(frozen=True)
class Estimate:
    values: Array
    errors: Array
    detail: Any = None
    plan: Plan | None = None


def settled(
    system: System,
    compute: Callable[[Process], Estimate],
    excess: Callable[[Estimate], float],
    tolerance: float,
    demands: dict[int, int] | None = None,
    discretised: Callable[[Process], bool] | None = None,
) -> Estimate:
    """What `compute` gives, with the error of any stand-ins added. `excess` is the error over the one allowed.

    `discretised` tells whether `compute` is itself an approximation that improves with the rung.
    """
    while True:
        plan, variants = plan_of(system, demands)
        try:
            if plan.exact:
                process = process_of(system, plan, variants)
                if not (discretised and discretised(process)):
                    return replace(compute(process), plan=plan)
            ladder = _Ladder(plan, lambda rung, p=plan, v=variants: process_of(system, p, v, rung), compute)  # type: ignore[misc]
            return ladder.climbed(excess, tolerance)
        except TooLarge as error:
            demands = dict(plan.treatments)
            if not demote(list(error.clocks), variants, demands):
                raise


class _Ladder:
    def __init__(self, plan: Plan, process: Callable[[int], Process], compute: Callable[[Process], Estimate]) -> None:
        self.plan, self.process, self.compute = plan, process, compute
        self.rungs: dict[int, tuple[Estimate, Array]] = {}
        self.span = 2 if plan.smeared else 1  # smearing converges slowly and not steadily, so more rungs must agree

    def rung(self, number: int) -> tuple[Estimate, Array]:
        if number not in self.rungs:
            process = self.process(number)
            self.rungs[number] = self.compute(process), np.array(process.misfits)
        return self.rungs[number]

    def estimate(self, number: int) -> Estimate:
        top, misfits = self.rung(number)
        change = np.zeros(top.values.shape)
        with np.errstate(invalid="ignore"):
            for below in range(number - self.span, number):
                lower = self.rung(below)[0].values
                change = np.maximum(change, np.where(lower == top.values, 0.0, np.abs(lower - top.values)))
        # Where a stand-in has not got better, agreement between two rungs says nothing about it.
        stuck = misfits[misfits * 2 > self.rung(number - 1)[1]].sum()
        size = np.where(np.isfinite(top.values), np.abs(top.values), 0.0)
        errors = top.errors + self.span * change + (10 * stuck + misfits.sum() / 10) * size
        return Estimate(top.values, errors, top.detail, self.plan)

    def climbed(self, excess: Callable[[Estimate], float], tolerance: float) -> Estimate:
        first = min(max(math.ceil((-math.log10(tolerance) - 3.5) / 1.8) + 1, self.span), RUNGS - 1)
        while True:
            try:
                best = self.estimate(first)
                break
            except TooLarge:
                if first == self.span:
                    raise
                first -= 1
        for number in range(first + 1, RUNGS):
            if (before := excess(best)) <= 1:
                break
            try:
                found = self.estimate(number)
            except TooLarge:
                break
            if excess(found) > 3 * before and not self.plan.smeared:  # rounding has taken over
                return replace(best, errors=np.maximum(best.errors, np.abs(found.values - best.values)))
            best = found
        return best
