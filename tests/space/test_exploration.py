"""Finding the reachable states, and the faults that show only there."""

import itertools

import pytest

from sojourn import InputError, Model, SolveError
from sojourn import Transition as T
from sojourn.space.assembly import system_of


def space_of(model, **options):
    return system_of(model._core, model._values, **options).space


def counter(*transitions, high=3, **sections):
    return Model(variables={"n": {"max": high}}, transitions=list(transitions), **sections)


@pytest.mark.parametrize("high", [50, 10**6, 10**15])
def test_only_what_can_be_reached_counts(high):
    model = counter(T(when="n < 40", rate=1, set={"n": "n + 2"}), T(when="n % 2 == 1", rate="-n"), high=high)
    assert sorted(space_of(model).columns["n"]) == list(range(0, 41, 2))


def test_a_deep_queue_in_a_huge_box():
    model = counter(T(when="n < 30000", rate=1, set={"n": "n + 1"}), high=10**12)
    assert space_of(model).size == 30_001


def test_more_variables_than_a_code_has_bits():
    names = [f"x{i}" for i in range(80)]
    moves = [T(when=a, rate=1, set={a: 0, b: 1}) for a, b in itertools.pairwise(names)]
    space = space_of(
        Model(variables={name: {"max": 1, "initial": int(name == "x0")} for name in names}, transitions=moves)
    )
    assert space.size == 80
    assert all(space.columns[name].sum() == 1 for name in names)


def test_too_many_states_are_refused_with_what_grew():
    model = Model(
        variables={"small": {"max": 1}, "queue": {"max": 10**9}},
        transitions=[T(rate=1, set={"queue": "queue + 1", "small": "1 - small"})],
    )
    with pytest.raises(SolveError, match=r"(?s)more than 20,000 states. What grew: 'queue'.*--max-states"):
        space_of(model, max_states=20_000)


@pytest.mark.parametrize(
    ("transitions", "message"),
    [
        ([T(rate=1, set={"n": "n + 1"})], "transition 1: in state 'n=3' it sets 'n' to 4, outside its bounds 0..3"),
        ([T(rate=1, set={"n": "(n + 1)/2"})], "to 0.5, which is not a whole number"),
        ([T(rate="1.5 - n", set={"n": "n + 1"})], "in state 'n=2', the rate .* is negative"),
        ([T(rate="1/(1 - n)", set={"n": "n + 1"})], "in state 'n=1'.* is infinite"),
        ([T(when="sqrt(n - 1) > 0", rate=1)], "in state 'n=0'.* is undefined"),
        (
            [T(rate=1, to=[{"probability": "n/2"}, {"probability": 0.5, "set": {"n": 1}}])],
            "in state 'n=0'.* sum to 0.5",
        ),
        ([T(immediate=True, set={"n": "1 - n"})], "immediate transitions loop for ever"),
        ([T(clock="c", set={"n": 1}), T(when="n == 1", clock="c")], "in state 'n=1', the clock 'c' drives both"),
    ],
)
def test_faults_name_the_state(transitions, message):
    with pytest.raises(InputError, match=message):
        space_of(counter(*transitions, clocks={"c": 1}))


def test_structure_is_kept_until_a_parameter_changes_what_can_happen():
    model = counter(T(when="n < top", rate="speed", set={"n": "n + 1"}), parameters={"speed": 1, "top": 2})
    space = space_of(model)
    assert space_of(model.with_parameters(speed=7)) is space
    assert space_of(model.with_parameters(speed=0)).size == 1
    assert space_of(model.with_parameters(top=3)).size == 4
    assert space_of(model.with_parameters(speed=2)) is space
