"""A unit and its kernels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sojourn.base.errors import InputError, quote
from sojourn.model import document as doc
from sojourn.model.document import Section, Text
from sojourn.model.kernels.inspections import Inspection
from sojourn.model.kernels.repairs import Repair
from sojourn.model.kernels.replacements import Replacement
from sojourn.model.kernels.unit import Unit

KERNELS = 500
"""The most kernels of one unit."""


class Assembly:
    """Making one adds the kernels' states to `unit`, and `write` their transitions. The unit is then to be settled."""

    def __init__(self, document: Section, parameters: Mapping[str, Any], crew: Text | None = None) -> None:
        self.unit = unit = Unit(document, parameters)
        listed = {kind: unit.entries(f"{kind}s", kind) for kind in ("repair", "inspection", "replacement")}
        if sum(map(len, listed.values())) > KERNELS:
            raise InputError(f"there are more than {KERNELS} kernels.", "Use components for what repeats.", unit.place)
        for _, node, place in (*listed["inspection"], *listed["replacement"]):
            unit.spend(len(doc.items(node.get("during"))) if isinstance(node, Section) else 0, place)
        seen: dict[str, str] = {}
        for kind, entries in listed.items():
            for name, _, place in entries:
                if seen.setdefault(name, kind) != kind:
                    cause = f"there is also an entry {quote(name)} under '{seen[name]}s'."
                    raise InputError(cause, "Rename one of them.", place)
        self.repairs = {str(name): Repair(unit, name, node, place, crew) for name, node, place in listed["repair"]}
        inspections = {str(name): Inspection(unit, name, node, place) for name, node, place in listed["inspection"]}
        replacements = [Replacement(unit, *entry, inspections, self.repairs) for entry in listed["replacement"]]
        self._kernels: list[Repair | Replacement | Inspection] = [*self.repairs.values(), *replacements]
        self._kernels += inspections.values()

    def write(self) -> None:
        for kernel in self._kernels:  # in the order in which their clocks win ties
            kernel.write()


def assembled(document: Section, parameters: Mapping[str, Any]) -> Unit:
    """The top level of a model, with its kernels written out."""
    assembly = Assembly(document, parameters)
    for repair in assembly.repairs.values():
        if repair.crew:
            fix = "Declare the unit under 'components', or leave the crew out."
            raise repair.options.error("crew", "only the repairs of components have crews.", fix)
    assembly.write()
    assembly.unit.settle()
    return assembly.unit
