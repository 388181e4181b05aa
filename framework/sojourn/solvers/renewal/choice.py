"""The cheapest way to Ψ and Ω of one large block. Costs are rough, in seconds."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from sojourn.base.arrays import Array, Matrix, matrix
from sojourn.distributions.bounded import fixed_time
from sojourn.distributions.distribution import Distribution
from sojourn.solvers.linear.factoring import LARGEST_CYCLE
from sojourn.solvers.linear.stationary import width_of
from sojourn.solvers.renewal.integrals import integrals
from sojourn.solvers.renewal.large_blocks import GiveUp, Stepped, Uniformised

_FLOPS = 4e10
_PATIENCE, _MOST_PATIENCE = 10.0, 60.0
_FEW_ROWS, _MOST_NUMBERS = 24, 2e7
_TAIL = 1e-60  # where a series is cut, and so about the least probability that keeps any digits


@dataclass(frozen=True)
class Block:
    rows: Any  # a list of Ψ and each Ω, for the entries; or something whose `apply` multiplies by them
    error: float  # relative
    floor: float  # absolute


def solved_block(
    rates: Matrix, leaks: Array, laws: tuple[Distribution, ...], entries: Array, signed: bool, must_form: bool
) -> Block | None:
    size, count = len(leaks), len(entries)
    time = fixed_time(laws[0]) if len(laws) == 1 else None
    unit = matrix(np.arange(count), entries, np.ones(count), (count, size))
    full = size**2 * (60 * size + (60 if time else 2500) * count) / _FLOPS
    form = (must_form or count <= _FEW_ROWS) and count * size <= _MOST_NUMBERS
    if not signed and leaks.dtype.kind != "c":
        with suppress(GiveUp):
            return _uniformised(rates, leaks, laws, unit, full, form, must_form)
    # The error of stepping is absolute, so a chain of true probabilities, which may be tiny, turns to it last.
    dear = full > (0.3 if signed and count <= _FEW_ROWS else _PATIENCE)
    if time and dear and rates.nnz < 5e6 and (form or not must_form) and _narrow(rates):
        with suppress(GiveUp):
            stepped = Stepped(rates, leaks, time, np.random.default_rng(0).random((1, count)) @ unit)
            return Block(stepped.apply(unit.toarray()) if form else stepped, stepped.error, stepped.error)
    if full > (3 if signed and not time else _MOST_PATIENCE):  # one more stand-in is then the cheaper way
        return None
    found, error = integrals(rates.toarray()[None], leaks[None], laws, entries)
    return Block(list(found[:, 0]), error, _TAIL)


def _narrow(rates: Matrix) -> bool:
    """Whether sparse factors stay small."""
    one_way = np.bincount(csgraph.connected_components(abs(rates), connection="strong")[1]).max() <= LARGEST_CYCLE
    return bool(one_way or (rates.shape[0] < 3e5 and width_of(abs(rates) + abs(rates.T)) < 600))


def _uniformised(
    rates: Matrix, leaks: Array, laws: tuple[Distribution, ...], unit: Matrix, full: float, form: bool, must_form: bool
) -> Block:
    """The rows themselves while they stay sparse, or if they are few; otherwise an operator."""
    affordable = min(full, _MOST_PATIENCE) / (1e-4 + rates.nnz * 2e-9)
    ends = (law._support[1] if law._support[1] < math.inf else 2 * law.quantile(1 - 1e-16) for law in laws)
    within_reach = (rates.sum(axis=1) + leaks).max() * min(ends) < affordable / 4
    if not within_reach and len(laws) == 1 and fixed_time(laws[0]) and _narrow(rates):
        raise GiveUp
    # A longer series ends early if the block settles, which it soon does or never.
    block = Uniformised(rates, leaks, laws, int(affordable if within_reach else min(affordable, 3 * len(leaks) + 2000)))
    try:
        rows = block.apply(unit, _TAIL, min(full * 3e7, 7e7 if must_form and not form else 8e6))
    except GiveUp:
        if full < _PATIENCE or (must_form and not form):
            raise
        if not form:
            if not within_reach:
                block.apply(np.ones((1, unit.shape[0])) @ unit)  # which settles early, or gives up
            return Block(block, block.error, 1e-16)
        rows = block.apply(unit.toarray(), _TAIL)
    return Block(rows, block.error, _TAIL * 1e4)
