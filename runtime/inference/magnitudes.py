"""The search from a guess that is many orders of magnitude off.

Far from its right value, a rate is either too small to do anything or so large that all is over at once. The
likelihood is flat there, and no descent leaves it. So where the ordinary search ends on such a plateau, or explains
little, the estimates are scanned over powers of ten, and the search is made again from the best of them. A fit that
goes well never pays for this: the runs at large rates are stiff, and slow.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from epiforge.runtime import progress
from epiforge.runtime.arrays import Array
from epiforge.runtime.inference.coordinates import Coordinates
from epiforge.runtime.inference.likelihood import Likelihood, Trial
from epiforge.runtime.inference.search import descend, optima

_DECADES = 20  # each way: from a rate of 1 to one per pair of people on Earth is ten
_PER_DECADE = 4  # an epidemic at twice or half the right rate still leans towards it
_DECADES_AT_ONCE = 2  # eight runs, which fill the lanes
_MOST_ROUNDS = 4
_MOST_PAIRED = 6  # families of estimates, beyond which their pairs are too many to scan
_DESCENTS = 6
_WORTH_MOVING = 1.0  # a gain in log-likelihood; a smaller one lies well inside the intervals
_FAR = 1e3  # from the guess: the coordinates stop being logarithmic at 1e-4 of it
_UNEXPLAINED = 0.2  # of the variation in a series. A fit of an epidemic curve leaves less
_UNCHANGED = 1e-6


def search(
    likelihood: Likelihood, starts: int, rng: np.random.Generator, families: Sequence[Sequence[int]]
) -> tuple[Likelihood, list[Trial]]:
    """The optima, best first, and the likelihood in the coordinates that they are in.

    `families` are estimates that would be off by the same factor, such as the groups of one rate.
    """
    guess = likelihood.axes.values(likelihood.axes.start)
    found = optima(likelihood, starts, rng)
    for _ in range(_MOST_ROUNDS):
        if found and _has_strayed(likelihood, found[0]):
            likelihood, found = _again(likelihood, _off_zero(likelihood, found[0], guess), starts, rng, found)
        # To ask for one start is to ask for the nearest optimum, even a poor one. A plateau is none.
        if found and _seen(likelihood, found[0]).all() and (starts == 1 or not _explains_little(likelihood, found[0])):
            break
        origins = [guess, _off_zero(likelihood, found[0], guess)] if found else [guess]
        cost, values = _best_scanned(likelihood, origins, families)
        if not cost < (found[0].cost - _WORTH_MOVING if found else np.inf):
            break
        guess = values
        likelihood, found = _again(likelihood, values, starts, rng, found)
    return likelihood, found


def _centred(likelihood: Likelihood, values: Array) -> Likelihood:
    axes = Coordinates(values, likelihood.axes.low, likelihood.axes.high)
    return Likelihood(likelihood.curves, axes, likelihood.series, likelihood.noises)


def _again(
    likelihood: Likelihood, values: Array, starts: int, rng: np.random.Generator, found: list[Trial]
) -> tuple[Likelihood, list[Trial]]:
    """The ordinary search round other values, unless it does worse than what was `found`."""
    centred = _centred(likelihood, values)
    again = optima(centred, starts, rng)
    better = again and (not found or again[0].cost < found[0].cost + _WORTH_MOVING)
    return (centred, again) if better else (likelihood, found)


def _seen(likelihood: Likelihood, trial: Trial) -> np.ndarray:
    """Whether a change in each estimate by about its own size would move the curves by more than their noise."""
    axes = likelihood.axes
    sizes = np.abs(axes.values(trial.point))
    return np.asarray(np.linalg.norm(likelihood.weighted(trial), axis=0) / axes.slopes(trial.point) * sizes > 1)


def _off_zero(likelihood: Likelihood, trial: Trial, guess: Array) -> Array:
    """The trial's values, but the guess for those that have drifted to where they have no effect."""
    return np.where(_seen(likelihood, trial), likelihood.axes.values(trial.point), guess)


def _has_strayed(likelihood: Likelihood, trial: Trial) -> bool:
    axes = likelihood.axes
    ratios = np.abs(axes.values(trial.point)) / axes.scale
    far = (ratios < 1 / _FAR) | ((ratios > _FAR) & (axes.scale < axes.high - axes.low))
    return bool((far & _seen(likelihood, trial)).any())


def _explains_little(likelihood: Likelihood, trial: Trial) -> bool:
    for _, y, mean in likelihood.parts(trial.mean, trial.noises):
        residuals = y - mean
        # Noise differs as much from one row to the next as it does from the curve. What the curve has missed does not.
        missed = np.sum(residuals**2) - np.sum(np.diff(residuals) ** 2) / 2
        if missed > _UNEXPLAINED * np.sum((y - y.mean()) ** 2):
            return True
    return False


def _best_scanned(
    likelihood: Likelihood, origins: Sequence[Array], families: Sequence[Sequence[int]]
) -> tuple[float, Array]:
    """The lowest cost that a short descent reaches from the most likely points of the scans, and its values."""
    scans = list(itertools.product(np.unique(origins, axis=0), _directions(families)))
    candidates = []
    for done, (origin, members) in enumerate(scans):
        progress.report("trying other orders of magnitude", done, len(scans))
        candidates += _scan(likelihood, origin, members)
    best = np.inf, origins[0]
    for _, values in sorted(candidates, key=lambda candidate: candidate[0])[:_DESCENTS]:
        centred = _centred(likelihood, values)
        trial = descend(centred, centred.axes.start, 1e-3, rounds=2)
        if trial.cost < best[0]:
            best = trial.cost, _off_zero(centred, trial, values)
    return best


def _directions(families: Sequence[Sequence[int]]) -> list[tuple[int, ...]]:
    """The sets of estimates to scale together."""
    sets = [tuple(family) for family in families]
    if len(families) <= _MOST_PAIRED:
        sets += [(*one, *other) for one, other in itertools.combinations(families, 2)]
    every = tuple(itertools.chain(*families))
    if len(every) <= _MOST_PAIRED:
        sets += [(k,) for k in every]
    return list(dict.fromkeys([*sets, every]))


def _scan(likelihood: Likelihood, origin: Array, members: Sequence[int]) -> Iterator[tuple[float, Array]]:
    """The most likely values below the origin, and those above it, with their costs."""
    axes = likelihood.axes
    moved = np.isin(np.arange(len(origin)), members)
    steps = np.arange(1, _DECADES_AT_ONCE * _PER_DECADE + 1) / _PER_DECADE
    for sign in -1, 1:
        best = np.inf, origin
        has_changed = False
        for decade in range(0, _DECADES, _DECADES_AT_ONCE):
            factors = np.where(moved, 10 ** (sign * (decade + steps))[:, None], 1.0)
            values = np.clip(origin * factors, axes.low, axes.high)
            means = likelihood.curves.means(values)
            costs = likelihood.costs(means)
            k = int(np.argmin(costs))
            best = min(best, (float(costs[k]), values[k]), key=lambda pair: pair[0])
            flat = np.allclose(
                means, means[0], rtol=0, atol=_UNCHANGED * max(np.abs(y).max() for y in likelihood.series)
            )
            failed = np.isinf(costs).all()
            if (has_changed and (flat or failed)) or (values[0] == values[-1]).all():
                break
            has_changed |= not (flat or failed)
        if np.isfinite(best[0]):
            yield best
