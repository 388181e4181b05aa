"""Maintenance models with extreme or unusual laws, against formulas derived for each one by renewal arguments."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gammainc

import sojourn
from sojourn import Model, deterministic, empirical, erlang, exponential, gamma, lognormal, uniform, weibull
from sojourn import Transition as T
from tests.solvers.cases import alternating, follows, graph, holds, units


def integral(function, *edges):
    return sum(quad(function, a, b, epsabs=0, epsrel=1e-12, limit=200)[0] for a, b in pairwise(edges))


def resuming(law):
    return {"distribution": law, "memory": "resume"}


@pytest.mark.parametrize(
    ("life", "repair"),
    [
        (weibull(shape=2, scale=1000), lognormal(mu=2, sigma=0.5)),
        (weibull(shape=1.5, scale=1e4), uniform(4, 12)),
        (uniform(1, 2), uniform(0, 1.1)),
    ],
    ids=str,
)
def test_cold_standby_with_a_general_life_and_a_general_repair(life, repair):
    """Each switch starts a life L and a repair G together; the cycle is max(L, G), and it fails if G > L."""
    model = Model(
        variables={"n": {"max": 2}},
        up="n < 2",
        transitions=[
            T(when="n < 2", after=life, set={"n": "n + 1"}),
            T(when="n > 0", after=repair, set={"n": "n - 1"}),
        ],
    )
    edges = 0, 1, 1.1, 2, 4, 12, 100, 1000
    failing = integral(lambda t: life.pdf(t) * repair.sf(t), *edges)
    down, mean = integral(lambda t: life.cdf(t) * repair.sf(t), *edges), life.mean()
    holds(
        sojourn.solve(model),
        1e-7,
        unavailability=down / (mean + down),
        failure_frequency=failing / (mean + down),
        mttf=mean + mean / failing,
    )


@pytest.mark.parametrize(
    ("life", "period"),
    [
        (weibull(shape=0.5, scale=1), 1e-3),
        (weibull(shape=12, scale=1), 1e-3),
        (weibull(shape=12, scale=1), 1e3),
        (weibull(shape=2, scale=1e9), 1e4),
        (lognormal(mu=0, sigma=2), 0.1),
        (uniform(1, 2), 0.1),
    ],
    ids=str,
)
def test_the_saw_tooth_of_an_ageing_unit_follows_the_discrete_renewal_equation(life, period):
    """The unit is renewed at the first inspection after it fails, so renewals fall on the inspections."""
    model = graph(
        "ok bad",
        T("ok", "bad", after=life),
        T(["ok", "bad"], "ok", clock="visit"),
        clocks={"visit": deterministic(period)},
        up="ok",
    )
    points = [(0, 0.999), (1, 0), (3, 1e-4), (3, 1 - 1e-8), (1000, 0), (1000, 0.999), (3000, 0.5)]
    cycle, renewed = np.diff(life.cdf(period * np.arange(3002))), np.ones(3001)
    for n in range(1, 3001):
        renewed[n] = renewed[:n][::-1] @ cycle[:n]
    wanted = [
        renewed[: n + 1][::-1] @ (life.cdf(period * (np.arange(n + 1) + part)) - life.cdf(period * np.arange(n + 1)))
        for n, part in points
    ]
    curves = sojourn.transient(model, [period * (n + part) for n, part in points], measures=["unavailability"])
    follows(curves.measures["unavailability"], curves.errors["measures"]["unavailability"], wanted, slack=1e-11)


@pytest.mark.parametrize(("shape", "repair"), [(2.5, 2.5e-3), (30.5, 1)])
def test_a_gamma_life_with_a_fixed_repair_over_time(shape, repair):
    """The n-th repair ends at a gamma time of shape n × shape, plus n repairs."""
    times = np.array([repair / 2, repair, 2.01 * repair, shape, 3 * shape, 50 * (shape + repair)])
    done = np.arange(200)
    working = np.maximum(times[:, None] - done * repair, 0)
    failures = gammainc((done + 1) * shape, working).sum(axis=1)
    repairs = gammainc(done[1:] * shape, working[:, 1:]).sum(axis=1)
    curves = sojourn.transient(alternating(gamma(shape=shape, scale=1), deterministic(repair)), times)
    follows(curves.measures["unavailability"], curves.errors["measures"]["unavailability"], failures - repairs)
    follows(curves.totals["failure_frequency"], curves.errors["totals"]["failure_frequency"], failures)


@pytest.mark.parametrize("life", [weibull(shape=2, scale=100), deterministic(100), uniform(50, 150)], ids=str)
def test_a_life_that_ages_only_during_the_day_shift(life):
    """Eight hours in 24 count, so the calendar time is a fixed function of the operating time."""
    model = Model(
        states=["ok", "bad"],
        initial="ok",
        up="ok",
        variables={"night": {"max": 1}},
        clocks={"life": resuming(life)},
        transitions=[
            T("ok", "bad", clock="life", when="night == 0"),
            T(when="night == 0", after=8, set={"night": 1}),
            T(when="night == 1", after=16, set={"night": 0}),
        ],
    )
    times = np.array([4, 8, 20, 100, 298, 300, 500])
    passage = sojourn.first_passage(model, times=times, quantiles=[0.1])
    follows(passage.cdf, passage.errors["cdf"], life.cdf(times // 24 * 8 + np.minimum(times % 24, 8)))
    assert passage.mean == pytest.approx(life.mean() + 16 * life.sf(8 * np.arange(1, 999)).sum(), rel=1e-6)
    shifts, hours = divmod(life.quantile(0.1), 8)
    assert passage.quantiles[0.1] == pytest.approx(24 * shifts + hours, rel=1e-5)


@pytest.mark.parametrize(
    ("work", "pause", "rate"),
    [
        (weibull(shape=2, scale=1), lognormal(mu=0, sigma=1), 2),
        (deterministic(1), deterministic(0.3), 2),
        (uniform(1, 2), weibull(shape=0.5, scale=1), 50),
        (empirical([0, 1, 4]), erlang(2, mean=1), 1e-6),
    ],
    ids=str,
)
def test_the_variance_of_interrupted_work(work, pause, rate):
    """Given the work W, the pauses are a compound Poisson sum over W; then the law of total variance."""
    model = graph(
        "working paused done",
        T("working", "done", clock="work"),
        T("working", "paused", rate=rate),
        T("paused", "working", after=pause),
        clocks={"work": resuming(work)},
    )
    passage, stretch = sojourn.first_passage(model, "done", quantiles=[]), 1 + rate * pause.mean()
    assert passage.mean == pytest.approx(work.mean() * stretch, rel=1e-9)
    wanted = work.variance() * stretch**2 + rate * work.mean() * pause.moment(2)
    assert abs(passage.variance - wanted) <= min(passage.errors["variance"] + 1e-13 * wanted, 1e-6 * wanted)


@pytest.mark.parametrize(
    ("law", "means", "other"),
    [
        ("weibull(shape=0.5 + n/2, scale=1)", [2, 1, math.gamma(5 / 3)], exponential(rate=1)),
        ("deterministic(n)", [0, 1, 2], weibull(shape=2, scale=1)),
        ("uniform(n, 2*n + 1)", [0.5, 2, 3.5], weibull(shape=2, scale=1)),
        ("exponential(mean=1 + n)", [1, 2, 3], deterministic(0.7)),
    ],
    ids=str,
)
def test_a_paused_clock_keeps_the_arguments_it_started_with(law, means, other):
    """Jobs start with n = 0, 1, 2 in turn. Another clock keeps changing n, which must not matter."""
    pause = lognormal(mu=-1, sigma=1)
    model = graph(
        "working paused idle",
        T("working", "idle", clock="work"),
        T("working", "paused", rate=2),
        T("paused", "working", after=pause),
        T(after=other, set={"n": "(n + 1) % 3"}),
        T("idle", "working", rate=4, set={"n": "(job + 1) % 3", "job": "(job + 1) % 3"}),
        variables={"n": {"max": 2}, "job": {"max": 2}},
        clocks={"work": resuming(law)},
        up="not idle",
    )
    busy = np.mean(means) * (1 + 2 * pause.mean())
    holds(sojourn.solve(model, measures=["unavailability"]), 1e-7, unavailability=0.25 / (busy + 0.25))


@pytest.mark.parametrize("chance", [0.3, 1e-6])
def test_failure_on_a_daily_demand_is_geometric(chance):
    model = graph("ok bad", T("ok", {"bad": chance, "ok": "rest"}, after=1), up="ok")
    passage = sojourn.first_passage(model, quantiles=[0.1, 0.5])
    assert (passage.mean, passage.variance) == pytest.approx((1 / chance, (1 - chance) / chance**2), rel=1e-9)
    for level, time in passage.quantiles.items():
        assert time == pytest.approx(math.ceil(math.log1p(-level) / math.log1p(-chance)), rel=1e-9)


@pytest.mark.parametrize(
    "laws",
    [
        [(weibull(shape=2, scale=1e9), lognormal(mu=14, sigma=1)), (weibull(shape=0.7, scale=2e9), deterministic(1e6))],
        [(weibull(shape=shape, scale=1e5), lognormal(mu=0, sigma=0.5)) for shape in (2, 3)],
        [(empirical([1, 2, 3.3]), exponential(rate=3)), (weibull(shape=2, scale=1), lognormal(mu=0, sigma=1))],
    ],
    ids=["huge unit of time", "rare overlap", "atoms"],
)
def test_a_parallel_pair_fails_when_one_unit_fails_while_the_other_is_down(laws):
    cycles = [life.mean() + repair.mean() for life, repair in laws]
    down = [repair.mean() / cycle for (_, repair), cycle in zip(laws, cycles, strict=True)]
    result = sojourn.solve(units(laws, True, up="x0 == 0 or x1 == 0"), measures=["unavailability", "failure_frequency"])
    holds(result, 1e-7, unavailability=down[0] * down[1], failure_frequency=down[0] / cycles[1] + down[1] / cycles[0])


@pytest.mark.parametrize("s", [1e-6 + 2j * math.pi, 1 + 1e3j, 1e-3 + 1e5j, 1e8])
def test_the_transform_of_an_alternating_renewal_process_far_from_the_real_axis(s):
    """A*(s) = (1 − f) / (s (1 − f g)), where f and g are the transforms of the life and of the repair."""
    life, repair = np.exp(-s) * -np.expm1(-s) / s, np.exp(-0.1 * s)
    found = sojourn.laplace(alternating(uniform(1, 2), deterministic(0.1)), s)["availability"]
    assert found == pytest.approx((1 - life) / (s * (1 - life * repair)), rel=1e-7, abs=0)
