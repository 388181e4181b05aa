import math

import pytest

from sojourn_catalog.comparison import Figure, Finding, rounds_to


@pytest.mark.parametrize(
    ("value", "published", "matches"),
    [(0.39704, "0.3970", True), (0.39706, "0.3970", False), (0.39706, "0.397", True), (11723.4, "11723", True),
     (1.24e-5, "1.2e-5", True), (1.26e-5, "1.2e-5", False), (math.nan, "1", False)],
)  # fmt: skip
def test_the_last_printed_digit_sets_the_tolerance(value, published, matches):
    assert rounds_to(value, published) == matches


@pytest.mark.parametrize(
    ("values", "note", "status"),
    [
        ({"published": "1.0", "as_printed": 1.01, "model": 1.01}, "", "reproduced"),
        ({"published": "1.0", "as_printed": 1.01, "model": 1.02}, "", "unexplained"),
        ({"published": "1.0", "as_printed": 1, "corrected": 2, "model": 2}, "a misprint", "explained"),
        ({"published": "1.0", "as_printed": 1, "corrected": 2, "model": 2}, "", "unexplained"),
        ({"published": "1.0", "as_printed": 1, "corrected": 2, "model": 2.001}, "a misprint", "unexplained"),
        ({"published": "1.0", "as_printed": 3, "corrected": 2, "model": 2}, "a misprint", "unexplained"),
        ({"as_printed": 1, "model": 1 + 1e-12}, "", "reproduced"),
        ({"as_printed": 1, "model": 1 + 1e-6}, "a misprint", "unexplained"),
        ({"as_printed": 1, "corrected": 2, "model": 2}, "a misprint", "explained"),
        ({"as_printed": math.nan, "model": math.nan}, "", "unexplained"),
    ],
)
def test_the_status_is_computed_whatever_is_recorded(values, note, status):
    assert Finding([Figure("x", **values)], "explained", note).status == status


def test_a_chance_match_does_not_lift_its_row():
    lucky = Figure("x", published="1.0", as_printed=1, corrected=1, model=1)
    assert Finding([lucky, Figure("y", published="5", as_printed=1, model=1)], note="n").status == "unexplained"
