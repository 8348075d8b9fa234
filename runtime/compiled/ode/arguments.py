"""The arrays and records that Python passes to a compiled integrator."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epiforge.runtime.support.arrays import Array, Positions

RunArrays: TypeAlias = tuple[NDArray[Any], ...]
"""The values of the runs, as `Runs.arguments()` or `InPlace.arguments` gives them."""

# The entries of `settings`. It is an array and not a record, so that another thread can set CANCEL during a call.
START = 0
END = 1
RTOL = 2
ATOL = 3
AUTOMATIC_ATOL = 4  # 1 if ATOL is not used, and the absolute tolerance follows the scale of each run
STEP_LIMIT = 5  # the number of steps after which a run is EXHAUSTED
CANCEL = 6  # 1 makes the integrator return soon

# The columns of `ends`, which has a row for each run.
STATUS = 0
TIME_REACHED = 1
LOST_AMOUNT = 2  # if the status is LOST: the number of the amount that came back
END_COLUMNS = 3


def new_settings(start: float, end: float, rtol: float, atol: float | None, step_limit: float) -> Array:
    automatic_atol = 1.0 if atol is None else 0.0
    return np.array([start, end, rtol, atol or 0.0, automatic_atol, step_limit, 0.0])


class Outputs(NamedTuple):
    """Which states are wanted at which times, and where they go."""

    times: Array
    """The output times in order, followed by at least one infinity."""
    kept: Positions
    """The numbers of the states that are wanted."""
    values: Array
    """Receives those states. Its shape is (kept states, rows, output times), with a row for each run."""
    first_row: int
    """The row of the first run of this call."""


PlainOutputs: TypeAlias = tuple[Array, Positions, Array, int]
"""The fields of `Outputs`, as the integrator takes them.

numba needs over a microsecond to accept a record from Python, which shows in a small model's run.
"""

Trace: TypeAlias = tuple[Array, Array]
"""The pair (last_state, step_times), which receives details of a single run. An integrator with lanes ignores it.

`last_state` receives the state at which the run ended, even if the run failed. `step_times` receives the time after
each step and the time of each restart, for as long as there is room. Either array may be empty.
"""

NO_TRACE: Trace = (np.zeros(0), np.zeros(0))
