"""Model files, in YAML or JSON."""

from __future__ import annotations

import json
import os
from typing import Any

from sojourn.base import files, limits
from sojourn.base.errors import InputError, Place, quote
from sojourn.distributions.distribution import Distribution
from sojourn.formats.text import decode
from sojourn.formats.yaml_text import read_yaml, write_yaml
from sojourn.model.document import Section
from sojourn.model.model import Model


def read_model(path: files.FilePath) -> Model:
    name = os.fspath(path)
    return model_of_text(decode(files.read_bytes(path, limits.FILE_BYTES), Place(name)), name)


def model_of_text(text: str, name: str | None = None) -> Model:
    document = read_yaml(text, name)
    if not isinstance(document, Section):
        cause = "the file is empty." if document is None else "this is not a model: it has no keys such as 'states'."
        raise InputError(cause, "Run 'sojourn new' for a file to start from.", Place(name))
    return Model._of(document)


def text_of_model(model: Model, as_json: bool = False) -> str:
    sections = model.to_dict()
    _require_portable(sections)
    return json.dumps(sections, indent=2, ensure_ascii=False) + "\n" if as_json else write_yaml(sections)


def save(model: Model, path: files.FilePath, *, overwrite: bool = False) -> None:
    """Write the model to a file that loads back equal: JSON if the name ends in .json, otherwise YAML."""
    files.write(path, text_of_model(model, os.fspath(path).lower().endswith(".json")), overwrite)


def _require_portable(value: Any) -> None:
    if isinstance(value, Distribution):
        raise InputError(
            f"{quote(value)} is defined by Python code, which a model file cannot hold.",
            "Use one of the built-in distributions, or one that scipy.stats has by name.",
        )
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _require_portable(item)
