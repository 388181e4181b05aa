"""Expected values are the paper's equations 1 to 12 and its transforms."""

import numpy as np
import pytest

import sojourn
from sojourn_catalog.threshold_inspection import formulas
from tests.catalog.draws import SEEDS, duration, invert, reading, scaled

NAME = "threshold-inspection"


def unit(seed):
    generator, model, trend = np.random.default_rng(seed), sojourn.load(NAME), 1 + seed % 2
    times = {name: duration(generator, law.mean()) for name, law in model.parameters.items() if "_time" in name}
    sound, worn = (50, 80) if trend == 1 else (80, 50)
    readings = {"sound_reading": reading(generator, sound), "worn_reading": reading(generator, worn)}
    numbers = scaled(generator, model) | {"trend": trend, "threshold": generator.uniform(50, 80)}
    return model.with_parameters(numbers | times | readings)


@pytest.mark.parametrize("seed", SEEDS)
def test_long_run_indices(seed):
    model = unit(seed)
    wanted = formulas.long_run(model.parameters)
    assert dict(sojourn.solve(model, measures=wanted).measures) == pytest.approx(wanted, rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_transforms(seed):
    model, s = unit(seed), 0.004 + 0.003j * seed
    wanted = formulas.transforms(model.parameters, s)
    assert dict(sojourn.laplace(model, s, measures=wanted)) == pytest.approx(wanted, rel=1e-9, abs=0)


def test_totals_over_time_invert_the_transforms():
    """Halfway between two jumps of the counts, where the series converges."""
    model, t = sojourn.load(NAME), 125.0
    wanted = invert(lambda s: {name: x / s for name, x in formulas.transforms(model.parameters, s).items()}, t)
    curves = sojourn.transient(model, [t], measures=wanted)
    assert {name: curves.totals[name][0] for name in wanted} == pytest.approx(wanted, rel=1e-6)


def test_the_two_trends_have_mirrored_optima():
    """The default readings of trend 2 are those of trend 1 reflected in 50."""
    rising, falling = (sojourn.optimize(sojourn.load(NAME).with_parameters(trend=trend)) for trend in (1, 2))
    assert not rising.at_bound
    assert falling.objective == pytest.approx(rising.objective, rel=1e-10)
    assert falling.parameters["threshold"] == pytest.approx(100 - rising.parameters["threshold"], rel=1e-4)


def test_there_is_no_third_trend():
    with pytest.raises(sojourn.InputError, match=r"with trend = 3 .*\n.*trend == 1 or trend == 2"):
        sojourn.solve(sojourn.load(NAME).with_parameters(trend=3))
