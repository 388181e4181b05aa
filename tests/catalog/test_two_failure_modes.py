"""Expected values are the paper's equations 10 to 30, and its published optimum."""

import numpy as np
import pytest

import sojourn
from sojourn_catalog.two_failure_modes import formulas
from tests.catalog.draws import SEEDS, duration, invert, reading, scaled

NAME = "two-failure-modes"


def unit(seed):
    generator, model = np.random.default_rng(seed), sojourn.load(NAME)
    times = {name: duration(generator, law.mean()) for name, law in model.parameters.items() if "_time" in name}
    readings = {"sound_reading": reading(generator, 50), "worn_reading": reading(generator, 85)}
    numbers = scaled(generator, model) | {"threshold": generator.uniform(50, 85)}
    return model.with_parameters(numbers | times | readings)


def test_the_published_policy_gives_the_published_profit():
    assert sojourn.solve(NAME).measures["profit"] == pytest.approx(1064.59, abs=0.005)


def test_the_name_is_enough_to_optimise():
    best = sojourn.optimize(NAME)
    assert dict(best.parameters) == pytest.approx({"period": 97.82, "threshold": 65.23}, abs=0.005)


def test_it_agrees_with_its_twin_written_without_kernels(models):
    twin = sojourn.solve(models / "inspected-unit.yaml").measures
    found = sojourn.solve(NAME).measures
    shared = sorted(set(twin) & set(found))
    assert {"profit", "mttf", "failure_frequency"} <= set(shared)
    assert [found[name] for name in shared] == pytest.approx([twin[name] for name in shared], rel=1e-11)


@pytest.mark.parametrize("seed", SEEDS)
def test_long_run_indices(seed):
    model = unit(seed)
    wanted = formulas.long_run(model.parameters)
    assert dict(sojourn.solve(model, measures=wanted).measures) == pytest.approx(wanted, rel=1e-9, abs=0)


def test_equal_rates_give_the_limit_of_the_formulas():
    model = sojourn.load(NAME).with_parameters(wear_rate=0.005, breakdown_rate=0.005)
    below, above = (formulas.long_run({**model.parameters, "wear_rate": 0.005 + step}) for step in (-1e-7, 1e-7))
    wanted = {name: (below[name] + above[name]) / 2 for name in below}
    assert dict(sojourn.solve(model, measures=wanted).measures) == pytest.approx(wanted, rel=1e-8, abs=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_transforms(seed):
    model, s = unit(seed), 0.004 + 0.003j * seed
    wanted = formulas.transforms(model.parameters, s)
    assert dict(sojourn.laplace(model, s, measures=wanted)) == pytest.approx(wanted, rel=1e-9, abs=0)


def test_totals_over_time_invert_the_transforms():
    """L(t) and the integrals of A1, A2 and W1..W6, well after the jump that the first inspection makes."""
    model, t = sojourn.load(NAME), 250.0
    wanted = invert(lambda s: {name: x / s for name, x in formulas.transforms(model.parameters, s).items()}, t)
    curves = sojourn.transient(model, [t], measures=wanted)
    assert {name: curves.totals[name][0] for name in wanted} == pytest.approx(wanted, rel=1e-6)


def test_curves_before_the_first_inspection():
    """Until then a sound unit with exponential repairs is a Markov chain, whose matrix exponential is the answer."""
    from scipy.linalg import expm

    λ1, λ21, λ22, t = 1 / 2470, 1 / 1560, 1 / 115, 90.0
    rates = np.zeros((5, 5))
    rates[0, 1], rates[0, 2], rates[1, 3], rates[1, 4] = λ21, λ1, λ1, λ22
    rates[2:, 0] = 1 / 60, 1 / 66, 1 / 156
    A1, A2 = expm((rates - np.diag(rates.sum(axis=1))) * t)[0, :2]
    curves = sojourn.transient(NAME, [t]).measures
    assert [curves[name][0] for name in ("A1", "A2")] == pytest.approx([A1, A2], abs=1e-6)
    assert [curves[name][0] for name in ("M1", "M3", "M6")] == pytest.approx([λ1 * A1, λ22 * A2, 0], abs=1e-8)
