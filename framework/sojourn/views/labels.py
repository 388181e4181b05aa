"""Users' text and numbers, cut to the size of a picture."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata

from sojourn.model.core import ALL_ZERO
from sojourn.views.tables import figure, harmless


def plain(text: object) -> str:
    """On one line, with every character that XML forbids spelled out."""
    line = harmless(str(text)).replace("\n", "\\n")
    return re.sub("[\ud800-\udfff\ufffe\uffff]", lambda found: ascii(found.group())[1:-1], line)


def shortened(text: object, most: int) -> str:
    """The middle goes, since long names mostly differ at one of their ends."""
    line = plain(text)
    return line if len(line) <= most else f"{line[: most - 1 - most // 3]}…{line[-(most // 3) :]}"


def columns(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text)


def wrapped(text: object, width: int, most: int = 3) -> list[str]:
    line = plain(text)[: 2 * width * most]
    width = max(width * len(line) // max(columns(line), 1), 1)
    lines = textwrap.wrap(line, width, break_on_hyphens=False)
    return lines if len(lines) <= most else [*lines[: most - 1], lines[most - 1] + " …"]


def state_name(label: str) -> str:
    """Without the variables that are 0, if it is long."""
    terms = label.split(", ")
    kept = [term for term in terms if not term.endswith("=0")]
    return label if len(label) <= 40 or len(terms) < 2 else ", ".join(kept) or ALL_ZERO


def brief(value: float, digits: int = 4) -> str:
    """As in a table, but with a short exponent, and without a run of nines that says nothing."""
    text = (
        figure(float(value), digits=digits) if math.isfinite(value) and abs(1 - value) > 1e-12 else figure(value, 1e-3)
    )
    return re.sub(r"e\+?(-?)0*", r"e\1", text) if math.isfinite(value) else text
