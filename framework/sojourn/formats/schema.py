"""The JSON Schema of model files."""

from __future__ import annotations

import json
from importlib import resources
from typing import Any

from sojourn.base import files


def schema(*, output: files.FilePath | None = None, overwrite: bool = False) -> dict[str, Any]:
    """The JSON Schema with which an editor completes and checks model files. With `output` it is also written there."""
    text = resources.files("sojourn.formats").joinpath("model.schema.json").read_text("utf-8")
    if output is not None:
        files.write(output, text, overwrite)
    return dict(json.loads(text))
