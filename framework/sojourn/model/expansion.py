"""Kernels and components are sections of a document that expand to core sections."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sojourn.model.document import Section

KERNELS = ("inspections", "repairs", "replacements")
SECTIONS: tuple[str, ...] = KERNELS


def expanded(document: Section, parameters: Mapping[str, Any]) -> Section:
    """A document with only core sections that means the same. `document` is left as it is.

    The result may add parameters after the declared ones. Looking a value up in `parameters` is noted: the
    expansion is done again when that value changes, and is otherwise shared by all settings of the parameters.
    """
    if not any(key in document for key in SECTIONS):
        return document
    from sojourn.model.kernels.assembly import assembled

    return assembled(document, parameters)[0].finished(SECTIONS)
