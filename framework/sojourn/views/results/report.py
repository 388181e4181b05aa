from __future__ import annotations

from sojourn.views.report import Report
from sojourn.views.tables import Block


def blocks(result: Report) -> list[Block]:
    return [f"A report with these sections: {', '.join(result.sections)}."]
