"""The arguments and flags that commands share, so that they are spelled the same everywhere."""

from __future__ import annotations

from typing import Annotated

import typer

from sojourn.base.errors import InputError, Place, quote
from sojourn.cli.library import load
from sojourn.model.document import Text
from sojourn.model.expressions import Scope
from sojourn.model.model import Model

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A model file, or a name from 'sojourn catalog'.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Give a parameter or a clock another value. Repeatable."),
]
Measures = Annotated[list[str] | None, typer.Option("--measure", metavar="NAME", help="Compute only this. Repeatable.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
Tolerance = Annotated[float, typer.Option("--tolerance", help="The error to stay within.")]
Discount = Annotated[
    float | None, typer.Option("--discount", metavar="RATE", help="Give totals discounted at this continuous rate.")
]
MaxStates = Annotated[int, typer.Option("--max-states", help="Refuse a model with more states than this.")]
Times = Annotated[str | None, typer.Option("--times", metavar="T,T,...", help="The times at which to give values.")]
Output = Annotated[str | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")]
Plot = Annotated[str | None, typer.Option("--plot", metavar="FILE", help="Draw the result to a .png, .svg or .pdf.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite files that exist.")]
Seed = Annotated[int, typer.Option("--seed", help="The same seed gives the same answer.")]
Jobs = Annotated[int, typer.Option("--jobs", metavar="N", help="Work in this many local processes.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Work on the cluster of this Dask scheduler.")
]


def model_with(name: str, settings: list[str] | None) -> Model:
    """The model that MODEL and --set describe."""
    values = assignments("--set", settings)
    return load(name).with_parameters(values) if values else load(name)


def assignments(flag: str, given: list[str] | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for item in given or ():
        name, sign, value = (part.strip() for part in item.partition("="))
        if not (name and sign and value):
            raise InputError(f"{flag} needs NAME=VALUE, not {quote(item)}.", f"Write, say, {flag} period=100.")
        if name in values:
            raise InputError(f"{flag} gives {quote(name)} twice.", "Remove one of them.")
        values[name] = value
    return values


def numbers(flag: str, text: str) -> list[float]:
    """Numbers separated by commas. Each may be a formula such as 5*8760."""
    listed = Scope("name", {}).value(Text(f"[{text}]"), Place(what=flag))
    if listed.tree[0] != "list":
        raise InputError(f"{flag} needs numbers with commas between them, not {quote(text)}.", "Write, say, 0,10,100.")
    return [type(listed)(tree, listed.place).number({}) for tree in listed.tree[1:]]
