"""Expected values are the paper's 15 scenarios with scenarios 8 and 15 mended, and its tables."""

import re

import numpy as np
import pytest

import sojourn
from sojourn_catalog.comparison import rounds_to
from sojourn_catalog.delay_time_default import formulas
from tests.catalog.draws import SEEDS, scaled

NAME = "delay-time-default"
MEASURES = ("cost_rate", "availability", "mtbf")


def policy(seed):
    generator, model = np.random.default_rng(seed), sojourn.load(NAME)
    K, weak = generator.integers(1, 5), generator.uniform(0.1, 0.5)
    lives = [sojourn.weibull(shape=generator.uniform(1.5, 4), scale=generator.uniform(1, 2) * x) for x in (1, 6)]
    return model.with_parameters(
        scaled(generator, model),
        K=K,
        M=K + generator.integers(1, 6),
        p=generator.uniform(0, 1),
        delay_shape=(1, 0.6, 0.85, 1.5, 2.2, 3.5)[seed],
        defect_arrival=sojourn.mixture([weak, 1 - weak], lives),
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_long_run_indices_with_any_weibull_delay(seed):
    model = policy(seed)
    wanted = formulas.long_run(model.parameters)
    assert wanted.pop("total") == pytest.approx(1, rel=1e-12)
    assert dict(sojourn.solve(model, measures=MEASURES).measures) == pytest.approx(wanted, rel=1e-6, abs=0)


def test_it_agrees_with_its_twin_written_without_kernels(models):
    twin, entry = (sojourn.load(name).with_parameters(K=3, M=6) for name in (models / "delay-time.yaml", NAME))
    wanted = dict(sojourn.solve(twin, measures=MEASURES).measures)
    assert dict(sojourn.solve(entry, measures=MEASURES).measures) == pytest.approx(wanted, rel=1e-7)


def test_as_printed_the_scenarios_do_not_sum_to_1():
    assert formulas.long_run(sojourn.load(NAME).parameters, as_printed=True)["total"] == pytest.approx(1.0306, abs=5e-5)


def test_the_tables_need_a_preventive_cost_of_1():
    given = sojourn.load(NAME).parameters
    cost = {c: formulas.long_run({**given, "preventive_cost": c}, as_printed=True)["cost_rate"] for c in (1, 2)}
    assert rounds_to(cost[1], "0.3970")
    assert not rounds_to(cost[2], "0.3970")


@pytest.mark.parametrize(
    ("K", "M", "s", "p", "alpha", "published"),
    [
        (13, 15, 0.5, 0, 1, ("0.4364", "0.9857", "17.0589")),
        (13, 15, 0.5, 0.2, 1, ("0.4400", "0.9842", "16.9620")),
        (17, 18, 0.4, 0, 2 / 3, (None, "0.9872", "15.3471")),
        (17, 18, 0.4, 0.2, 2 / 3, (None, "0.9857", "15.2617")),
        (17, 18, 0.4, 0, 0.5, ("0.4433", "0.9867", "14.7075")),
        (17, 18, 0.4, 0.2, 0.5, ("0.4471", "0.9848", "14.6401")),
    ],
)
def test_the_other_policies_that_the_page_lists_for_table_6(K, M, s, p, alpha, published):
    given = {**sojourn.load(NAME).parameters, "K": K, "M": M, "s": s, "p": p, "delay_scale": alpha}
    found = formulas.long_run(given, as_printed=True)
    assert all(rounds_to(found[name], text) for name, text in zip(MEASURES, published, strict=True) if text)
