"""The times at which a run is reported."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.codegen.spec.values.overrides import as_numbers
from epiforge.errors import SpecError
from epiforge.runtime.support.arrays import Array

MOST_TIMES = 10_000_000


def output_times(times: ArrayLike | None, numbers: Numbers, default: int) -> Array:
    """By default at least `default` intervals of a round length. Times past the spec's end extend the run."""
    if times is None:
        return _round_times(numbers.start, numbers.end, default).copy()
    if isinstance(times, range | list | tuple | np.ndarray) and getattr(times, "shape", True):
        check_count(len(times[: MOST_TIMES + 1]))
    given = np.array(as_numbers(times, "'times'"), ndmin=1)
    if given.ndim != 1 or not len(given) or np.count_nonzero(given[1:] < given[:-1]):
        raise SpecError("'times' must be a list of one or more times in increasing order")
    if given[0] < numbers.start:
        raise SpecError(f"'times' begins at {given[0]:g}, before the model's start at {numbers.start:g}")
    return given


def check_count(count: float) -> None:
    if count > MOST_TIMES:
        raise SpecError(f"there are more output times than the limit of {MOST_TIMES:,}")


@functools.lru_cache(maxsize=64)
def _round_times(start: float, end: float, fewest: int) -> Array:
    longest = (end - start) / fewest
    decade = 10.0 ** math.floor(math.log10(longest) + 1e-9)
    counts = ((end - start) / (size * decade) for size in (5, 2, 1) if size * decade <= longest * (1 + 1e-9))
    count = next((round(count) for count in counts if abs(count - round(count)) < 1e-9), fewest)
    return np.append(start + (end - start) * np.arange(count) / count, end)
