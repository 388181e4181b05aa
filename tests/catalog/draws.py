"""Seeded parameters for the entries, and a Laplace inversion that owes nothing to the solvers."""

import numpy as np

import sojourn

SEEDS = range(6)


def scaled(generator, model):
    """Each of the model's numbers times a factor from 1/2 to 2."""
    numbers = {name: value for name, value in model.parameters.items() if isinstance(value, float)}
    return {name: value * 2 ** generator.uniform(-1, 1) for name, value in numbers.items()}


def duration(generator, typical, smooth=False):
    """A law of any family, with a mean near `typical`."""
    mean, shape = typical * 2 ** generator.uniform(-1, 1), generator.uniform(1.2, 3)
    laws = [
        sojourn.exponential(mean=mean),
        sojourn.erlang(3, mean=mean),
        sojourn.gamma(shape=shape, mean=mean),
        sojourn.weibull(shape=shape, mean=mean),
        sojourn.lognormal(mean=mean, cv=1 / shape),
    ]
    if not smooth:
        laws += [sojourn.deterministic(mean), sojourn.uniform(mean / 2, 3 * mean / 2)]
    return laws[generator.integers(len(laws))]


def reading(generator, mean):
    sd = generator.uniform(10, 20)
    return sojourn.normal(mean=mean, sd=sd) if generator.random() < 0.5 else sojourn.lognormal(mean=mean, cv=sd / mean)


def invert(transforms, t, terms=600):
    """The functions at t whose transforms are given by name, from the damped Fourier series.

    An exponential filter makes the series converge quickly at any t that is away from a jump.
    """
    damping, k = 20, np.arange(terms)
    values = [transforms(s) for s in (damping + 2j * np.pi * k) / (2 * t)]
    weights = np.where(k, (-1.0) ** k, 0.5) * np.exp(damping / 2 - 36 * (k / terms) ** 6) / t
    return {name: weights @ [value[name].real for value in values] for name in values[0]}
