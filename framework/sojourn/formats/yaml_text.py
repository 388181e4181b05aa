"""YAML (and so JSON) to a document and back.

Only the structure of YAML is used. Scalars stay text, tags are refused, and so nothing in a file can name a
Python object or another file.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from sojourn.base import limits
from sojourn.base.errors import InputError, Place, quote
from sojourn.model.document import Items, Section, Text

# Inside {...} and [...] YAML would split `uniform(1, 2)` at the comma, so what stands in round brackets is
# hidden from it behind private-use characters.
_HIDE = str.maketrans(",[]", "\ue0f0\ue0f1\ue0f2")
_SHOW = str.maketrans("\ue0f0\ue0f1\ue0f2", ",[]")
_BRACKETS = re.compile(r"""[()\n{}"']|: """)


def read_yaml(text: str, file: str | None) -> Any:
    try:
        return _Builder(YAML(typ="base", pure=True).parse(_protected(text)), file).document()
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or getattr(error, "reason", None) or "it is not well formed"
        raise InputError(
            f"this is not valid YAML: {problem}.",
            "Check the indentation and the brackets here and just above.",
            Place(file, mark.line + 1 if mark else None),
        ) from None


def _protected(text: str) -> str:
    pieces, done, start, depth = [], 0, 0, 0
    for match in _BRACKETS.finditer(text):
        if match.group() == "(":
            start, depth = start if depth else match.start(), depth + 1
        elif match.group() == ")" and depth == 1:
            pieces += [text[done:start], text[start : match.end()].translate(_HIDE)]
            done, depth = match.end(), 0
        else:
            depth = depth - 1 if match.group() == ")" and depth else 0
    return "".join(pieces) + text[done:]


class _Builder:
    def __init__(self, stream: Iterator[Any], file: str | None) -> None:
        self.stream, self.file, self.count = stream, file, 0
        self.anchors: dict[str, tuple[Any, int]] = {}

    def document(self) -> Any:
        found = [
            self.node(next(self.stream), 0) for event in self.stream if isinstance(event, events.DocumentStartEvent)
        ]
        found = [each for each in found if each is not None]
        if len(found) > 1:
            raise InputError("the file holds more than one document.", "Remove the line '---'.", found[1].place)
        return found[0] if found else None

    def node(self, event: Any, depth: int) -> Any:
        place, before = Place(self.file, event.start_mark.line + 1), self.count
        if depth > limits.NESTING:
            raise InputError(f"the file is nested more than {limits.NESTING} deep.", "Flatten it.", place)
        result: Any
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(f"the alias {quote(event.anchor)} has no anchor before it.", "Define it first.", place)
            result, size = self.anchors[event.anchor]
            self.add(size, place)
            return result
        self.add(1, place)
        if event.tag is not None:
            raise InputError(
                f"YAML tags such as {quote(event.tag)} are not allowed.", "Remove it; write 'not' for !.", place
            )
        if isinstance(event, events.ScalarEvent):
            empty = not event.style and event.value in ("", "~", "null")
            result = None if empty else Text.at(event.value.translate(_SHOW), place)
        else:
            result = self.mapping(depth) if isinstance(event, events.MappingStartEvent) else Items(self.members(depth))
            result.place = place
        if event.anchor:
            self.anchors[event.anchor] = result, self.count - before
        return result

    def add(self, values: int, place: Place) -> None:
        self.count += values
        if self.count > limits.VALUES:
            cause = f"the file holds more than {limits.VALUES:,} values once its aliases are expanded."
            raise InputError(cause, "Use variables or components instead of writing everything out.", place)

    def members(self, depth: int) -> Iterator[Any]:
        while not isinstance(event := next(self.stream), events.CollectionEndEvent):
            yield self.node(event, depth + 1)

    def mapping(self, depth: int) -> Section:
        section, merged = Section(), Section()
        while not isinstance(event := next(self.stream), events.CollectionEndEvent):
            key, value = self.node(event, depth + 1), self.node(next(self.stream), depth + 1)
            if not isinstance(key, Text):
                raise InputError(
                    "a key must be a name.", "Put it in quotes.", Place(self.file, event.start_mark.line + 1)
                )
            if key in section:
                first = next(other for other in section if other == key)
                cause = f"the key {quote(key)} is given twice, first on line {getattr(first, 'place', key.place).line}."
                raise InputError(cause, "Remove one of them.", key.place)
            sources = value if isinstance(value, list) else [value]
            if key == "<<" and not event.style and all(isinstance(source, Section) for source in sources):
                for source in reversed(sources):
                    merged.update(source)
            else:
                section[key] = value
        merged.update(section)
        return merged


def write_yaml(sections: dict[str, Any]) -> str:
    """Plain data as YAML, in the layout that people use: short things on one line."""
    from ruamel.yaml.comments import CommentedMap, CommentedSeq

    def styled(value: Any, depth: int) -> Any:
        node: Any
        if isinstance(value, dict):
            node = CommentedMap((key, styled(item, depth + 1)) for key, item in value.items())
        elif isinstance(value, list):
            node = CommentedSeq(styled(item, depth + 1) for item in value)
        else:
            return value
        names = isinstance(value, list) and not any(isinstance(item, dict | list) for item in value)
        if names or (depth > 1 and len(repr(value)) < 110):
            node.fa.set_flow_style()
        return node

    writer, output = YAML(pure=True), io.StringIO()
    writer.width = 1_000_000
    writer.indent(mapping=2, sequence=4, offset=2)
    writer.dump(styled(sections, 0), output)
    return output.getvalue()
