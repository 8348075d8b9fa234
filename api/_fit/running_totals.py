"""Tells a running total from counts per period, by which of the two readings the model fits.

Counts that merely rise, as they do early in an epidemic, look like a running total. So the data alone cannot tell.
Where a fit leaves a pattern in the residuals of a series that allows the other reading, the model is fitted to that
reading too. Taking differences has a Jacobian of 1, so the two likelihoods are of the same data and can be compared.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiforge._observations.observables import increase_of
from epiforge._observations.series import Schedule, Series
from epiforge.runtime.support.arrays import Array

Refit = Callable[[Sequence[Series]], Sequence[Array] | None]
"""The best means of each of some series, or None where no run succeeds."""

_FEWEST = 4  # times; fewer cannot show a pattern
_REVISED = 0.1  # of its whole rise, by which a running total may fall in all
_NO_PATTERN = 1.6  # Durbin and Watson's statistic is about 2 for independent errors, and near 0 for a smooth misfit
_EXACT = 1e-4  # of the data: smaller residuals are those of rounding, or of the solver
_GROSS = 0.15  # of the data
_DECISIVE = 5.0  # in log-likelihood: odds of about 150 to 1
_MOST_TRIED_ALONE = 4
_SAYS_TOTAL = re.compile(r"cumul|kumul|(?<![a-z])cum(?![a-z])|^cum|running|to[ _]date|so[ _]far", re.IGNORECASE)


@dataclass(frozen=True)
class _Alternative:
    """Another reading of a series, from its second time on, with how well the first reading did there."""

    series: Series
    score_to_beat: float
    doubt: str


def doubts(
    series: Sequence[Series], means: Sequence[Array], stated: Mapping[str, bool], piling: Sequence[str], refit: Refit
) -> Iterator[str]:
    """`stated` has the columns of which the caller has said whether they are running totals.

    `piling` has for each series what the model observes for it that can only pile up, if anything.
    """
    alternatives = {}
    for k, (item, mean, piles_up) in enumerate(zip(series, means, piling, strict=True)):
        observed = item.schedule.observed
        item, mean = _once_each(item, mean)
        if stated.get(observed.column) and piles_up:
            yield f"'{observed.column}' is fitted by its differences, but {_observe_increase(item, piles_up)}"
        if observed.column in stated or len(mean) < 2:
            continue
        if piles_up and _collapses(item.values):
            yield f"'{observed.column}' falls, but {_observe_increase(item, piles_up)} {_confirm(item)}"
        elif not piles_up and _rises(item.values) and _SAYS_TOTAL.search(observed.column):
            yield _total_doubt(item, "by its heading")
        elif alternative := _alternative(item, mean, piles_up):
            alternatives[k] = alternative
    yield from _better_fitting(series, alternatives, refit)


def _better_fitting(series: Sequence[Series], alternatives: dict[int, _Alternative], refit: Refit) -> Iterator[str]:
    """All the series are read the other way at once, since one that is misread spoils the fit of the rest."""
    trials = [list(alternatives)]
    if 1 < len(alternatives) <= _MOST_TRIED_ALONE:
        trials += [[k] for k in alternatives]
    for trial in filter(None, trials):
        means = refit([alternatives[k].series if k in trial else item for k, item in enumerate(series)])
        scores = {k: _score(alternatives[k].series.values, means[k]) for k in trial} if means else {}
        if better := [k for k, score in scores.items() if score > alternatives[k].score_to_beat + _DECISIVE]:
            yield from (alternatives[k].doubt for k in better)
            return


def _alternative(item: Series, mean: Array, piles_up: str) -> _Alternative | None:
    schedule = item.schedule
    y = item.values
    residuals = y - mean
    misfit = np.linalg.norm(residuals) / (np.linalg.norm(y) or 1.0)
    if len(y) < _FEWEST or misfit < _EXACT:
        return None
    scaled = residuals / np.sqrt(np.abs(y) + np.abs(mean) + _EXACT * np.abs(y).max() + np.finfo(float).tiny)
    if np.sum(np.diff(scaled) ** 2) > _NO_PATTERN * np.sum(scaled**2):
        return None
    score = _score(y[1:], mean[1:])
    since_last = Schedule(schedule.observed, schedule.ends[:-1], schedule.ends[1:])
    # What piles up in a model that is written as equations shows only in its curve.
    if piles_up or (not schedule.observed.per_period and not _rises(y) and (np.diff(mean) >= 0).all()):
        counts = replace(since_last, observed=increase_of(schedule.observed))
        doubt = (
            f"'{schedule.observed.column}' looks like counts per period, as the model fits it far better that way, but "
            f"{_observe_increase(item, piles_up)} {_confirm(item)}"
        )
        return _Alternative(Series(counts, y[1:], counts), score, doubt)
    # The errors of a level follow each other anyway, so it takes more than a pattern to doubt one.
    if not _rises(y) or (not schedule.observed.per_period and misfit < _GROSS):
        return None
    if not schedule.observed.per_period:
        since_last = replace(since_last, begins=since_last.ends)
    doubt = _total_doubt(item, "as it rises and the model fits its differences far better")
    return _Alternative(Series(since_last, np.diff(y).clip(0), since_last), score, doubt)


def _score(y: Array, mean: Array) -> float:
    """The normal log-likelihood, less a constant, with the variance that suits best.

    It is a multiple of 1, the mean or its square. The caller's noise would not do: it was chosen for one reading.
    """
    floor = _EXACT * max(np.abs(y).max(), np.abs(mean).max()) or 1.0
    squares = (y - mean) ** 2 + floor**2
    shapes = ((np.abs(mean) + floor) ** power for power in (0, 1, 2))
    return max(-float(np.sum(np.log(shape * np.mean(squares / shape)))) / 2 for shape in shapes)


def _once_each(item: Series, mean: Array) -> tuple[Series, Array]:
    """With the mean of the values at each time."""
    ends, first, time = np.unique(item.schedule.ends, return_index=True, return_inverse=True)
    schedule = replace(item.schedule, begins=item.schedule.begins[first], ends=ends)
    return Series(schedule, np.bincount(time, item.values) / np.bincount(time), item.rows), mean[first]


def _rises(y: Array) -> bool:
    steps = np.diff(y)
    return bool(y.min() >= 0 and y[-1] > y[0] and -steps[steps < 0].sum() <= _REVISED * (y[-1] - y[0]))


def _collapses(y: Array) -> bool:
    """Whether it is under half of an earlier value, late enough for that not to be the noise of small numbers."""
    return bool((y < 0.5 * np.maximum.accumulate(y))[len(y) // 2 :].any())


def _total_doubt(item: Series, why: str) -> str:
    observed = item.schedule.observed
    kind = "a count per period" if observed.per_period else f"the level of '{observed.text}'"
    return (
        f"'{observed.column}' looks like a running total, {why}, but is fitted as {kind}. To fit its differences, set "
        f"running_totals=['{observed.column}'] (--running-totals). {_confirm(item)}"
    )


def _observe_increase(item: Series, piles_up: str) -> str:
    text = piles_up or item.schedule.observed.text
    return f"'{text}' is a running total. For counts per period, observe 'increase({text})' in its place."


def _confirm(item: Series) -> str:
    column = item.schedule.observed.column
    return f"To fit it as it is, set running_totals={{'{column}': False}} (--running-totals '{column}=no')."
