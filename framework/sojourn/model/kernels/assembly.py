"""A unit with all of its kernels written out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sojourn.base.errors import InputError, quote
from sojourn.model.document import Section
from sojourn.model.kernels.inspections import Inspection
from sojourn.model.kernels.repairs import Repair
from sojourn.model.kernels.replacements import Replacement
from sojourn.model.kernels.unit import Unit

KERNELS = 500
"""The most kernels of one unit."""


def assembled(document: Section, parameters: Mapping[str, Any]) -> tuple[Unit, list[Repair]]:
    unit = Unit(document, parameters)
    listed = {kind: unit.entries(f"{kind}s", kind) for kind in ("repair", "inspection", "replacement")}
    if sum(map(len, listed.values())) > KERNELS:
        raise InputError(f"the model has more than {KERNELS} kernels.", "Use components for what repeats.", unit.place)
    seen: dict[str, str] = {}
    for kind, entries in listed.items():
        for name, _, place in entries:
            if seen.setdefault(name, kind) != kind:
                raise InputError(f"{quote(name)} is also the name of a {seen[name]}.", "Rename one of them.", place)
    repairs = {str(name): Repair(unit, name, node, place) for name, node, place in listed["repair"]}
    inspections = {str(name): Inspection(unit, name, node, place) for name, node, place in listed["inspection"]}
    replacements = [Replacement(unit, *entry, inspections, repairs) for entry in listed["replacement"]]
    kernels: list[Repair | Replacement | Inspection] = [*repairs.values(), *replacements, *inspections.values()]
    for kernel in kernels:  # in the order in which their clocks win ties
        kernel.write()
    unit.settle()
    return unit, list(repairs.values())
