from __future__ import annotations

from typing import Annotated

import typer

from sojourn.base import limits
from sojourn.base.errors import InputError
from sojourn.cli import options, output
from sojourn.cli.reporting import TIME_LIMIT, report


def command(
    model: options.ModelName,
    path: options.Output = None,
    until: Annotated[float | None, typer.Option("--until", metavar="T", help="Draw the curves from 0 to T.")] = None,
    settings: options.Settings = None,
    measures: options.Measures = None,
    time_limit: Annotated[
        float, typer.Option("--time-limit", metavar="SECONDS", help="Leave out a part that takes longer.")
    ] = TIME_LIMIT,
    max_states: options.MaxStates = limits.MAX_STATES,
    force: options.Force = False,
) -> None:
    """Write one self-contained HTML page on a model.

    It has the diagram, parameters, measures and curves, the best policy if the model states a problem, and for a
    catalog entry the reproduction of its paper. A part that cannot be computed is named, and the rest goes on.
    """
    if path is None:
        raise InputError("there is no file to write the report to.", "Name one, as in --output report.html.")
    result = report(
        options.model_with(model, settings), path, measures=measures, until=until, time_limit=time_limit,
        max_states=max_states, overwrite=force,
    )  # fmt: skip
    output.say(f"Wrote {path}.")
    for warning in result.warnings:
        output.complain(f"Warning: {warning}")
