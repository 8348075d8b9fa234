"""The records that the loops of a stochastic run share with each other and with their caller."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from epiforge.runtime.compiled.kernel import Block

NOT_FOUND = -1
"""Stands in place of the number of a flow or a state, where there is none."""


class Status(IntEnum):
    """How a run ended. Only DONE gives a result."""

    DONE = 0
    NEGATIVE_RATE = 1
    UNDEFINED_RATE = 2
    OVERDRAWN = 3
    """An event made a count negative or undefined."""
    OVERFLOWED = 4
    """A count grew too large for a float to hold it exactly."""
    UNDEFINED_STATE = 5
    """A continuous state became infinite or NaN."""
    STALLED = 6
    """No step between two jumps was short enough to meet the tolerance."""
    CHATTERED = 7
    """Conditions or events set each other off without end."""
    EXHAUSTED = 8
    """The run would take too many steps, or it was cancelled."""


class SettingEntries(NamedTuple):
    """The entries of `settings`, which all runs share."""

    start: int = 0
    end: int = 1
    epsilon: int = 2
    """The largest relative change of a count in one leap."""
    max_steps: int = 3
    cancel: int = 4
    """Another thread sets this to 1 to stop the runs."""


class OutcomeColumns(NamedTuple):
    """The columns of `outcomes`, which has a row for each run."""

    status: int = 0
    time: int = 1
    """When the run ended."""
    culprit: int = 2
    """The flow or the state that made the run fail."""
    starved: int = 3
    """A flow that had a positive rate while its source was empty."""


class MemoryEntries(NamedTuple):
    """The entries of `Run.memory`: what the parts of the loop remember from one call to the next."""

    step: int = 0
    """The length that the next Runge-Kutta step will try."""
    error_floor: int = 1
    """The size below which the error of a continuous state is absolute."""
    piece: int = 2
    """The number of the signals' present piece."""
    last_restart: int = 3
    quick_restarts: int = 4
    """The restarts in a row that came close after the one before, with no single jump between them."""


SETTING = SettingEntries()
OUTCOME = OutcomeColumns()
MEMORY = MemoryEntries()


class Run(NamedTuple):
    """The blocks that one run works on. `compiled/layout.py` describes `forcing` and `piece`."""

    x: Block
    """The state, in which counts are whole numbers."""
    forcing: Block
    const: Block
    piece: Block
    seen: Block
    """For each trigger, the level above which its event fires."""
    rates: Block
    """The rate of each flow, at the start of the present step."""
    stream: Block
    """The state of the run's random numbers."""
    memory: Block
    instant: float
    """The resolution in time."""
