"""The search from a guess that is many orders of magnitude off.

Far from its right value, a rate is either too small to do anything or so large that all is over at once. The
likelihood is flat there, and no descent leaves it. So where the ordinary search ends on such a plateau, or explains
little, the estimates are scanned over powers of ten, and the search is made again from the best of them. A fit that
goes well never pays for this: the runs at large rates are stiff, and slow.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epiforge.runtime.inference.coordinates import Coordinates
from epiforge.runtime.inference.likelihood import Likelihood, Trial
from epiforge.runtime.inference.search import NEGLIGIBLE_GAIN, SCOUTING_ROUNDS, descend, find_optima
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

Families: TypeAlias = Sequence[Sequence[int]]
"""Sets of estimates that would be off by the same factor, such as the groups of one rate."""

_MAX_ROUNDS = 4  # of scanning and searching again
_MAX_DECADES = 20  # each way: a rate per pair of people on Earth is ten decades below a rate of 1
_POINTS_PER_DECADE = 4  # an epidemic at twice or half the right rate still leans towards it
_DECADES_AT_ONCE = 2  # eight runs, which fill the lanes
_MAX_PAIRED = 6  # with more families, their pairs are too many to scan; with more estimates, so are the single ones
_MAX_DESCENTS = 8  # as many as the ordinary search has starts
_MIN_GAIN = 1.0  # in log-likelihood: a smaller gain lies well inside the intervals
_MAX_FACTOR_FROM_GUESS = 1e3  # the coordinates stop being logarithmic at 1e-4 of the guess
_MAX_UNEXPLAINED = 0.2  # of the variation in a series: a fit of an epidemic curve leaves less
_MAX_RELATIVE_MISFIT = 0.1  # of the data: this serves a flat series, which has no variation to explain
_MIN_RELATIVE_CHANGE = 1e-6  # of the data, and a thousand times the solver's error


class _Candidate(NamedTuple):
    cost: float
    values: Array


def search(
    likelihood: Likelihood, starts: int, rng: np.random.Generator, families: Families
) -> tuple[Likelihood, list[Trial]]:
    """Finds the optima. Returns a likelihood, which may have new coordinates, and the optima in those, best first."""
    guess = likelihood.axes.values(likelihood.axes.start)
    optima = find_optima(likelihood, starts, rng)
    guess_was_poor = False
    for _ in range(_MAX_ROUNDS):
        if optima and _has_strayed(likelihood, optima[0]):
            centre = _determined_values(likelihood, optima[0], guess)
            likelihood, optima = _search_again(likelihood, centre, starts, rng, optima)
            guess_was_poor = True

        is_lost = _is_lost(likelihood, optima, starts)
        # Once the guess has proved worthless, it no longer chooses between the optima that several rates can have.
        may_have_other_optima = guess_was_poor and len(families) > 1
        if not (is_lost or may_have_other_optima):
            break

        origins = [guess] if is_lost else []
        cost_to_beat = np.inf
        if optima:
            origins.append(_determined_values(likelihood, optima[0], guess))
            cost_to_beat = optima[0].cost - _MIN_GAIN
        scanned = _best_scanned(likelihood, origins, families)
        if not scanned.cost < cost_to_beat:
            break
        guess = scanned.values
        likelihood, optima = _search_again(likelihood, guess, starts, rng, optima)
        guess_was_poor = True
    return likelihood, optima


def _centred_on(likelihood: Likelihood, values: Array) -> Likelihood:
    """The same likelihood, in coordinates that start from these values."""
    axes = Coordinates(values, likelihood.axes.low, likelihood.axes.high)
    return Likelihood(likelihood.curves, axes, likelihood.series, likelihood.noises)


def _search_again(
    likelihood: Likelihood, values: Array, starts: int, rng: np.random.Generator, optima: list[Trial]
) -> tuple[Likelihood, list[Trial]]:
    """Makes the ordinary search round other values. If that does clearly worse, it returns what it was given."""
    centred = _centred_on(likelihood, values)
    new_optima = find_optima(centred, starts, rng)
    if new_optima and (not optima or new_optima[0].cost < optima[0].cost + _MIN_GAIN):
        return centred, new_optima
    return likelihood, optima


# Judging an optimum


def _is_lost(likelihood: Likelihood, optima: list[Trial], starts: int) -> bool:
    if not optima or _is_on_plateau(likelihood, optima[0]):
        return True
    # To ask for one start is to ask for the nearest optimum, even a poor one.
    return starts > 1 and _explains_little(likelihood, optima[0])


def _effects(likelihood: Likelihood, trial: Trial) -> Array:
    """By how many standard deviations of the noise the curves move for a change of 1 in each value."""
    by_point = np.linalg.norm(likelihood.weighted_jacobian(trial), axis=0)
    return np.asarray(by_point / likelihood.axes.slopes(trial.point))


def _is_determined(likelihood: Likelihood, trial: Trial) -> NDArray[np.bool_]:
    """Whether the data fix each estimate to within its own size."""
    return _effects(likelihood, trial) * np.abs(likelihood.axes.values(trial.point)) > 1


def _determined_values(likelihood: Likelihood, trial: Trial, guess: Array) -> Array:
    """The trial's values, but the guess for those that have drifted to where they have no effect."""
    return np.where(_is_determined(likelihood, trial), likelihood.axes.values(trial.point), guess)


def _is_on_plateau(likelihood: Likelihood, trial: Trial) -> bool:
    """Whether some estimate has next to no effect."""
    axes = likelihood.axes
    # A value of either sign, such as a phase, may be well determined and yet close to 0.
    is_determined_to_scale = ~axes.logarithmic & (_effects(likelihood, trial) * axes.scale > 1)
    return not (_is_determined(likelihood, trial) | is_determined_to_scale).all()


def _has_strayed(likelihood: Likelihood, trial: Trial) -> bool:
    """Whether the data put an estimate so far from the guess that the coordinates no longer suit it."""
    axes = likelihood.axes
    ratios = np.abs(axes.values(trial.point)) / axes.scale
    is_far_below = ratios < 1 / _MAX_FACTOR_FROM_GUESS
    # In a narrow range the scale is its width, and says nothing of the value's size.
    is_far_above = (ratios > _MAX_FACTOR_FROM_GUESS) & (axes.scale < axes.high - axes.low)
    return bool(((is_far_below | is_far_above) & _is_determined(likelihood, trial)).any())


def _explains_little(likelihood: Likelihood, trial: Trial) -> bool:
    """Whether the curve misses much of some series, beyond what noise accounts for."""
    for part in likelihood.parts(trial.mean, trial.noises):
        observed = part.observed
        residuals = observed - part.mean
        # Independent noise shows in the differences between rows, with twice its variance. A smooth misfit does not.
        noise_squares = np.sum(np.diff(residuals) ** 2) / 2
        misfit_squares = np.sum(residuals**2) - noise_squares
        variation = np.sum((observed - observed.mean()) ** 2)
        if misfit_squares > max(_MAX_UNEXPLAINED * variation, _MAX_RELATIVE_MISFIT**2 * np.sum(observed**2)):
            return True
    return False


# Scanning


def _best_scanned(likelihood: Likelihood, origins: Sequence[Array], families: Families) -> _Candidate:
    """Scans every direction from each origin. Returns the best that short descents reach from the scans' dips."""
    directions = _scan_directions(families, len(likelihood.axes))
    scans = list(itertools.product(np.unique(origins, axis=0), directions))
    dips: list[_Candidate] = []
    for done, (origin, direction) in enumerate(scans):
        progress.report("trying other orders of magnitude", done, len(scans))
        dips += _dips(_scan(likelihood, origin, direction))
    dips.sort(key=lambda dip: dip.cost)

    best = _Candidate(np.inf, origins[0])
    for dip in dips[:_MAX_DESCENTS]:
        centred = _centred_on(likelihood, dip.values)
        trial = descend(centred, centred.axes.start, rounds=SCOUTING_ROUNDS)
        if trial.cost < best.cost:
            best = _Candidate(trial.cost, _determined_values(centred, trial, dip.values))
    return best


def _scan_directions(families: Families, estimates: int) -> Array:
    """(directions, estimates): the power, 1, -1 or 0, of the growing factor by which a scan multiplies an estimate."""
    single_families = [np.isin(np.arange(estimates), family).astype(float) for family in families]
    directions = [*single_families, np.ones(estimates)]
    if len(families) <= _MAX_PAIRED:
        # Of two rates in a cycle, such as host to vector and back, the data fix the product far better than the ratio.
        for one, other in itertools.combinations(single_families, 2):
            directions += [one + other, one - other]
    if estimates <= _MAX_PAIRED:
        directions += list(np.eye(estimates))
    distinct = np.unique(directions, axis=0)
    return np.vstack([distinct, -distinct])


def _scan(likelihood: Likelihood, origin: Array, direction: Array) -> list[_Candidate]:
    """The costs along a direction from the origin, up to the bounds or to a plateau on the far side."""
    axes = likelihood.axes
    decades_in_batch = np.arange(_DECADES_AT_ONCE * _POINTS_PER_DECADE) / _POINTS_PER_DECADE
    min_change = _MIN_RELATIVE_CHANGE * max(np.abs(observed).max() for observed in likelihood.series)
    candidates: list[_Candidate] = []
    has_changed = False
    for first_decade in range(0, _MAX_DECADES, _DECADES_AT_ONCE):
        factors = 10 ** np.outer(first_decade + decades_in_batch, direction)
        values = np.clip(origin * factors, axes.low, axes.high)
        means = likelihood.curves.means(values)
        costs = likelihood.best_costs(means).tolist()
        candidates += map(_Candidate, costs, values)

        is_flat = np.isnan(means).all() or np.allclose(means, means[0], rtol=0, atol=min_change)
        is_at_bounds = (values[0] == values[-1]).all()
        # A scan may start on a plateau. Beyond the plateau on the far side there is nothing more to find.
        if (has_changed and is_flat) or is_at_bounds:
            break
        if not is_flat:
            has_changed = True
    return candidates


def _dips(scan: list[_Candidate]) -> list[_Candidate]:
    """The points of a scan that are clearly better than the point before, and no worse than the point after."""
    costs = np.array([candidate.cost for candidate in scan])
    # With these ends, the origin is never a dip, and the last point can be one.
    before = np.append(-np.inf, costs[:-1])
    after = np.append(costs[1:], np.inf)
    is_dip = (costs < before - NEGLIGIBLE_GAIN) & (costs <= after + NEGLIGIBLE_GAIN)
    return [scan[k] for k in np.flatnonzero(is_dip)]
