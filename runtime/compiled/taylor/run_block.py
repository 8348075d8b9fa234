"""The layout of the block in which Taylor's method keeps all that belongs to a run.

A lane takes a new run by copying the start of such a block, so nothing about a run may be kept elsewhere.

    the entries below | the series' weights | the phases of the troughs | the given values | the table

The *given values* are the constants, the initial state and the forcing. They are kept only if the model has stop times.
The *table* holds the Taylor coefficients, with a row of all states for each order from 0 to ORDER. So its first row is
the present state.
"""

from __future__ import annotations

from typing import NamedTuple

from epiforge.runtime.compiled.ode.near_extinction import trough_watch
from epiforge.runtime.compiled.system import System
from epiforge.runtime.compiled.taylor.recurrences import ORDER, Series

STATUS = 0
TIME = 1
SCALE = 2  # the series is in powers of (time since the step's start) / SCALE, and SCALE is about the last step
DOUBLINGS = 3  # the next step is at most SCALE * 2^DOUBLINGS
ERROR_FLOOR = 4  # see `ode/error_norm.py`
STOP = 5  # the next time on which a step must land
NEXT_OUTPUT = 6  # the time of the next output
STEPS = 7
NEXT_CHECK = 8  # the number of steps at which the run is next tested for stiffness
SEEMED_STIFF = 9  # 1 if the last such test found stiffness
WEIGHTS = 10


class RunLayout(NamedTuple):
    """Where each part starts whose place depends on the model."""

    phases: int
    given: int
    table: int
    size: int


def count_given_values(system: System) -> int:
    return system.const + system.states + system.layouts.forcing.size


def run_layout(system: System, series: Series) -> RunLayout:
    phases = WEIGHTS + series.weights
    given = phases + system.built(trough_watch).amounts
    table = given + (count_given_values(system) if system.size("stop_times") else 0)
    return RunLayout(phases, given, table, size=table + (ORDER + 1) * system.states)
