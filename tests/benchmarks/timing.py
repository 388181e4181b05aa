"""What every benchmark shares: a row of the report, and a timer."""

import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One ratio of two measurements made in the same run."""

    work: str
    ratio: float
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""

    @property
    def met(self):
        return (self.at_most is None or self.ratio <= self.at_most) and (
            self.at_least is None or self.ratio >= self.at_least
        )


def seconds(function, repeats=5):
    """The shortest of several runs, which is the one least disturbed by other work."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        best = min(best, time.perf_counter() - start)
    return best
