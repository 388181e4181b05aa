import pytest

import sojourn as sj
from tests.views.samples import AWKWARD, Page, awkward, bowl, pump

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")


@pytest.mark.parametrize(
    ("compute", "table", "picture"),
    [
        (pump, True, True),
        (lambda: sj.solve(pump()), True, True),
        (lambda: sj.transient(pump(), [1], measures="availability"), True, True),
        (lambda: sj.optimize(bowl(), minimize="cost", vary={"a": (0, 5)}), True, True),
        (lambda: sj.sweep(bowl(), over={"a": [1, 2]}, measures="cost"), True, True),
        (lambda: sj.fit([1, 2, 4, 8], family="exponential"), True, True),
        (lambda: sj.draw(pump()), False, True),
        (lambda: sj.embedded_chain(pump()), True, False),
        (sj.catalog, True, False),
        (lambda: sj.catalog("series-erlang"), False, False),
    ],
)
def test_each_has_its_tables_and_its_picture(compute, table, picture):
    page = Page(compute()._repr_html_())
    assert page.text.strip()
    assert ("table" in page.tags, "svg" in page.tags) == (table, picture)
    assert "style" not in page.tags  # it would restyle the whole notebook


def test_a_long_table_is_cut_and_says_so():
    page = Page(sj.sweep(bowl(), over={"a": "0..1:50"}, measures="cost")._repr_html_())
    assert "… 30 more" in page.texts


def test_names_stay_text_in_a_notebook_and_in_the_terminal(cli, tmp_path):
    model = awkward(AWKWARD)
    sj.save(model, tmp_path / "model.yaml")
    pages = [Page(each._repr_html_()) for each in (model, sj.solve(model))]
    assert not {"script", "title", "b"} & {tag for page in pages for tag in page.tags}
    printed = cli("solve", tmp_path / "model.yaml").out + str(model)
    for name in AWKWARD:
        assert f"{name}p" in pages[0].texts
        assert {f"{name}{letter}" for letter in "sem"} <= set(pages[1].texts)
        assert all(f"{name}{letter}" in printed for letter in "sepm")


def test_a_figure_shows_itself_without_pyplot():
    assert sj.plot(sj.solve(pump()))._repr_png_().startswith(b"\x89PNG")
