"""The flags that optimize, sweep and sensitivity share."""

from __future__ import annotations

from typing import Annotated, Any

import typer

Minimize = Annotated[
    str | None, typer.Option("--minimize", "--minimise", metavar="NAME", help="The measure, or formula, to make least.")
]
Maximize = Annotated[
    str | None,
    typer.Option("--maximize", "--maximise", metavar="NAME", help="The measure, or formula, to make greatest."),
]
Vary = Annotated[
    list[str] | None,
    typer.Option("--vary", metavar="NAME=RANGE", help="A parameter to optimise: 1..9, 1..5:int or 3,6,12. Repeatable."),
]
SubjectTo = Annotated[
    list[str] | None,
    typer.Option("--subject-to", metavar="CONDITION", help='A constraint, as in "availability >= 0.99". Repeatable.'),
]
Effort = Annotated[float, typer.Option("--effort", help="Multiply the number of points in the global search.")]


def check_plot(path: str | None, force: bool) -> None:
    """Refuse before the work what could not be written after it."""
    if path is not None:
        from sojourn.views.plots import check_target

        check_target(path, force)


def draw(result: Any, path: str | None, force: bool) -> None:
    if path is not None:
        from sojourn.views.plots import plot

        plot(result, path, overwrite=force)
