"""Finding a model by file or by catalog name. The one door from the framework to the catalog."""

from __future__ import annotations

import os

from sojourn.base.errors import InputError, quote
from sojourn.base.files import FilePath
from sojourn.model.model import Model


def load(model: Model | FilePath) -> Model:
    """The model in a file (YAML or JSON), or the catalog's entry of that name."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"{quote(model)} is not a model.", "Give a Model, the path of a file or a catalog name.")
    from sojourn.formats.model_file import read_model

    return read_model(model)
