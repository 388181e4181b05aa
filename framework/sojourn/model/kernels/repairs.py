"""Repairs: a state is left after a delay and a spell of work, which may be interrupted."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sojourn.base.errors import Place, unknown
from sojourn.model.kernels import formulas as f
from sojourn.model.kernels.draft import Formula, Outcome
from sojourn.model.kernels.options import Options
from sojourn.model.kernels.unit import Unit

KEYS = ("takes", "to", "delay", "interruptions", "set", "event", "reset", "crew", "priority")
INTERRUPTION_KEYS = ("rate", "recovery", "memory")


class Repair:
    def __init__(self, unit: Unit, state: str, node: Any, place: Place) -> None:
        if state not in unit.declared:
            raise unknown("state", state, unit.declared, place)
        if isinstance(node, str):
            node = type(unit.document)({"takes": node})
        self.unit, self.state, self.options = unit, state, (options := Options(unit, state, node, place, KEYS))
        options.require("takes", "exponential(mean=8)")
        options.only_with("crew", "priority")
        self.interruptions = None
        if "interruptions" in options:
            given = options.given["interruptions"]
            self.interruptions = Options(unit, state, given, options.at("interruptions"), INTERRUPTION_KEYS)
            self.interruptions.require("rate", "0.01")
            self.interruptions.require("recovery", "exponential(mean=4)")
        self.counts: dict[str, Formula] = {}  # what finishing sets, for replacements that count failures
        self.clocks: list[str] = []
        stages = ["waiting"] * ("delay" in options) + ["repairing"] + ["interrupted"] * bool(self.interruptions)
        self.stages = {stage: str(options.dotted(stage)) for stage in stages}
        if len(stages) > 1:
            unit.split(state, self.stages.values(), place)
        else:
            unit.define(self.stages["repairing"], f.name(state), place)
            self.stages["repairing"] = state

    def write(self) -> None:
        unit, options, working = self.unit, self.options, self.stages["repairing"]
        to_work = Outcome(unit.states[working])
        if "delay" in options:
            self._stage(
                "delay", options.formula("delay"), "waiting", [to_work.adding(events=[options.dotted("start")])]
            )
        results = unit.results(options, options.given.get("to"), options.given.get("event"), "to")
        done = [outcome.adding(self.counts, [options.dotted("done")]) for outcome in results]
        resumes = self.interruptions and self.interruptions.choice("memory", ("resume", "restart")) == "resume"
        clock = self._stage("work", options.formula("takes"), "repairing", done, *["interrupted"] * bool(resumes))
        if resumes:
            unit.clocks[clock] = replace(unit.clocks[clock], resume=True)
        if self.interruptions:
            held = Outcome(unit.states[self.stages["interrupted"]], events=(options.dotted("interruption"),))
            rate = self.interruptions.formula("rate")
            unit.fire([working], [held], self.interruptions.place, f.ONE, rate=rate)
            self._stage("recovery", self.interruptions.formula("recovery"), "interrupted", [to_work])

    def _stage(self, word: str, law: Formula, stage: str, outcomes: list[Outcome], *paused: str) -> str:
        clock = self.unit.timer(self.options.dotted(word), law, [self.stages[each] for each in (stage, *paused)])
        self.unit.fire([self.stages[stage]], outcomes, self.options.place, f.ONE, clock=clock)
        self.clocks.append(clock)
        return clock
