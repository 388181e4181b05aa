"""Mixtures of Erlang laws with a given total of phases, by EM.

The E-step shares each time among the branches; a censored time also gets the branch's mean beyond it. The M-step
sets a branch's weight to its share and its rate to its phases over its mean. The ways of dividing the phases among
branches all run at once, and the worse ones drop out round by round.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import special

from sojourn.base.arrays import Array
from sojourn.distributions.fitting.climb import Expected, Guess, climb, rate_range
from sojourn.distributions.fitting.sample import Sample

_MOST_DIVISIONS = 80


@dataclass(frozen=True)
class Branches:
    phases: Array
    guess: Guess


def search(sample: Sample, order: int) -> list[Branches]:
    """Promising mixtures, the best first."""
    generator = np.random.default_rng(order)
    starts = [start for division in _divisions(order, generator) for start in _starts(sample, division, generator)]
    found = _contest(sample, starts)
    for _ in range(order if order > 1 else 0):  # EM cannot move a phase to another branch, or a branch very far
        better = _contest(sample, found[:1] + _neighbours(found[0]) + _offshoots(sample, found[0]))
        if better[0].guess.log_likelihood < found[0].guess.log_likelihood + 0.01:
            break
        found = better[:1] + found
    return found


def finished(sample: Sample, branches: Branches) -> Branches:
    return Branches(
        branches.phases, climb(lambda *law: expect(sample, branches.phases, *law), branches.guess, sample, 500, 1e-9)
    )


def expect(sample: Sample, phases: Array, weights: Array, rates: Array) -> Expected:
    likelihood, starts, time = _e_step(sample, phases, weights, rates, np.array([len(phases)]))
    return Expected(float(likelihood[0]), starts, phases * starts, time)


def _e_step(sample: Sample, phases: Array, weights: Array, rates: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """For mixtures of `sizes` branches laid end to end: log-likelihoods, and each branch's units and their time."""
    times, counts, split = sample.times, sample.counts, len(sample.failed)
    k, z = phases[:, None], rates[:, None] * times
    logs = (phases * np.log(rates) - special.gammaln(phases))[:, None] + (k - 1) * np.log(times) - z
    spans = np.tile(times, (len(phases), 1))
    if len(sample.censored):
        # The survival function over the density, times the rate: a polynomial in 1/z that cannot underflow.
        late = z[:, split:]
        term, ratio = np.ones_like(late), np.ones_like(late)
        for step in range(1, int(phases.max())):
            longer = phases > step
            term[longer] *= (k[longer] - step) / late[longer]
            ratio[longer] += term[longer]
        early = ratio > 1e250  # where survival is certain
        logs[:, split:] = np.where(early, 0.0, logs[:, split:] + np.log(ratio / rates[:, None]))
        spans[:, split:] = (k + late / ratio) / rates[:, None]
    logs += np.log(weights)[:, None]
    firsts = np.cumsum(sizes) - sizes
    peaks = np.maximum.reduceat(logs, firsts)
    shares = np.exp(np.maximum(logs - np.repeat(peaks, sizes, axis=0), -700))
    sums = np.add.reduceat(shares, firsts)
    shares *= np.repeat(counts / sums, sizes, axis=0)
    return (peaks + np.log(sums)) @ counts, shares.sum(axis=1), np.einsum("bt,bt->b", shares, spans)


def _contest(sample: Sample, field: list[Branches]) -> list[Branches]:
    for steps, kept in ((8, max(len(field) // 4, 16)), (25, 12), (50, 12)):
        sizes = np.array([len(each.phases) for each in field])
        phases = np.concatenate([each.phases for each in field])
        weights, rates = (np.concatenate([getattr(each.guess, key) for each in field]) for key in ("weights", "rates"))
        for _ in range(steps):
            likelihoods, starts, time = _e_step(sample, phases, weights, rates, sizes)
            weights, rates = starts / sample.counts.sum(), np.fmin(phases * starts / time, rate_range(sample)[1])
        parts = (np.split(values, np.cumsum(sizes)[:-1]) for values in (phases, weights, rates))
        distinct = {
            (tuple(np.sort(k)), round(value, 1)): Branches(k, Guess(w, r, value))
            for k, w, r, value in sorted(zip(*parts, likelihoods.tolist(), strict=True), key=lambda row: row[3])
        }
        field = sorted(distinct.values(), key=lambda each: -each.guess.log_likelihood)[:kept]
    return field


def _partitions(total: int, parts: int, largest: int) -> Iterator[tuple[int, ...]]:
    if parts == 1:
        yield (total,)
        return
    for first in range(min(largest, total - parts + 1), -(-total // parts) - 1, -1):
        yield from ((first, *rest) for rest in _partitions(total - first, parts - 1, first))


def _divisions(order: int, generator: np.random.Generator) -> list[tuple[int, ...]]:
    """All of them up to order 12; beyond it, some with each number of branches."""
    by_parts = [list(islice(_partitions(order, parts, order), 2000)) for parts in range(1, min(order, 12) + 1)]
    if sum(map(len, by_parts)) <= _MOST_DIVISIONS:
        return [division for divisions in by_parts for division in divisions]
    return [
        divisions[index]
        for parts, divisions in enumerate(by_parts, 1)
        for index in generator.permutation(len(divisions))[: 16 if parts <= 4 else 2]
    ]


def _starts(sample: Sample, division: tuple[int, ...], generator: np.random.Generator) -> Iterator[Branches]:
    """Branches placed along the data: in order of their phases either way, and at random."""
    count, times = len(division), sample.failed.times
    ranks = (np.cumsum(sample.failed.counts) - sample.failed.counts / 2) / sample.failed.total
    reach = max(sample.exposure / (sample.failed.counts @ times / sample.failed.total), 1.0)  # for censoring
    for attempt in range(1 if count == 1 else 8):
        phases = np.array(division)[:: -1 if attempt % 2 else 1] if attempt < 4 else generator.permutation(division)
        levels = (np.arange(count) + 0.5) / count if attempt < 4 else np.sort(generator.random(count))
        if attempt in (2, 3, 7):  # evenly by logarithm, which finds early failures and long tails
            means = times[0] * (sample.longest / times[0]) ** levels
        else:
            means = np.interp(levels, ranks, times) * reach**levels
        yield Branches(phases, Guess(np.full(count, 1 / count), phases / means))


def _offshoots(sample: Sample, branches: Branches) -> list[Branches]:
    """With one or two phases of a branch, or all of them, made a new branch somewhere along the data."""
    phases, guess, found = branches.phases, branches.guess, []
    times = sample.failed.times
    for giver, own in enumerate(phases.tolist()):
        for moved in {1, min(2, own), own}:
            new = np.append(phases - moved * (np.arange(len(phases)) == giver), moved)
            weights = np.append(guess.weights, 0.03)[new > 0]
            for mean in [*np.geomspace(times[0], sample.longest, 7), times[len(times) // 2]]:
                rates = np.append(guess.rates * new[:-1] / phases, moved / mean)
                found.append(Branches(new[new > 0], Guess(weights / weights.sum(), rates[new > 0])))
    return found


def _neighbours(branches: Branches) -> list[Branches]:
    """With one or three phases moved from one branch to another, the means staying."""
    phases, guess, found = branches.phases, branches.guess, []
    for giver, taker in np.argwhere(~np.eye(len(phases), dtype=bool)):
        for moved in {min(1, phases[giver]), min(3, phases[giver])}:
            new = phases + moved * ((np.arange(len(phases)) == taker) * 1 - (np.arange(len(phases)) == giver))
            weights = guess.weights[new > 0]
            found.append(Branches(new[new > 0], Guess(weights / weights.sum(), (guess.rates * new / phases)[new > 0])))
    return found
