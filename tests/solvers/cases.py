"""Small builders and checks that the solvers' tests share."""

from pathlib import Path

import numpy as np

from sojourn import Model
from sojourn import Transition as T
from sojourn.formats.model_file import read_model


def reference(name, **parameters):
    return read_model(Path(__file__).parents[1] / "models" / f"{name}.yaml").with_parameters(parameters)


def graph(states, *transitions, **sections):
    """A model that starts in the first of its states, which are given as one string."""
    names = states.split()
    return Model(**{"states": names, "initial": names[0], "transitions": list(transitions), **sections})


def alternating(life, repair, **sections):
    return graph(
        "on off", T("on", "off", after=life, event="failure"), T("off", "on", after=repair), up="on", **sections
    )


def units(laws, coupled, **sections):
    """Independent units x0, x1, ... (1 is down), each with a life and a repair.

    If `coupled`, a guard that is always true mentions them all, so that they cannot be solved apart.
    """
    names = [f"x{i}" for i in range(len(laws))]
    always = f" and {' + '.join(names)} >= 0" * coupled
    transitions = [
        T(when=f"{name} == {down}{always}", after=law, set={name: 1 - down})
        for name, pair in zip(names, laws, strict=True)
        for down, law in enumerate(pair)
    ]
    return Model(variables={name: {"max": 1} for name in names}, transitions=transitions, **sections)


def holds(result, rtol=1e-10, **expected):
    """Each measure is right to `rtol`, and also within its stated error, give or take the reference's rounding."""
    for name, wanted in expected.items():
        value, error = result.measures[name], result.errors[name]
        assert value == wanted or abs(value - wanted) <= rtol * abs(wanted), (name, value, wanted)
        assert value == wanted or abs(value - wanted) <= error + 2e-14 * abs(wanted), (name, value - wanted, error)


def follows(values, errors, wanted, atol=1e-6, slack=1e-13):
    """A curve is right to `atol`, and within its stated error, give or take `slack` for the reference's own."""
    wanted = np.asarray(wanted, float)
    off, scale = np.abs(values - wanted), np.maximum(np.abs(wanted), 1)
    assert (off <= atol * scale).all(), (values, wanted)
    assert (off <= errors + slack * scale).all(), (off, errors)
