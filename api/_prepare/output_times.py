"""The times at which a run is reported."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.codegen.spec.values.overrides import as_numbers
from epiforge.errors import SpecError
from epiforge.runtime.ensembles.outputs import Output
from epiforge.runtime.support.arrays import Array

MAX_TIMES = 10_000_000

# The fewest intervals between the default output times.
RUN_INTERVALS = 200  # enough for a smooth plot
_ENSEMBLE_INTERVALS = 100  # fewer, since the outputs take most of an ensemble's time and memory
SUMMARY_INTERVALS = 500  # a peak or a total is computed from the outputs, to about 1e-3

_ROUNDING = 1e-9  # how far a quotient of round numbers may be from a whole one


def output_times(times: ArrayLike | None, numbers: Numbers, default_intervals: int) -> Array:
    """The caller's times, checked. Without them, at least that many intervals of a round length."""
    if times is None:
        return _round_times(numbers.start, numbers.end, default_intervals).copy()
    is_sequence = isinstance(times, range | list | tuple) or (isinstance(times, np.ndarray) and times.ndim > 0)
    if is_sequence:
        # The slice keeps a huge range from overflowing `len`.
        check_count(len(times[: MAX_TIMES + 1]))  # type: ignore[index, arg-type]
    given = np.array(as_numbers(times, "'times'"), ndmin=1)
    if given.ndim != 1 or not len(given) or np.count_nonzero(given[1:] < given[:-1]):
        raise SpecError("'times' must be a list of one or more times in increasing order")
    if given[0] < numbers.start:
        raise SpecError(f"'times' begins at {given[0]:g}, before the model's start at {numbers.start:g}")
    return given


def ensemble_intervals(outputs: Iterable[Output] | None) -> int:
    """The default number of intervals for many runs that keep these outputs."""
    summarised = any(output.summary in ("peak", "total") for output in outputs or ())
    return SUMMARY_INTERVALS if summarised else _ENSEMBLE_INTERVALS


def check_count(count: float) -> None:
    if count > MAX_TIMES:
        raise SpecError(f"there are more output times than the limit of {MAX_TIMES:,}")


@functools.lru_cache(maxsize=64)
def _round_times(start: float, end: float, fewest: int) -> Array:
    count = _round_count(end - start, fewest)
    return np.append(start + (end - start) * np.arange(count) / count, end)


def _round_count(horizon: float, fewest: int) -> int:
    """How many intervals of 5, 2 or 1 times a power of ten fill the horizon. It is `fewest` if none of them does."""
    longest = horizon / fewest
    decade = 10.0 ** math.floor(math.log10(longest) + _ROUNDING)
    for multiple in 5, 2, 1:
        length = multiple * decade
        count = horizon / length
        if length <= longest * (1 + _ROUNDING) and abs(count - round(count)) < _ROUNDING:
            return round(count)
    return fewest
