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
from epiforge.runtime.inference.residuals import EXACT, best_normal_score, has_pattern, misfit
from epiforge.runtime.support.arrays import Array

Refit = Callable[[Sequence[Series]], Sequence[Array] | None]
"""The best means of each of some series, or None where no run succeeds."""

_MIN_TIMES = 4  # fewer cannot show a pattern
_REVISED = 0.1  # of its whole rise, by which a running total may fall in all
_GROSS_MISFIT = 0.15  # of the data
_DECISIVE = 5.0  # in log-likelihood: odds of about 150 to 1
_MAX_TRIED_ALONE = 4  # series, since each costs a fit
# Headings such as "cumulative_cases", "cumCases", "cases to date" and "Fälle kumuliert".
_SAYS_TOTAL = re.compile(r"cumul|kumul|(?<![a-z])cum(?![a-z])|^cum|running|to[ _]date|so[ _]far", re.IGNORECASE)


@dataclass(frozen=True)
class _Alternative:
    """Another reading of a series, from its second time on, with how well the first reading did there."""

    series: Series
    score_to_beat: float
    warning: str


def warnings(
    series: Sequence[Series],
    means: Sequence[Array],
    stated: Mapping[str, bool],
    accumulators: Sequence[str],
    refit: Refit,
) -> Iterator[str]:
    """A warning for each series that seems to have been read in the wrong one of the two ways.

    `stated` has the columns of which the caller has said whether they are running totals. `accumulators` has, for each
    series, the part of its expression that can only rise, or "" if there is none.
    """
    alternatives = {}
    for k, accumulator in enumerate(accumulators):
        item, mean = _once_each(series[k], means[k])
        column = item.schedule.observed.column
        if stated.get(column) and accumulator:
            yield f"'{column}' is fitted by its differences, but {_observe_increase(item, accumulator)}"
        if column in stated or len(mean) < 2:
            continue
        if accumulator and _collapses(item.values):
            yield f"'{column}' falls, but {_observe_increase(item, accumulator)} {_confirm(item)}"
        elif not accumulator and _rises(item.values) and _SAYS_TOTAL.search(column):
            yield _looks_like_total(item, "by its heading")
        else:
            alternative = _alternative(item, mean, accumulator)
            if alternative is not None:
                alternatives[k] = alternative
    if alternatives:
        yield from _better_fitting(series, alternatives, refit)


def _better_fitting(series: Sequence[Series], alternatives: dict[int, _Alternative], refit: Refit) -> list[str]:
    """The warnings of the alternatives that fit decisively better.

    All are tried at once first, since one series that is misread spoils the fit of the rest. Then each is tried alone.
    """
    trials = [list(alternatives)]
    if 1 < len(alternatives) <= _MAX_TRIED_ALONE:
        trials += [[k] for k in alternatives]
    for trial in trials:
        means = refit([alternatives[k].series if k in trial else item for k, item in enumerate(series)])
        if not means:
            continue
        found = []
        for k in trial:
            alternative = alternatives[k]
            if best_normal_score(alternative.series.values, means[k]) > alternative.score_to_beat + _DECISIVE:
                found.append(alternative.warning)
        if found:
            return found
    return []


def _alternative(item: Series, mean: Array, accumulator: str) -> _Alternative | None:
    """The other reading of a series, if its residuals have a pattern and its values allow one."""
    observed = item.schedule.observed
    times = item.schedule.ends
    y = item.values
    if len(y) < _MIN_TIMES or misfit(y, mean) < EXACT or not has_pattern(y, mean):
        return None
    score = best_normal_score(y[1:], mean[1:])

    # In a model that is written as equations, only the curve shows that a level can only rise.
    curve_only_rises = not observed.per_period and (np.diff(mean) >= 0).all()
    if accumulator or (curve_only_rises and not _rises(y)):
        as_counts = Schedule(increase_of(observed), times[:-1], times[1:])
        warning = (
            f"'{observed.column}' looks like counts per period, as the model fits it far better that way, but "
            f"{_observe_increase(item, accumulator)} {_confirm(item)}"
        )
        return _Alternative(Series(as_counts, y[1:], as_counts), score, warning)

    # The errors of a level follow each other anyway, so it takes more than a pattern to doubt one.
    if not _rises(y) or (not observed.per_period and misfit(y, mean) < _GROSS_MISFIT):
        return None
    begins = times[:-1] if observed.per_period else times[1:]
    of_differences = Schedule(observed, begins, times[1:])
    warning = _looks_like_total(item, "as it rises and the model fits its differences far better")
    return _Alternative(Series(of_differences, np.diff(y).clip(0), of_differences), score, warning)


def _once_each(item: Series, mean: Array) -> tuple[Series, Array]:
    """The series and its curve with one entry for each time. Repeated measurements are averaged."""
    ends, first_rows, time_of_row = np.unique(item.schedule.ends, return_index=True, return_inverse=True)
    schedule = replace(item.schedule, begins=item.schedule.begins[first_rows], ends=ends)
    averages = np.bincount(time_of_row, item.values) / np.bincount(time_of_row)
    return Series(schedule, averages, item.rows), mean[first_rows]


def _rises(y: Array) -> bool:
    """Whether the values could be a running total, with a few revisions."""
    steps = np.diff(y)
    falls = -steps[steps < 0].sum()
    return bool(y.min() >= 0 and y[-1] > y[0] and falls <= _REVISED * (y[-1] - y[0]))


def _collapses(y: Array) -> bool:
    """Whether a value is under half of an earlier one, late enough for that not to be the noise of small numbers."""
    is_low = y < 0.5 * np.maximum.accumulate(y)
    return bool(is_low[len(y) // 2 :].any())


def _looks_like_total(item: Series, why: str) -> str:
    observed = item.schedule.observed
    kind = "a count per period" if observed.per_period else f"the level of '{observed.text}'"
    return (
        f"'{observed.column}' looks like a running total, {why}, but is fitted as {kind}. To fit its differences, set "
        f"running_totals=['{observed.column}'] (--running-totals). {_confirm(item)}"
    )


def _observe_increase(item: Series, accumulator: str) -> str:
    text = accumulator or item.schedule.observed.text
    return f"'{text}' is a running total. For counts per period, observe 'increase({text})' in its place."


def _confirm(item: Series) -> str:
    column = item.schedule.observed.column
    return f"To fit it as it is, set running_totals={{'{column}': False}} (--running-totals '{column}=no')."
