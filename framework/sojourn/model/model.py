"""The model as users hold it."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from sojourn.base.display import Displayable
from sojourn.base.errors import InputError, Place, quote, unknown
from sojourn.model import document as doc
from sojourn.model import expansion, reading
from sojourn.model.core import Core, shares
from sojourn.model.document import Section
from sojourn.model.expressions import Expression, Scope
from sojourn.model.parameters import evaluate, parameter_scope, read_parameters

_KEPT_EXPANSIONS = 64


class Model(Displayable):
    """States, clocks and transitions, declared with the same words as in a model file. Immutable.

    Each keyword is a section of the file: `Model(states=["up", "down"], up="up", transitions=[...])`. Wherever
    a file has an expression, give a number, text, a distribution, or a formula in `Parameter` symbols.
    """

    _document: Section  # as declared, with any parameters that were set since
    _declared: dict[str, Expression]  # its parameters
    _values: dict[str, Any]  # of all parameters, with those that the expansion adds
    _expansion: _Expansion
    _expansions: list[_Expansion]  # shared by the models that differ only in their parameters

    def __init__(self, /, **sections: Any) -> None:
        symbols: dict[str, Any] = {}
        document = doc.adopt({key: value for key, value in sections.items() if value is not None}, parameters=symbols)
        if symbols:
            given = doc.section(document.get("parameters"), Place(what="parameters"))
            own = {name: value for name, value in given.items() if value != name or name not in symbols}
            first = {name: value for name, value in symbols.items() if name not in own}
            document["parameters"] = doc.adopt(_in_order(first | own))
        self._read(document)

    @classmethod
    def _of(cls, document: Section) -> Model:
        model = object.__new__(cls)
        model._read(document)
        return model

    def _read(self, document: Section) -> None:
        place = Place(document.place.file)
        reading.check_format(doc.section(document, place))
        doc.section(document, place, (*reading.SECTIONS, *expansion.SECTIONS))
        for key in reading.LABELS:
            if not isinstance(document.get(key), str | None):
                doc.text(document[key], place.about(key), "text")
        self.__dict__.update(_expansions=[])
        self._settle(document, read_parameters(document.get("parameters"), place))
        self._check_constants()

    def _settle(self, document: Section, declared: dict[str, Expression]) -> None:
        values = evaluate(declared, {})
        found = next((known for known in self._expansions if known.fits(values)), None)
        if found is None:
            found = _Expansion.of(document, values)
            self._expansions[:] = [found, *self._expansions[: _KEPT_EXPANSIONS - 1]]
        values = evaluate(found.added, values) if found.added else values
        self.__dict__.update(_document=document, _declared=declared, _values=values, _expansion=found)

    @property
    def _core(self) -> Core:
        return self._expansion.core

    def _condition(self, condition: Any, what: str) -> Expression:
        """A further condition on this model's states, as a user wrote it."""
        return self._expansion.scope.condition(doc.adopt(condition), Place(what=what))

    def _check_constants(self) -> None:
        """Refuse the faults that no setting of the parameters could mend."""
        core, values = self._core, self._values
        if not any(branch.probability and branch.probability.parameters for branch in core.initial):
            core.start(values)
        for clock in core.clocks:
            if not clock.law.reads and not clock.law.parameters:
                clock.law.lifetime(values)
        for rule in core.rules:
            if rule.rate and not rule.rate.reads and not rule.rate.parameters:
                rule.checked_rate(values)
            if not any(b.probability and (b.probability.reads or b.probability.parameters) for b in rule.branches):
                shares(rule.branches, values, rule.place)

    @property
    def name(self) -> str:
        return str(self._document.get("name") or "")

    @property
    def description(self) -> str:
        return str(self._document.get("description") or "")

    @property
    def time_unit(self) -> str:
        return str(self._document.get("time_unit") or "")

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The value of each parameter: a number, a distribution or a tuple."""
        return MappingProxyType({name: _python(self._values[name]) for name in self._declared})

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the graph's nodes, with those that kernels add."""
        return self._core.states

    @property
    def events(self) -> tuple[str, ...]:
        return self._core.events

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the built-in measures and of the model's own."""
        return tuple(self._core.measures.formulas)

    def with_parameters(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Model:
        """The same model with other values, which parameters derived from them follow.

        A value is a number, a distribution or the text of an expression. The name of a clock swaps its distribution.
        """
        if not isinstance(values, Mapping | None):
            raise InputError(f"expected a mapping of parameters to values, not {quote(values)}.")
        document, declared = copy.copy(self._document), dict(self._declared)
        written = document["parameters"] = copy.copy(document.get("parameters") or Section())
        clocks = document.get("clocks") or Section()
        swapped = False
        for name, value in {**(values or {}), **named}.items():
            name = getattr(name, "name", name)
            place = Place(what=f"the value given for {quote(name)}")
            node = doc.adopt(value, place)
            if name in declared:
                written[name] = node
                if isinstance(value, float | int) and np.isfinite(float(node) if node[-1].isdigit() else np.nan):
                    declared[name] = Expression(("number", float(value)), place)
                else:
                    earlier = list(declared)[: list(declared).index(name)]
                    declared[name] = parameter_scope(earlier, declared).value(node, place)
            elif name in clocks:
                whole = isinstance(clocks[name], Section) and not isinstance(node, Section)
                clocks = document["clocks"] = doc.adopt(
                    {**clocks, name: {**clocks[name], "distribution": node} if whole else node}
                )
                swapped = True
            else:
                raise unknown("parameter", name, [*declared, *clocks], Place(document.place.file))
        if not written:
            del document["parameters"]
        if swapped:
            return self._of(document)
        model = object.__new__(type(self))
        model.__dict__.update(_expansions=self._expansions)
        model._settle(document, declared)
        return model

    def to_dict(self) -> dict[str, Any]:
        """The sections as plain data, a copy to edit: `Model(**model.to_dict()) == model`."""
        sections = {key: value for key, value in self._document.items() if value is not None or key in ("up", "failed")}
        return {"format": reading.FORMAT, **doc.plain(sections)} | {"format": reading.FORMAT}

    def to_networkx(self) -> Any:
        """A `networkx.MultiDiGraph` with a node for each state and an edge for each way between two."""
        from sojourn.model.graphs import to_networkx

        return to_networkx(self)

    @classmethod
    def from_networkx(cls, graph: Any, /, **sections: Any) -> Model:
        """The model of a directed graph whose edges have a transition's keys, such as `rate` or `after`."""
        from sojourn.model.graphs import from_networkx

        return cls(**from_networkx(graph) | sections)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        mine, theirs = self.to_dict(), other.to_dict()
        return mine == theirs and list(mine.get("clocks", ())) == list(theirs.get("clocks", ()))

    def __hash__(self) -> int:
        return hash((self.name, self.states))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a model cannot be changed; use with_parameters(), or edit to_dict() into a new Model")

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._document,)

    def __repr__(self) -> str:
        core = self._core
        sizes = f"{len(core.states)} states, {len(core.variables)} variables, {len(core.rules)} transitions"
        return f"<Model {self.name!r}: {sizes}>" if self.name else f"<Model: {sizes}>"


def expand(model: Model) -> Model:
    """The same model with its kernels and components written out as states, clocks and transitions."""
    document = copy.copy(model._expansion.document)
    if model._declared:
        document["parameters"] = doc.adopt({**document["parameters"], **model._document["parameters"]})
    return Model._of(document)


@dataclass(frozen=True)
class _Expansion:
    read: dict[str, Any]  # the parameters whose values shaped it
    document: Section
    added: dict[str, Expression]
    core: Core
    scope: Scope

    @classmethod
    def of(cls, declared: Section, values: dict[str, Any]) -> _Expansion:
        watched = _Watched(values)
        document = expansion.expanded(declared, watched)
        added = read_parameters(document.get("parameters"), Place(declared.place.file), values)
        return cls(watched.read, document, added, *reading.read_core(document, [*values, *added]))

    def fits(self, values: dict[str, Any]) -> bool:
        return all(type(values[name]) is type(value) and values[name] == value for name, value in self.read.items())


class _Watched(Mapping[str, Any]):
    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values
        self.read: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        return self.read.setdefault(name, self._values[name])

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def _python(value: Any) -> Any:
    return (
        tuple(map(_python, value))
        if isinstance(value, tuple)
        else float(value)
        if isinstance(value, np.generic)
        else value
    )


def _in_order(parameters: dict[str, Any]) -> dict[str, Any]:
    """Symbols are met in any order; put each after those that it uses."""
    from sojourn.model.expressions import tree_of
    from sojourn.model.parsing import walk

    ordered: dict[str, Any] = {}

    def place(name: str, depth: int) -> None:
        if name in parameters and name not in ordered and depth <= min(len(parameters), 200):
            for node in walk(tree_of(doc.adopt(parameters[name]), Place(what=f"parameter {quote(name)}"))):
                if node[0] == "name" and node[1] != name:
                    place(node[1], depth + 1)
            ordered.setdefault(name, parameters[name])

    for name in parameters:
        place(name, 0)
    return ordered
