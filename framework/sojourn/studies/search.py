"""The global search over continuous and discrete parameters together. It has no random part.

A problem with few discrete settings tries them all. Otherwise a low-discrepancy sample covers the box, and a local
search starts from each sample that is better than those around it (Törn's topographic method). The local search
walks over the discrete settings, diagonals included, and optimises the continuous parameters at each. At the end
every parameter is scanned through the best point, and the search goes on from whatever that turns up.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from sojourn.studies.descent import descend
from sojourn.studies.line_search import COARSE, FINE, Line
from sojourn.studies.trials import EXCLUDED, INFEASIBLE, Point, Trial, Trials, moved

_ENUMERATED = 1000  # settings, if there is no continuous parameter
_ENUMERATED_LINES = 8  # settings, if there is one
_SAMPLES = 32  # for each parameter; twice that for a discrete one, whose neighbours say less about it
_SCAN = 33
_ROUNDS = 10


class Search:
    def __init__(self, trials: Trials, effort: float) -> None:
        self.trials, self.effort, self.ranges = trials, effort, trials.ranges
        self.smooth = [axis for axis, span in enumerate(self.ranges) if not span.count]
        self.discrete = [axis for axis, span in enumerate(self.ranges) if span.count > 1]
        self.settled: dict[Point, list[tuple[Trial, Trial]]] = {}  # by discrete setting: starts and their ends
        self.walked: set[Point] = set()
        self.present = tuple(
            span.nth(span.index(span.typical)) if span.count else min(max(span.typical, span.low), span.high)
            for span in self.ranges
        )

    def run(self) -> str:
        """Search, leaving the outcome in `trials`, and return the name of the method."""
        settings = math.prod(span.count or 1 for span in self.ranges)
        if not self.smooth and settings <= _ENUMERATED * self.effort:
            self.trials.several(self._settings())
            return "every setting tried"
        if len(self.smooth) == 1 and settings <= max(_ENUMERATED_LINES * self.effort, 1):
            for point in self._settings():
                Line(self.trials, point, self.smooth[0]).search(self.effort)
            return "a scan and Brent's method" + (" at every discrete setting" if self.discrete else "")
        for start in self._starts():
            self._walk(start)
        for _ in range(_ROUNDS):
            self._polish()
            best = self.trials.best
            if best.status > INFEASIBLE:
                break
            self._scan(best)
            if not self.trials.best.beats(best._replace(noise=best.noise + 1e-9 * abs(best.value))):
                break
            self._walk(self.trials.best)
        return "a global sample and local searches"

    def _settings(self) -> list[Point]:
        values = (
            span.spread(span.count) if span.count else [x] for span, x in zip(self.ranges, self.present, strict=True)
        )
        return list(itertools.product(*values))

    def _starts(self) -> list[Trial]:
        free = len(self.smooth) + len(self.discrete)
        decades = sum(max(span.decades - 3, 0) for span in self.ranges)
        count = math.ceil(self.effort * _SAMPLES * (free + len(self.discrete) + decades / 3))
        corners = itertools.product(*((span.low, span.high) for span in self.ranges)) if free <= 3 else ()
        extra = [self.present, *corners]
        for factor in (1, 4, 16):  # more, while little of the box is of use
            sample = self.trials.several([*extra, *self._sample(factor * count)])
            usable = sorted(trial for trial in sample if trial.status <= INFEASIBLE)
            if len(usable) >= count / 4:
                break
        usable = usable or sorted(trial for trial in sample if trial.status == EXCLUDED)
        positions = np.array([self._positions(trial.point) for trial in usable])
        starts = []
        for rank, trial in enumerate(usable):
            if len(starts) >= self.effort * (3 + free):
                break
            nearest = np.argsort(((positions - positions[rank]) ** 2).sum(axis=1), kind="stable")[: 2 * free + 1]
            if nearest.min() == rank:
                starts.append(trial)
        return starts

    def _sample(self, count: int) -> list[Point]:
        """The Kronecker sequence of the generalised golden ratio, the root of x^(d+1) = x + 1."""
        ratio = 2.0
        for _ in range(60):
            ratio = (1 + ratio) ** (1 / (len(self.ranges) + 1))
        steps = ratio ** -np.arange(1.0, len(self.ranges) + 1)
        table = (0.5 + np.outer(np.arange(count), steps)) % 1
        return [
            tuple(
                span.nth(int(position * span.count)) if span.count and not span.decades else span.value(position)
                for span, position in zip(self.ranges, row, strict=True)
            )
            for row in table.tolist()
        ]

    def _positions(self, point: Point) -> list[float]:
        return [span.position(value) for span, value in zip(self.ranges, point, strict=True)]

    def _settle(self, point: Point) -> Trial:
        """Roughly the best at this discrete setting, near this point."""
        start, here = self.trials(point), self._positions(point)
        known = self.settled.setdefault(tuple(point[axis] for axis in self.discrete), [])
        for earlier, end in known if self.discrete else ():
            if end <= start and min(math.dist(here, self._positions(t.point)) for t in (earlier, end)) < 0.1:
                return end
        known.append((start, descend(self.trials, start, COARSE) if start.status != EXCLUDED else start))
        return known[-1][1]

    def _walk(self, start: Trial) -> None:
        """A pattern search over the discrete settings, whose stride grows with success and shrinks with failure."""
        best = self._settle(start.point)
        stride = max((self.ranges[axis].count for axis in self.discrete), default=0) // 64 or 1
        moves = self._moves()
        while best.point not in self.walked:
            for move in moves:
                if (other := self._settle(self._shifted(best.point, move, stride))).beats(best):
                    best, reach = other, 2 * stride
                    while (other := self._settle(self._shifted(best.point, move, reach))).beats(best):
                        best, reach = other, 2 * reach
                    moves = [move, *(each for each in moves if each != move)]
                    break
            else:
                if stride == 1:
                    self.walked.add(best.point)
                stride = max(stride // 2, 1)

    def _moves(self) -> list[tuple[int, ...]]:
        """A step in one discrete parameter, and then in two at once."""
        units = np.eye(len(self.discrete), dtype=int)
        single = [sign * unit for unit in units for sign in (-1, 1)]
        double = [a + b for a, b in itertools.combinations(single, 2) if (a + b).any()]
        return [tuple(move.tolist()) for move in single + double]

    def _shifted(self, point: Point, move: tuple[int, ...], stride: int) -> Point:
        for axis, sign in zip(self.discrete, move, strict=True):
            span = self.ranges[axis]
            point = moved(point, axis, span.nth(min(max(span.index(point[axis]) + sign * stride, 0), span.count - 1)))
        return point

    def _polish(self) -> None:
        """Finish the rough optima that could still turn out to be the best."""
        best = self.trials.best
        ends = sorted({end for known in self.settled.values() for _, end in known if end.feasible} | {best})
        for trial in ends[: 3 + len(self.smooth)]:
            if trial is best or not self.discrete or trial.value - best.value <= 1e-3 * abs(best.value):
                descend(self.trials, trial, FINE)

    def _scan(self, best: Trial) -> None:
        for axis in self.smooth:
            Line(self.trials, best.point, axis).search(self.effort, COARSE)
        for axis in self.discrete:
            values = self.ranges[axis].spread(max(3, round(self.effort * _SCAN)))
            line = self.trials.several(moved(best.point, axis, value) for value in values)
            # Another dip of the line may be the deeper once the other parameters have followed.
            dips = [b for a, b, c in zip([line[1], *line], line, [*line[1:], line[-2]], strict=False) if b < min(a, c)]
            for dip in sorted(dips)[: math.ceil(3 * self.effort)]:
                self._walk(dip)
