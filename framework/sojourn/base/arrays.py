"""Names for array types, and small array helpers."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

Matrix = Any
"""A dense array or a SciPy sparse array."""


def ranges(starts: Array, lengths: Array) -> Array:
    """The concatenation of `arange(start, start + length)` for each pair."""
    ends = np.cumsum(lengths)
    result: Array = np.repeat(starts - ends + lengths, lengths) + np.arange(ends[-1] if len(ends) else 0)
    return result


def distinct_rows(columns: list[Array], size: int) -> tuple[Array, Array]:
    """For a table given by columns: the first row of each distinct kind, and the kind of every row."""
    kind = np.zeros(size, np.int64)
    kinds = min(size, 1)
    for column in columns:
        values, rank = _rank(column)
        kinds, kind = _rank(kind * values + rank) if kinds > 1 else (values, rank)
    first = np.zeros(kinds, np.int64)
    first[kind[::-1]] = np.arange(size - 1, -1, -1)
    return first, kind


def _rank(column: Array) -> tuple[int, Array]:
    if len(column) and column.dtype.kind in "biu":
        column = column.astype(np.int64)
        column -= column.min()
        if column.max() < 4 * len(column):  # counting is much faster than sorting
            rank = np.cumsum(np.bincount(column) > 0)
            return int(rank[-1]), rank[column] - 1
    values, inverse = np.unique(column, return_inverse=True)
    return len(values), inverse
