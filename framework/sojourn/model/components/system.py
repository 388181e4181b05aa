"""A model with components, written out."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from sojourn.base.errors import InputError, quote, unknown
from sojourn.model import document as doc
from sojourn.model.components.component import UNIT_KEYS, Component, refuse_nesting
from sojourn.model.components.counting import Counted, census_of
from sojourn.model.components.crews import Crew, Job
from sojourn.model.components.groups import CommonCause, Standby
from sojourn.model.components.listing import Listed
from sojourn.model.components.population import START, Population
from sojourn.model.components.structure import Structure
from sojourn.model.document import Section
from sojourn.model.kernels import formulas as f
from sojourn.model.kernels.assembly import assembled
from sojourn.model.kernels.draft import WATCH, Formula, Move

COMPONENTS = 2_000


class System:
    def __init__(self, document: Section, parameters: Mapping[str, Any]) -> None:
        self.draft = draft = assembled(document, parameters)
        self.components = self._read_components()
        crews = self._read_crews()
        for component in self.components.values():
            component.assembly.write()
            draft.spend(component.unit.branches, component.place)
        standby = [Standby(draft, *entry, self.components) for entry in draft.entries("standby", "standby group")]
        causes = [CommonCause(draft, *e, self.components) for e in draft.entries("common_causes", "common cause")]
        text = "\n".join(_texts(document))
        self.singled_out = set(re.findall(r"(?<![\w.])(\w++)\.[0-9]+\b", text))  # as in pumps.1
        odd = (name for name, component in self.components.items() if component.copies > 1 and not name.isidentifier())
        self.singled_out |= {name for name in odd if re.search(re.escape(name) + r"\.[0-9]", text)}
        groups = {name: self._population(component) for name, component in self.components.items()}
        in_turn = sorted(groups.values(), key=lambda group: group.component.looks_outside())

        def taking(role: str) -> list[Move]:
            return [move for group in in_turn for move in group.moves(role)]

        # Of immediate transitions the first wins. Each copy settles before other components, standby and crews look at
        # it, and the model's own see the outcome of all that.
        ties: list[CommonCause | Standby | Crew] = [*causes, *standby, *crews]
        shared = [move for tie in ties for move in tie.moves(groups)]
        draft.moves = [*taking(START), *taking(""), *shared, *draft.moves, *taking(WATCH)]
        measures = {name: value for group in groups.values() for name, value in group.measures().items()}
        draft.measures = {**{k: v for k, v in measures.items() if k not in draft.measures}, **draft.measures}
        self._name_conditions()
        self._apply(Structure(self.components))
        self._order_definitions()

    def _read_components(self) -> dict[str, Component]:
        draft, units = self.draft, {}
        for name, node, place in draft.entries("units", "unit"):
            refuse_nesting(doc.section(node, place), place)
            units[str(name)] = doc.section(node, place, UNIT_KEYS)
        entries = draft.entries("components", "component")
        if not 0 < len(entries) <= COMPONENTS:
            cause = f"there are more than {COMPONENTS:,}." if entries else "there are none."
            fix = "Use 'copies' for those that are alike." if entries else "Add 'components: {name: {unit: ...}}'."
            raise InputError(cause, fix, draft.at("components"))
        components = {}
        for name, node, place in entries:
            draft.fresh(name, place)
            if name in ("up", "failed", "system"):
                raise InputError(f"{quote(name)} has a meaning of its own.", "Rename the component.", place)
            components[str(name)] = component = Component(draft, name, node, place, units)
            draft.spend(component.unit.branches + len(component.unit.states) + len(component.parameters.own), place)
        return components

    def _read_crews(self) -> list[Crew]:
        crews = {name: Crew(self.draft, name, node, place) for name, node, place in self.draft.entries("crews", "crew")}
        for position, component in enumerate(self.components.values()):
            repairs = [repair for repair in component.assembly.repairs.values() if repair.crew]
            if not repairs:
                component.options.only_with("crew", "priority")
            for repair in repairs:
                if repair.crew not in crews:
                    raise unknown("crew", repair.crew or "", crews, doc.located(repair.crew, component.place))
                crews[repair.crew].jobs.append(Job(component, repair, position))
        for crew in crews.values():
            if not crew.jobs:
                fix = f"Add 'crew: {crew.options.name}' to the components or repairs that share it."
                raise InputError("no repair uses it.", fix, crew.place)
            crew.prepare()
        return list(crews.values())

    def _population(self, component: Component) -> Population:
        component.finish()
        if component.copies == 1 or not component.options.flag("counted", default=True):
            return Listed(component, "'counted' is false")
        if component.name in self.singled_out:
            return Listed(component, "the model names one of them")
        try:
            census = census_of(component)
        except InputError as error:  # a fault in the unit shows again, in its place, when the copies are listed
            return Listed(component, error.cause.rstrip("."))
        return Counted(component, census)

    def _name_conditions(self) -> None:
        """Inside a unit `up` is the unit's own, so the system's needs another name."""
        draft = self.draft
        for key, other in (("up", "failed"), ("failed", "up")) if draft.conditions else ():
            known = draft.conditions.get(key) or draft.conditions[other]
            tree = f.truth(known.tree) if key in draft.conditions else f.opposite(known.tree)
            draft.definitions[draft.fresh(f"system.{key}", known.place)] = Formula(tree, known.place)

    def _apply(self, structure: Structure) -> None:
        draft = self.draft

        def plain(formula: Formula) -> Formula:
            try:
                return Formula(structure(formula.tree), formula.place)
            except InputError as error:
                raise error.at(formula.place) from None

        for formulas in (draft.conditions, draft.definitions, draft.measures):
            formulas.update({name: plain(formula) for name, formula in formulas.items()})
        draft.clocks = {name: replace(timer, law=plain(timer.law)) for name, timer in draft.clocks.items()}
        for position, move in enumerate(draft.moves):
            outcomes = tuple(
                replace(
                    outcome,
                    probability=outcome.probability and plain(outcome.probability),
                    assignments={name: plain(value) for name, value in outcome.assignments.items()},
                )
                for outcome in move.outcomes
            )
            guard, rate, after = (part and plain(part) for part in (move.guard, move.rate, move.after))
            draft.moves[position] = replace(move, outcomes=outcomes, guard=guard, rate=rate, after=after)

    def _order_definitions(self) -> None:
        definitions = self.draft.definitions
        keys = {name: name for name in definitions}
        needs = {name: sorted(f.names_in(value.tree) & keys.keys()) for name, value in definitions.items()}
        try:
            self.draft.definitions = {keys[name]: definitions[name] for name in TopologicalSorter(needs).static_order()}
        except CycleError as error:
            circle = error.args[1][:-1]
            cause = f"{', '.join(map(quote, circle[:6]))} {'are' if len(circle) > 1 else 'is'} defined in a circle."
            raise InputError(
                cause, "Let a condition depend only on states and variables.", definitions[circle[0]].place
            ) from None


def _texts(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        for key, value in node.items():
            if key not in ("name", "description"):
                yield key
                yield from _texts(value)
    elif isinstance(node, list):
        for item in node:
            yield from _texts(item)
    elif isinstance(node, str):
        yield node
