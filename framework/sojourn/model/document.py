"""A model as it was declared: nested sections, lists and text, each knowing where it came from.

Every scalar is text. What a piece of text means is settled by where it stands, so that `1e-6` is a number and
`on` a name without any guessing. An empty value is None.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sojourn.base import limits
from sojourn.base.errors import InputError, Place, quote, unknown
from sojourn.distributions.distribution import Distribution, written

NOWHERE = Place()


class Text(str):
    place: Place = NOWHERE
    law: Distribution | None = None  # a Python object that text cannot describe
    implied: bool = False  # made up by a kernel, so no warning is due if it is never used

    @classmethod
    def at(cls, text: str, place: Place, implied: bool = False) -> Text:
        result = cls(text)
        result.place, result.implied = place, implied
        return result


class Section(dict[str, Any]):
    place: Place = NOWHERE


class Items(list[Any]):
    place: Place = NOWHERE


class Declarable:
    """A Python object that stands for a piece of a document."""

    def _declared(self, parameters: dict[str, Any]) -> Any:
        """What a file would say instead. Adds the parameters that it mentions to `parameters`."""
        raise NotImplementedError


def adopt(value: Any, place: Place = NOWHERE, parameters: dict[str, Any] | None = None, depth: int = 0) -> Any:
    """A copy of Python data as a document. Whatever does not know its place is given `place`."""
    if depth > limits.NESTING:
        raise InputError(f"the model is nested more than {limits.NESTING} deep.", "Flatten it.", place)
    if value is None or isinstance(value, Text):
        return value
    parameters = {} if parameters is None else parameters
    if isinstance(value, Declarable):
        return adopt(value._declared(parameters), place, parameters, depth + 1)
    place = place_of(value, place)
    result: Section | Items
    if isinstance(value, Mapping):
        result = Section()
        for key, item in value.items():
            name = adopt("from" if isinstance(key, str) and key == "from_" else key, place, depth=depth + 1)
            if not isinstance(name, Text) or name in result:
                raise InputError(f"the key {quote(key)} is not a name, or is given twice.", "Rename it.", place)
            result[name] = adopt(item, name.place, parameters, depth + 1)
    elif isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        result = Items(adopt(item, place, parameters, depth + 1) for item in value)
    else:
        return _scalar(value, place)
    result.place = place
    return result


def _scalar(value: Any, place: Place) -> Text:
    if isinstance(value, bool | np.bool_):
        return Text.at("true" if value else "false", place)
    if isinstance(value, str):
        return Text.at(str.__str__(value), place)
    if hasattr(value, "__float__"):
        try:
            return Text.at(written(value), place)
        except (OverflowError, TypeError, ValueError):
            raise InputError("this is not a real number that can be computed with.", place=place) from None
    from sojourn.distributions.constructors import law

    try:
        known = law(value)
    except InputError as error:
        fix = error.fix or "A model holds numbers, text, lists, mappings, parameters and distributions."
        raise InputError(error.cause, fix, place) from None
    text = Text.at(repr(known), place)
    text.law = known if "<" in text else None
    return text


def plain(node: Any) -> Any:
    """A document as ordinary Python data, with numbers as numbers where nothing is lost by it."""
    if isinstance(node, dict):
        return {str(key): plain(value) for key, value in node.items()}
    if isinstance(node, list):
        return [plain(item) for item in node]
    if not isinstance(node, Text):
        return node
    if node in ("true", "false"):
        return node == "true"
    try:
        number = float(node)
    except ValueError:
        return node.law or str(node)
    if not np.isfinite(number) or written(number) != node:
        return str(node)
    return int(number) if node.lstrip("-").isdigit() and node != "-0" else number


def place_of(node: Any, otherwise: Place = NOWHERE) -> Place:
    place = node.place if isinstance(node, Text | Section | Items) else NOWHERE
    return otherwise if place == NOWHERE else place


def located(node: Any, parent: Place) -> Place:
    """The line of `node`, with the description of `parent`."""
    return place_of(node, parent).about(parent.what)


def section(node: Any, place: Place, keys: Collection[str] | None = None) -> Section:
    """`node` as a mapping, whose keys must be among `keys` if those are given."""
    if node is None:
        return Section()
    if not isinstance(node, Section):
        example = f"{{{next(iter(keys))}: ...}}" if keys else "name: value"
        raise InputError(f"expected a mapping, not {_shown(node)}.", f"Write {example}.", located(node, place))
    for key, value in node.items():
        if keys is not None and key not in keys:
            if value is None and key[:1].isdigit():
                raise InputError(
                    f"a comma splits the value before {quote(key)}.",
                    "Write decimals with a point (0.5, not 0,5), and no comma between thousands.",
                    located(key, place),
                )
            raise unknown("key", key, keys, located(key, place))
    return node


def items(node: Any) -> list[Any]:
    """`node` as a list: a single value is a list of one."""
    return [] if node is None else node if isinstance(node, list) else [node]


def text(node: Any, place: Place, kind: str = "a name") -> Text:
    if not isinstance(node, Text) or not node.strip():
        raise InputError(f"expected {kind}, not {_shown(node)}.", f"Write {kind} here.", located(node, place))
    return node


def flag(node: Any, place: Place) -> bool:
    word = "false" if node is None else text(node, place, "true or false").lower()
    if word not in ("true", "false", "yes", "no"):
        raise InputError(f"expected true or false, not {quote(node)}.", "Write true or false.", located(node, place))
    return word in ("true", "yes")


def _shown(node: Any) -> str:
    return "a mapping" if isinstance(node, dict) else "a list" if isinstance(node, list) else quote(node or "")
