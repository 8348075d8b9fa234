"""Designs on the unit cube, and the distributions that turn them into values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from scipy import stats

from epiforge.runtime.support.arrays import Array

Quantile: TypeAlias = Callable[[Array], Array]
"""A quantile function: it turns shares between 0 and 1 into a factor's values."""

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
_MIN_PROBABILITY = 1e-9  # in a range: with less, rounding would spoil the shares inside it


def uniform(low: float, high: float) -> Quantile:
    return lambda shares: low + shares * (high - low)


def truncated_quantile(
    kind: str, arguments: Mapping[str, float], within: tuple[float, float] | None
) -> Quantile | None:
    """The quantile function of a spec's distribution, truncated to the range `within` if there is one.

    The result is None where the range holds next to none of the distribution.
    """
    distribution = _FAMILIES[kind](**arguments)
    low_share, high_share = (0.0, 1.0) if within is None else distribution.cdf(within)
    probability = high_share - low_share
    if not probability > _MIN_PROBABILITY:
        return None
    return lambda shares: np.asarray(distribution.ppf(low_share + shares * probability))


def latin_hypercube(factors: int, samples: int, rng: np.random.Generator) -> Array:
    """A design of the shape (factors, samples). Each factor has one point in each of `samples` equal slices."""
    return _draw_points(stats.qmc.LatinHypercube(factors, rng=rng), samples)


def saltelli(factors: int, samples: int, rng: np.random.Generator) -> Array:
    """Saltelli's design for Sobol indices, of the shape (factors, (factors + 2) * samples).

    It has the blocks A and B, and then for each factor a copy of A in which that factor comes from B. A and B are the
    two halves of the dimensions of one scrambled Sobol sequence, which is balanced only if `samples` is a power of 2.
    """
    points = _draw_points(stats.qmc.Sobol(2 * factors, rng=rng), samples)
    a = points[:factors]
    b = points[factors:]
    blocks = [a, b]
    for factor in range(factors):
        is_factor = np.arange(factors)[:, None] == factor
        blocks.append(np.where(is_factor, b, a))
    return np.concatenate(blocks, axis=1)


def _draw_points(engine: stats.qmc.QMCEngine, samples: int) -> Array:
    """Points strictly inside the unit cube, of the shape (dimensions, samples)."""
    return np.asarray(engine.random(samples).T.clip(_EDGE, 1 - _EDGE))
