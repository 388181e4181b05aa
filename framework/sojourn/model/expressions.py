"""Expressions whose names have been given their meaning."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.base import limits
from sojourn.base.errors import InputError, Place, SojournError, quote, unknown
from sojourn.distributions.constructors import CONSTRUCTORS, check_call, deterministic
from sojourn.distributions.distribution import Distribution, written
from sojourn.model import document
from sojourn.model.evaluation import ELEMENTARY, EXTREMES, NODE, TAILS, Function, Values, compiled, number, truth
from sojourn.model.parsing import Tree, children, hint, parse, rebuilt, too_deep, unparse, walk

AVERAGES = ("probability", "mean", "frequency", "entries")
"""The functions that only a measure may use."""

_CONSTANTS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Expression:
    tree: Tree
    place: Place = field(compare=False)

    def __str__(self) -> str:
        return unparse(self.tree)

    @cached_property
    def function(self) -> Function:
        """The bare closure, for callers that silence floating-point warnings and place errors themselves."""
        return compiled(self.tree)

    @cached_property
    def parameters(self) -> frozenset[str]:
        return frozenset(node[1] for node in walk(self.tree) if node[0] == "parameter")

    @cached_property
    def reads(self) -> frozenset[str]:
        """The variables that the value depends on, and NODE if it depends on the graph's node."""
        return frozenset(NODE if n[0] == "state" else n[1] for n in walk(self.tree) if n[0] in ("state", "variable"))

    @cached_property
    def complement(self) -> Expression | None:
        """One minus this probability, if there is a form of it that does not cancel."""
        tree = self.tree
        if tree[0] == "call" and tree[1] in TAILS:
            return Expression(("call", "sf" if tree[1] == "cdf" else "cdf", *tree[2:]), self.place)
        if tree[0] == "+" and len(tree) == 3 and tree[1] == ("number", 1) and tree[2][0] == "negative":
            return Expression(tree[2][1], self.place)
        return None

    def __call__(self, values: Values) -> Any:
        return self._as(lambda value: value, values)

    def numbers(self, values: Values) -> Any:
        """A float, or an array of them. NaN where it is undefined."""
        return self._as(number, values)

    def truths(self, values: Values) -> Any:
        """A boolean, or an array of them. Where it is undefined somewhere, floats with NaN instead."""
        return self._as(truth, values)

    def number(self, values: Values) -> float:
        """The value in one state, which must be finite."""
        value = float(self.numbers(values))
        if not math.isfinite(value):
            raise InputError(
                f"{quote(self)} is {'undefined' if math.isnan(value) else 'infinite'}.",
                "Look for a division by zero, an overflow, or the root or logarithm of a negative number.",
                self.place,
            )
        return value

    def whole(self, values: Values) -> int:
        value = self.number(values)
        if abs(value - round(value)) > 1e-9 or abs(value) > limits.VARIABLE_MAGNITUDE:
            raise InputError(
                f"{quote(self)} is {written(value)}, not a whole number up to 2^53.",
                "Round it with floor() or ceil().",
                self.place,
            )
        return round(value)

    def lifetime(self, values: Values) -> Distribution:
        """The value in one state as the law of a duration. A number is a fixed time."""
        value = self(values)
        law = value if isinstance(value, Distribution) else deterministic(self.number(values))
        if law._support[0] < 0:
            raise InputError(
                f"{quote(law)} can be negative, and a time cannot.",
                "Use a law on the positive numbers, or cut it off with truncated(..., low=0).",
                self.place,
            )
        return law

    def _as(self, convert: Callable[[Any], Any], values: Values) -> Any:
        try:
            with np.errstate(all="ignore"):
                return convert(self.function(values))
        except SojournError as error:
            raise error.at(self.place) from None


def tree_of(node: Any, place: Place) -> Tree:
    """The tree of a piece of a document: text, or a list of such pieces. Names are not looked up."""
    if isinstance(node, list):
        return ("list", *(tree_of(item, place) for item in node))
    text = document.text(node, place, "a number or an expression")
    try:
        return ("law", text.law) if text.law else parse(text)
    except InputError as error:
        raise error.at(document.located(node, place)) from None


class Scope:
    """The names that an expression may use, each with the tree that it stands for."""

    def __init__(self, kind: str, names: Mapping[str, Tree], elsewhere: Mapping[str, str] | None = None) -> None:
        """`elsewhere` gives, for names that exist but may not be used here, the advice to show."""
        self.kind, self.names, self.elsewhere = kind, dict(names), dict(elsewhere or {})

    def value(self, node: Any, place: Place) -> Expression:
        return self._expression(tree_of(node, place), node, place, False)

    def condition(self, node: Any, place: Place) -> Expression:
        """A list means any of its items, and text that is just a state's name needs no quotes."""

        def tree(item: Any) -> Tree:
            return ("name", item) if isinstance(item, str) and self._is_state(item) else tree_of(item, place)

        trees = [tree(item) for item in node] if isinstance(node, list) else [tree(node)]
        whole = ("or", *trees) if len(trees) > 1 else trees[0] if trees else ("number", 0.0)
        return self._expression(whole, node, place, True)

    def _expression(self, tree: Tree, node: Any, place: Place, logical: bool) -> Expression:
        place = document.located(node, place)
        try:
            resolved = self.resolve(tree, logical)
        except InputError as error:
            comma = "too many" in error.cause and isinstance(node, str) and "point" in hint(node)
            raise InputError(error.cause, f"{error.fix} {hint(node)}" if comma else error.fix, place) from None
        _check_size(resolved, place)
        return Expression(resolved, place)

    def _is_state(self, name: str) -> bool:
        return self.names.get(name, ("",))[:2] == ("state", name)

    def resolve(self, tree: Tree, logical: bool = False) -> Tree:
        kind = tree[0]
        if kind == "number" and logical and self._is_state(written(tree[1])):
            return self.names[written(tree[1])]  # with states named 0 and 1, `up: 0 or 1` means those
        if kind == "name":
            return self._meaning(tree[1])
        if kind == "call":
            return self.call(tree[1].lower(), tree)
        if kind == "if":
            return ("if", self.resolve(tree[1], True), self.resolve(tree[2], logical), self.resolve(tree[3], logical))
        return rebuilt(tree, lambda child: self.resolve(child, kind in ("and", "or", "not")))

    def _meaning(self, name: str) -> Tree:
        if name in self.names:
            return self.names[name]
        if name in self.elsewhere:
            raise InputError(f"{quote(name)} cannot be used here.", self.elsewhere[name])
        if name.lower() in _CONSTANTS:
            return ("number", _CONSTANTS[name.lower()])
        if name.lower() in ("inf", "infinity", "nan"):
            raise InputError(f"{quote(name)} is not a finite number.", "For 'never', use a rate of 0 or a guard.")
        raise unknown(self.kind, name, self.names)

    def call(self, name: str, tree: Tree) -> Tree:
        keywords, arguments = tuple(word.lower() for word in tree[2]), children(tree)
        if name in CONSTRUCTORS:
            check_call(name, len(arguments) - len(keywords), keywords)
        elif name == "scipy":
            if len(arguments) == len(keywords) or arguments[0][0] != "name" or set(keywords) - {"loc", "scale"}:
                raise InputError(
                    "these are not the arguments of scipy().", "Write scipy(name, shapes..., loc=, scale=)."
                )
            name, arguments = f"scipy.{arguments[0][1]}", arguments[1:]
        elif name in ELEMENTARY or name in TAILS or name in EXTREMES:
            wanted = 1 if name in ELEMENTARY else 2 if name in TAILS else max(len(arguments), 1)
            if keywords or len(arguments) != wanted:
                usage = "x" if name in ELEMENTARY else "distribution, x" if name in TAILS else "a, b, ..."
                raise InputError(f"{name} has too few or too many arguments.", f"Write {name}({usage}).")
        elif name in AVERAGES:
            raise InputError(f"{name}() cannot be used here.", "It belongs in a measure, and not inside another such.")
        else:
            raise unknown("function", tree[1], [*CONSTRUCTORS, *ELEMENTARY, *EXTREMES, *TAILS, *AVERAGES])
        return ("call", name, keywords, *map(self.resolve, arguments))


def _check_size(tree: Tree, place: Place) -> None:
    """Definitions are written out where they are used, so a few lines could stand for a huge tree."""
    level: Iterable[Tree] = [tree]
    nodes = 0
    for _ in range(limits.EXPRESSION_DEPTH + 2):
        below: list[Tree] = []
        for node in level:
            below.extend(children(node))
            if nodes + len(below) > limits.EXPRESSION_NODES:
                raise too_deep().at(place)
        if not below:
            return
        level, nodes = below, nodes + len(below)
    raise too_deep().at(place)
