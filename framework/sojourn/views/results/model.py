from __future__ import annotations

from typing import Any

from sojourn.distributions.distribution import written
from sojourn.model.model import Model
from sojourn.views.tables import Block, Table, figure


def blocks(model: Model) -> list[Block]:
    shown: list[Block] = [repr(model), model.description.strip()]
    if model.parameters:
        shown.append(Table(("parameter", "value"), [(name, _value(v)) for name, v in model.parameters.items()]))
    lists = (("States", model.states), ("Events", model.events), ("Measures", model.measures))
    return [*shown, "\n".join(f"{title}: {', '.join(names)}" for title, names in lists if names)]


def _value(value: Any) -> str:
    return figure(value) if isinstance(value, float) else written(value)
