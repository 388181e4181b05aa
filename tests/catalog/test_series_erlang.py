"""Expected values are the paper's equations 17 to 23."""

import numpy as np
import pytest

import sojourn
from sojourn_catalog.series_erlang import formulas
from tests.catalog.draws import SEEDS, duration, invert

NAME = "series-erlang"


def pair(seed):
    generator, k = np.random.default_rng(seed), (1, 2, 3, 4, 5, 8)[seed]
    return sojourn.load(NAME).with_parameters(
        k=k,
        phase_rate=k / generator.uniform(80, 300),
        life_2=duration(generator, 150, smooth=True),
        repair_1=duration(generator, 10),
        repair_2=duration(generator, 25),
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_long_run_indices(seed):
    model = pair(seed)
    wanted = formulas.long_run(model.parameters)
    assert dict(sojourn.solve(model, measures=wanted).measures) == pytest.approx(wanted, rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_slip_in_equation_23_shows_unless_k_is_1(seed):
    given = pair(seed).parameters
    right = pytest.approx(formulas.long_run(given)["failure_frequency"], rel=1e-12)
    assert formulas.last_form_of_23(given) == right
    assert (formulas.last_form_of_23(given, as_printed=True) == right) == (given["k"] == 1)


@pytest.mark.parametrize("seed", SEEDS)
def test_transforms(seed):
    model, s = pair(seed), 0.004 + 0.03j * seed
    wanted = formulas.transforms(model.parameters, s)
    assert dict(sojourn.laplace(model, s, measures=wanted)) == pytest.approx(wanted, rel=1e-9, abs=0)


def test_curves_over_time():
    """R(t) from equation 17; A(t), W(t) and the mean number of failures by inverting equations 19, 22 and 21."""
    model, t = sojourn.load(NAME), 180.0

    def transforms(s):
        found = formulas.transforms(model.parameters, s)
        return found | {"failures": found["failure_frequency"] / s}

    wanted = invert(transforms, t, terms=80)
    curves = sojourn.transient(model, [t])
    assert curves.reliability[0] == pytest.approx(formulas.reliability(model.parameters, t), abs=1e-6)
    assert curves.measures["availability"][0] == pytest.approx(wanted["availability"], abs=1e-6)
    assert curves.measures["failure_frequency"][0] == pytest.approx(wanted["failure_frequency"], abs=1e-6)
    assert curves.totals["failure_frequency"][0] == pytest.approx(wanted["failures"], abs=2e-6)
