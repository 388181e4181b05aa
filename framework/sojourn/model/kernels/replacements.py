"""Replacements: the unit is renewed at an age, in blocks, or at its n-th visit or failure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sojourn.base.errors import InputError, Place, quote, unknown
from sojourn.model import document as doc
from sojourn.model.kernels import formulas as f
from sojourn.model.kernels.draft import Formula, Outcome, names
from sojourn.model.kernels.inspections import Inspection
from sojourn.model.kernels.options import Options
from sojourn.model.kernels.repairs import Repair
from sojourn.model.kernels.unit import Span, Unit, events

POLICIES = ("at_age", "every", "at_visit", "at_failure")
KEYS = (*POLICIES, "during", "of", "restart_on", "takes", "to", "set", "event", "reset")
_ONLY = {"during": ("at_age", "every"), "of": ("at_visit", "at_failure"), "restart_on": ("at_age", "at_failure")}


class Replacement:
    def __init__(
        self,
        unit: Unit,
        name: str,
        node: Any,
        place: Place,
        inspections: Mapping[str, Inspection],
        repairs: Mapping[str, Repair],
    ) -> None:
        self.unit, self.place, self.options = unit, place, (options := Options(unit, name, node, place, KEYS))
        self.policy = options.one_of(*POLICIES) or ""
        if not self.policy:
            raise InputError("it does not say when to replace.", f"Add one of: {', '.join(POLICIES)}.", place)
        for key, policies in _ONLY.items():
            if key in options and self.policy not in policies:
                cause = f"{quote(key)} does not go with {quote(self.policy)}."
                raise options.error(key, cause, f"It belongs with {' or '.join(policies)}.")
        self.when = (options.formula if self.policy in ("at_age", "every") else options.ordinal)(self.policy)
        if self.when.tree == f.ZERO:
            raise options.error(self.policy, f"{quote(self.policy)} is 0.", "Make it positive.")
        self.repairs: list[Repair] = []
        if self.policy == "at_visit":
            chosen = self._chosen("inspection", inspections)
            if len(chosen) > 1:
                raise InputError("it is not clear whose visits count.", "Name one inspection under 'of'.", place)
            chosen[0].final.append((self.when.tree, self._begin))
            self.during = chosen[0].during
        elif self.policy == "at_failure":
            self.repairs = self._chosen("repair", repairs)
            self.during = tuple(repair.state for repair in self.repairs)
        else:
            self.during = unit.during(options, required=self.policy == "at_age")
        # A failure must have a state to be counted in, even if the replacement that it brings takes no time.
        timed = options.formula("takes").tree != f.ZERO or self.policy == "at_failure"
        self.stops = unit.add_stops(options, self.during) if timed else {}
        self.own_events = options.by_state("event", self.during)
        unit.define(options.dotted("replacing"), f.any_of(self.stops.values()), place)
        if self.repairs:
            self._count_failures()

    def _chosen(self, kind: str, known: Mapping[str, Any]) -> list[Any]:
        if not known:
            cause = f"{quote(self.policy)} needs an entry under '{kind}s', and there is none."
            raise self.options.error(self.policy, cause, f"Declare the {kind}.")
        listed = names(self.options.given.get("of"), self.options.at("of"))
        for name in listed:
            if name not in known:
                raise unknown(kind, name, known, doc.located(name, self.place))
        return [known[name] for name in dict.fromkeys(listed or known)]

    def _count_failures(self) -> None:
        unit, options, last = self.unit, self.options, f.minus(self.when.tree, f.ONE)
        count = unit.add_variable(options.dotted("failures"), last, self.when.place)
        unit.spans.append(Span(None, variables=(count,), events=unit.restart_events(options)))
        counts = f.ONE if "of" in options else unit.failure() or f.ONE
        self.reached = f.both((">=", f.name(count), last), counts)
        more = f.choose(counts, f.call("min", f.total(f.name(count), f.ONE), last), f.name(count))
        for repair in self.repairs:
            repair.counts[count] = Formula(more, self.place)

    def write(self) -> None:
        unit, options, place = self.unit, self.options, self.place
        stages = unit.within(self.during)
        if self.policy == "at_age":
            restart = unit.restart_events(options)
            unit.ages.append(unit.timer(options.dotted("age"), self.when, stages, self.stops.values(), events=restart))
            self._start(f.ONE, unit.ages[-1])
        elif self.policy == "every":
            self._start(f.ONE, clock := unit.add_clock(options.dotted("interval"), self.when))
            if due := unit.calendar(options, clock, stages, self.stops.values(), Outcome()):
                self._start(f.equals(due, 1), None, {due: Formula(f.ZERO, place)})
        elif self.policy == "at_failure":
            self._start(self.reached, None)
        if self.stops:
            clock = unit.add_clock(options.dotted("duration"), options.formula("takes"))
            for state in self.during:
                for stage in unit.stages[state]:
                    outcomes = [replace(each, state=each.state or unit.states[stage]) for each in self._results(state)]
                    unit.fire([self.stops[stage]], outcomes, place, f.ONE, clock=clock)

    def _start(self, when: Any, clock: str | None, assignments: Mapping[str, Formula] | None = None) -> None:
        for state in self.during:
            for stage in self.unit.stages[state]:
                outcomes = [outcome.adding(assignments) for outcome in self._begin(state, stage)]
                self.unit.fire([stage], outcomes, self.place, when, clock=clock)

    def _begin(self, state: str, stage: str) -> tuple[Outcome, ...]:
        return (Outcome(self.stops[stage]),) if self.stops else self._results(state)

    def _results(self, state: str) -> tuple[Outcome, ...]:
        options = self.options
        found = self.unit.results(options, options.given.get("to"), self.own_events.get(state), "to")
        return tuple(self.unit.renewing(each, options).adding(events=events(options, "done", state)) for each in found)
