"""Lets models and results show themselves in a notebook without knowing the views."""

from __future__ import annotations

from collections.abc import Callable

renderers: dict[str, Callable[[object], str | None]] = {}
"""By format, 'html' or 'text'. The package's top level fills this in."""


class Displayable:
    def _repr_html_(self) -> str | None:
        return renderers["html"](self)

    def __str__(self) -> str:
        return renderers["text"](self) or repr(self)
