"""The quantities that are kept of runs: how each is taken from the states, and how many a result may hold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiforge.errors import SpecError, warn
from epiforge.runtime.ensembles.summaries import roughness_warning, summarise
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.single import observe
from epiforge.runtime.support.arrays import Array, Positions

# These limits refuse a result that would fill the memory. The values alone then take 4 GB.
MAX_RUNS = 100_000_000
MAX_VALUES = 500_000_000


@dataclass(frozen=True)
class Output:
    """The sum of some states or, if `observed`, of some definitions, controls and inputs; or a summary of that sum."""

    observed: bool
    positions: Positions
    summary: str | None = None


def check_size(runs: int, values: int) -> None:
    """Refuses a result with too many runs or too many values."""
    if runs > MAX_RUNS:
        raise SpecError(f"{_format_count(runs)} runs are above the limit of {MAX_RUNS:,}")
    if values > MAX_VALUES:
        raise SpecError(
            f"the result would hold {_format_count(values)} numbers, above the limit of {MAX_VALUES:,}. "
            "Ask for fewer times or outputs, or for summaries such as 'peak(I)'."
        )


def _format_count(number: int) -> str:
    return f"{number:,}" if number < 10**15 else "more than 1e15"


def compute_output(
    output: Output,
    runs: Runs,
    times: Array,
    states: Array,
    kept: Positions,
    rough: NDArray[np.bool_] | None = None,
    can_slide: bool = True,
) -> Array:
    """Computes one output from the kept states, which are of shape (kept, runs, times).

    Runs whose summary is not resolved are marked in `rough`. Without `rough`, there is a warning of them.
    """
    if output.observed:
        terms = observe(runs, times, states, output.positions, can_slide)
    else:
        rows = np.searchsorted(kept, output.positions)
        # A slice of a single state needs no copy.
        terms = states[rows[0] : rows[0] + 1] if len(rows) == 1 else states[rows]
    series: Array = terms[0] if len(terms) == 1 else terms.sum(axis=0)
    if output.summary is None:
        return series
    values, unresolved = summarise(output.summary, series, times, is_smooth(runs))
    if rough is not None:
        rough |= unresolved
    elif unresolved.any():
        warn(roughness_warning(unresolved))
    return values


def is_smooth(runs: Runs) -> bool:
    """Whether the solutions are free of jumps after their start: there is no switch, and no signal that varies."""
    return not runs.system.size("switches") and not runs.signals.cubics.size
