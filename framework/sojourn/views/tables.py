"""Results as tables and sentences, and those as plain text."""

from __future__ import annotations

import importlib
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


Block = Table | str


def blocks_of(value: Any) -> list[Block]:
    """What there is to show of a model or result, in any format."""
    name = re.sub(r"(?<=.)([A-Z])", r"_\1", type(value).__name__).lower()
    blocks: list[Block] = importlib.import_module(f"sojourn.views.results.{name}").blocks(value)
    return blocks


def figure(value: float | None, error: float = 0.0, digits: int = 6) -> str:
    """A number for people: `digits` significant ones, fewer if `error` spoils them, more if it is close to 1."""
    if value is None or math.isnan(value):
        return "undefined"
    if math.isinf(value):
        return str(value)
    if 0.99 < value < 1:  # an availability is told by what follows its nines
        digits = min(max(digits, 3 - math.floor(math.log10(1 - value))), 15)
    if value and 0 < error < math.inf:
        digits = min(digits, max(2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error)), 1))
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.0f}" if 1 <= abs(rounded) < 1e9 and rounded % 1 == 0 else f"{rounded + 0.0:.{digits}g}"


def error_figure(error: float) -> str:
    return "" if math.isnan(error) else f"{error:.1e}" if error else "0"


def harmless(text: str) -> str:
    """With control characters spelled out, so that a name cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]", lambda m: ascii(m.group())[1:-1], text)


def text_of(value: Any) -> str:
    return text_of_blocks(blocks_of(value))


def text_of_blocks(blocks: Sequence[Block]) -> str:
    return "\n\n".join(_aligned(block) if isinstance(block, Table) else harmless(block) for block in blocks if block)


def _aligned(table: Table) -> str:
    """Never wrapped or cut to the terminal's width, which would make a number read as another."""
    lines = [[harmless(cell).replace("\n", "\\n") for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    padded = ([cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)] for row in lines)
    return "\n".join("  ".join(row).rstrip() for row in padded)


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)
