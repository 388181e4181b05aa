"""Kernels and components are sections of a document that expand to core sections."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sojourn.model.document import Section

KERNELS = ("inspections", "repairs", "replacements")
SYSTEM = ("units", "components", "crews", "standby", "common_causes")
SECTIONS = (*KERNELS, *SYSTEM)


def expanded(document: Section, parameters: Mapping[str, Any]) -> Section:
    """A document with only core sections that means the same. `document` is left as it is.

    The result may add parameters after the declared ones. Looking a value up in `parameters` is noted: the
    expansion is done again when that value changes, and is otherwise shared by all settings of the parameters.
    """
    if not any(key in document for key in SECTIONS):
        return document
    if any(document.get(key) for key in SYSTEM):
        from sojourn.model.components.system import System

        return System(document, parameters).draft.finished(SECTIONS)
    from sojourn.model.kernels.assembly import assembled

    return assembled(document, parameters).finished(SECTIONS)
