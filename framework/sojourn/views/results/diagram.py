from __future__ import annotations

from sojourn.views.diagram import Diagram
from sojourn.views.tables import Block


def blocks(result: Diagram) -> list[Block]:
    return [result.text.rstrip()]
