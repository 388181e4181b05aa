"""Published models, one folder a paper.

Any folder here that holds a model.yaml is an entry, named after the folder with hyphens for underscores. This module
only finds them and imports nothing of theirs, so that solving an entry costs no more than solving a file.
"""

from __future__ import annotations

from pathlib import Path


def folders() -> dict[str, Path]:
    """The folder of each entry, by name, in alphabetical order."""
    found = (model.parent for root in __path__ for model in Path(root).glob("*/model.yaml"))
    return dict(sorted((folder.name.replace("_", "-"), folder) for folder in found))
