"""Designs on the unit cube, and the distributions that turn them into values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from scipy import stats

from epiforge.runtime.support.arrays import Array

Quantile: TypeAlias = Callable[[Array], Array]

_FAMILIES: dict[str, Callable[..., Any]] = {
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "loguniform": lambda low, high: stats.loguniform(low, high),
    "triangular": lambda low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
    "normal": lambda mean, sd: stats.norm(mean, sd),
    "lognormal": lambda median, sigma: stats.lognorm(sigma, scale=median),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "beta": lambda a, b: stats.beta(a, b),
}
_EDGE = 1e-12  # keeps a point off the faces of the cube, where an unbounded distribution is infinite


def uniform(low: float, high: float) -> Quantile:
    return lambda shares: low + shares * (high - low)


def distributed(kind: str, arguments: Mapping[str, float], within: tuple[float, float] | None) -> Quantile | None:
    """A spec's distribution, cut to a range if there is one. None where the range holds next to none of it."""
    family = _FAMILIES[kind](**arguments)
    low, high = (0.0, 1.0) if within is None else family.cdf(within)
    return (lambda shares: np.asarray(family.ppf(low + shares * (high - low)))) if high - low > 1e-9 else None


def latin_hypercube(factors: int, samples: int, rng: np.random.Generator) -> Array:
    """Of shape (factors, samples): each factor has one point in each of `samples` equal slices."""
    return np.asarray(stats.qmc.LatinHypercube(factors, rng=rng).random(samples).T.clip(_EDGE, 1 - _EDGE))


def saltelli(factors: int, samples: int, rng: np.random.Generator) -> Array:
    """Of shape (factors, (factors + 2) * samples): blocks A and B, then A with each factor in turn taken from B.

    A and B are the two halves of one scrambled Sobol sequence, which is balanced only for a power of 2.
    """
    points = stats.qmc.Sobol(2 * factors, rng=rng).random(samples).T.clip(_EDGE, 1 - _EDGE)
    a, b = points[:factors], points[factors:]
    mixed = (np.where(np.arange(factors)[:, None] == k, b, a) for k in range(factors))
    return np.concatenate([a, b, *mixed], axis=1)
