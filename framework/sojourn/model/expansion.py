"""Kernels and components are sections of a document that expand to core sections."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sojourn.model.document import Section

SECTIONS: tuple[str, ...] = ()


def expanded(document: Section, parameters: Mapping[str, Any]) -> Section:
    """A document with only core sections that means the same. `document` is left as it is.

    The result may add parameters after the declared ones. Looking a value up in `parameters` is noted: the
    expansion is done again when that value changes, and is otherwise shared by all settings of the parameters.
    """
    return document
