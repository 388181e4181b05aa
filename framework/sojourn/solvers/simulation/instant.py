"""The rate of events at one instant, without the atoms that fixed timers put there.

Each run's total intensity is that of its rates plus the hazards of its clocks. A copy of the run fires one of them,
chosen in proportion, and what that counts, times the total, estimates the rate without bias.

A fixed delay has no hazard, yet fires at a smooth rate if it started at a random time. That rate is the density at 0
of the time left, estimated by the share of runs with less than a small width left.
"""

from __future__ import annotations

import numpy as np

from sojourn.base.arrays import Array
from sojourn.solvers.simulation.runs import Engine, Runs

WIDTH = 0.01
"""As a share of the shortest fixed delay that is running, or of the mean wait for a rate if that is shorter."""

HUGE = 1e90
"""Stands for an infinite hazard, such as that of a new Weibull clock with a shape below 1."""


def rates(engine: Engine, runs: Runs) -> tuple[Array, bool]:
    """For each counted atom and run, an estimate of its rate; and whether a fixed delay had a part in it."""
    result = np.zeros((engine.atoms - engine.integrals, len(runs)))
    if not len(result):
        return result, False
    running = engine.visited.enabled[:, runs.state]
    intensity = np.zeros((engine.clocks + 1, len(runs)))
    intensity[0] = 1 / engine.visited.mean_wait[runs.state]
    intensity[1:][running] = engine.durations.hazards(runs.law[running], np.maximum(runs.span - runs.left, 0)[running])
    cumulative = np.minimum(intensity, HUGE).cumsum(axis=0)
    rows = np.flatnonzero(cumulative[-1])
    copies, total = runs.take(rows), cumulative[-1, rows]
    copies.totals[:] = 0.0
    engine.fire(copies, (cumulative[:-1, rows] <= engine.generator.random(len(rows)) * total).sum(axis=0))
    result[:, rows] = _counted(engine, copies) * total
    delayed = _of_fixed_delays(engine, runs, running & (runs.slack > 0))
    return result + delayed, bool(delayed.any())


def _of_fixed_delays(engine: Engine, runs: Runs, fixed: Array) -> Array:
    result = np.zeros((engine.atoms - engine.integrals, len(runs)))
    shortest = np.where(fixed, runs.span, np.inf).min(axis=0, initial=np.inf)
    width = WIDTH * np.minimum(shortest, engine.visited.mean_wait[runs.state])
    near = fixed & (runs.left <= width)
    for clock in np.flatnonzero(near.any(axis=1)):
        # Runs that agree on the time left are heading for an atom.
        rows = np.flatnonzero(near[clock])
        rows = rows[np.argsort(runs.left[clock, rows])]
        same = np.diff(runs.left[clock, rows]) <= runs.slack[clock, rows[1:]]
        near[clock, rows[1:][same]] = near[clock, rows[:-1][same]] = False
    if len(rows := np.flatnonzero(near.any(axis=0))):
        copies = runs.take(rows)
        soonest = np.where(near[:, rows], copies.left, np.inf).min(axis=0)
        copies.left[fixed[:, rows] & (np.abs(copies.left - soonest) <= 2 * copies.slack)] = 0.0
        copies.totals[:] = 0.0
        result[:, rows] = _counted(engine, copies) / width[rows]
    return result


def _counted(engine: Engine, copies: Runs) -> Array:
    """The counts, with whatever else happens in the same instant."""
    copies.now[:] = 0.0
    engine.advance(copies, 0.0, aside=True)
    return copies.totals[engine.integrals :]
