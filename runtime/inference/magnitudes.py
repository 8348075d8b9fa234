"""The search from a guess that is many orders of magnitude off.

Far from its right value, a rate is either too small to do anything or so large that all is over at once. The
likelihood is flat there, and no descent leaves it. So where the ordinary search ends on such a plateau, or explains
little, the estimates are scanned over powers of ten, and the search is made again from the best of them. A fit that
goes well never pays for this: the runs at large rates are stiff, and slow.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from epiforge.runtime.inference.coordinates import Coordinates
from epiforge.runtime.inference.likelihood import Likelihood, Trial
from epiforge.runtime.inference.search import NEGLIGIBLE, descend, optima
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

Families: TypeAlias = Sequence[Sequence[int]]
"""Sets of estimates that would be off by the same factor, such as the groups of one rate."""

_DECADES = 20  # each way: from a rate of 1 to one per pair of people on Earth is ten
_PER_DECADE = 4  # an epidemic at twice or half the right rate still leans towards it
_DECADES_AT_ONCE = 2  # eight runs, which fill the lanes
_MOST_ROUNDS = 4
_MOST_PAIRED = 6  # families of estimates, beyond which their pairs are too many to scan
_DESCENTS = 8  # as many as the ordinary search has starts
_WORTH_MOVING = 1.0  # a gain in log-likelihood; a smaller one lies well inside the intervals
_FAR = 1e3  # from the guess: the coordinates stop being logarithmic at 1e-4 of it
_UNEXPLAINED = 0.2  # of the variation in a series. A fit of an epidemic curve leaves less
_CLOSE = 0.1  # of the data: a flat series has no variation to explain
_UNCHANGED = 1e-6  # of the data, and a thousand times the solver's error


def search(
    likelihood: Likelihood, starts: int, rng: np.random.Generator, families: Families
) -> tuple[Likelihood, list[Trial]]:
    """The optima, best first, and the likelihood in the coordinates that they are in."""
    guess = likelihood.axes.values(likelihood.axes.start)
    found = optima(likelihood, starts, rng)
    moved = False
    for _ in range(_MOST_ROUNDS):
        if found and _has_strayed(likelihood, found[0]):
            likelihood, found = _again(likelihood, _where_seen(likelihood, found[0], guess), starts, rng, found)
            moved = True
        # To ask for one start is to ask for the nearest optimum, even a poor one. A plateau is none.
        lost = not found or _is_flat(likelihood, found[0]) or (starts > 1 and _explains_little(likelihood, found[0]))
        # Once the guess has proved worthless, it no longer chooses between the optima that several rates can have.
        if not (lost or (moved and len(families) > 1)):
            break
        origins = [guess] if lost else []
        origins += [_where_seen(likelihood, found[0], guess)] if found else []
        cost, values = _best_scanned(likelihood, origins, families)
        if not cost < (found[0].cost - _WORTH_MOVING if found else np.inf):
            break
        guess = values
        likelihood, found = _again(likelihood, values, starts, rng, found)
        moved = True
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


def _information(likelihood: Likelihood, trial: Trial) -> Array:
    """By how many standard deviations of the noise the curves move for a change of 1 in each estimate."""
    return np.asarray(np.linalg.norm(likelihood.weighted(trial), axis=0) / likelihood.axes.slopes(trial.point))


def _seen(likelihood: Likelihood, trial: Trial) -> np.ndarray:
    """Whether the data fix each estimate to within its own size."""
    return _information(likelihood, trial) * np.abs(likelihood.axes.values(trial.point)) > 1


def _where_seen(likelihood: Likelihood, trial: Trial, guess: Array) -> Array:
    """The trial's values, but the guess for those that have drifted to where they have no effect."""
    return np.where(_seen(likelihood, trial), likelihood.axes.values(trial.point), guess)


def _is_flat(likelihood: Likelihood, trial: Trial) -> bool:
    axes = likelihood.axes
    # A value of either sign, such as a phase, may be well determined and yet close to 0.
    near_zero = ~axes.logarithmic & (_information(likelihood, trial) * axes.scale > 1)
    return not (_seen(likelihood, trial) | near_zero).all()


def _has_strayed(likelihood: Likelihood, trial: Trial) -> bool:
    axes = likelihood.axes
    ratios = np.abs(axes.values(trial.point)) / axes.scale
    # In a narrow range the scale is its width, and says nothing of the value's size.
    far = (ratios < 1 / _FAR) | ((ratios > _FAR) & (axes.scale < axes.high - axes.low))
    return bool((far & _seen(likelihood, trial)).any())


def _explains_little(likelihood: Likelihood, trial: Trial) -> bool:
    for _, y, mean in likelihood.parts(trial.mean, trial.noises):
        residuals = y - mean
        # Noise differs as much from one row to the next as it does from the curve. What the curve has missed does not.
        missed = np.sum(residuals**2) - np.sum(np.diff(residuals) ** 2) / 2
        if missed > max(_UNEXPLAINED * np.sum((y - y.mean()) ** 2), _CLOSE**2 * np.sum(y**2)):
            return True
    return False


def _best_scanned(likelihood: Likelihood, origins: Sequence[Array], families: Families) -> tuple[float, Array]:
    """The lowest cost that a short descent reaches from the most likely points of the scans, and its values."""
    scans = list(itertools.product(np.unique(origins, axis=0), _directions(families, len(likelihood.axes))))
    candidates: list[tuple[float, Array]] = []
    for done, (origin, direction) in enumerate(scans):
        progress.report("trying other orders of magnitude", done, len(scans))
        candidates += _dips(likelihood, origin, direction)
    best = np.inf, origins[0]
    for _, values in sorted(candidates, key=lambda candidate: candidate[0])[:_DESCENTS]:
        centred = _centred(likelihood, values)
        trial = descend(centred, centred.axes.start, 1e-3, rounds=2)
        if trial.cost < best[0]:
            best = trial.cost, _where_seen(centred, trial, values)
    return best


def _directions(families: Families, count: int) -> Array:
    """Each row has, for each estimate, the power of the factor by which to scale it: 1, -1 or 0."""
    alone = [np.isin(np.arange(count), family).astype(float) for family in families]
    directions = [*alone, np.ones(count)]
    if len(families) <= _MOST_PAIRED:
        # Of two rates in a cycle, such as host to vector and back, the data fix the product far better than the ratio.
        directions += [one + sign * other for one, other in itertools.combinations(alone, 2) for sign in (1, -1)]
    if count <= _MOST_PAIRED:
        directions += list(np.eye(count))
    distinct = np.unique(directions, axis=0)
    return np.vstack([distinct, -distinct])


def _dips(likelihood: Likelihood, origin: Array, direction: Array) -> list[tuple[float, Array]]:
    """The costs and values at which a scan away from the origin does better than just before and just after."""
    axes = likelihood.axes
    steps = np.arange(_DECADES_AT_ONCE * _PER_DECADE) / _PER_DECADE
    unchanged = _UNCHANGED * max(np.abs(y).max() for y in likelihood.series)
    tried: list[Array] = []
    costs: list[float] = []
    has_changed = False
    for decade in range(0, _DECADES, _DECADES_AT_ONCE):
        values = np.clip(origin * 10 ** np.outer(decade + steps, direction), axes.low, axes.high)
        means = likelihood.curves.means(values)
        tried += list(values)
        costs += likelihood.costs(means).tolist()
        # Beyond the plateau on the far side there is nothing more to find.
        still = np.isnan(means).all() or np.allclose(means, means[0], rtol=0, atol=unchanged)
        if (has_changed and still) or (values[0] == values[-1]).all():
            break
        has_changed = has_changed or not still
    padded = np.array([-np.inf, *costs, np.inf])
    dips = (padded[1:-1] < padded[:-2] - NEGLIGIBLE) & (padded[1:-1] <= padded[2:] + NEGLIGIBLE)
    return [(costs[k], tried[k]) for k in np.flatnonzero(dips)]
