"""Every release must read files of format 1. The files in format_1/ are frozen: add to them, but never edit one.

The comment at the top of each derives its values. Those of chain.json are of a cycle at the rates 1, 2 and 4.
"""

import hashlib
import math
from pathlib import Path

import pytest

import sojourn as sj

FOLDER = Path(__file__).with_name("format_1")
Q = -math.expm1(-1)
FROZEN = {
    "chain.json": ("ebfc8f5e", {"availability": 6 / 7, "mttf": 1.5}),
    "components.yaml": ("cf33a169", {"availability": 0.8, "backlog": 0.2}),
    "core.yaml": ("c20c2836", {"availability": 10 / 11, "mttf": 100, "stock": 1, "delays": 0.25, "cost": 2.25}),
    "kernels.yaml": ("3b3689e7", {"availability": 100 * Q / (100 + 10 * Q)}),
    "standby.yaml": ("1ce3c9d9", {"availability": 0.8}),
}


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize("path", sorted(FOLDER.iterdir()), ids=lambda path: path.name)
def test_it_still_opens_and_means_the_same(path):
    digest, expected = FROZEN[path.name]
    assert hashlib.sha256(path.read_text("utf-8").encode()).hexdigest().startswith(digest), "the file was edited"
    assert sj.solve(path, measures=list(expected)).measures == pytest.approx(expected)
