"""How a deterministic run ends."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from epiforge.runtime.support.arrays import Statuses


class Status(IntEnum):
    """The outcomes that give a result come first. The numbers are stored with ensembles, and must not change."""

    DONE = 0
    LOST = 1
    """The run reached its end, but an amount came back from a trough that was too deep to resolve."""
    NEGATIVE = 2
    """The run reached its end, but an amount is then well below zero."""
    RUNNING = 3
    STIFF = 4
    """Stability holds back the steps of an explicit method, so that the stiff method would be faster."""
    STALLED = 5
    """The step became too short to move the clock."""
    DIVERGED = 6
    """The run stalled at a state that is huge or undefined."""
    CHATTERED = 7
    """Switches or events set each other off without end."""
    EXHAUSTED = 8
    """The run took the most steps that were allowed, or was cancelled."""

    @property
    def has_result(self) -> bool:
        return self <= _LAST_WITH_RESULT


_LAST_WITH_RESULT = int(Status.NEGATIVE)


def have_results(statuses: Statuses) -> NDArray[np.bool_]:
    """`Status.has_result` for each run of an ensemble."""
    return statuses <= _LAST_WITH_RESULT


# Compiled code holds a status as a float, because that is all that a lane can hold.
DONE = float(Status.DONE)
LOST = float(Status.LOST)
NEGATIVE = float(Status.NEGATIVE)
RUNNING = float(Status.RUNNING)
STIFF = float(Status.STIFF)
STALLED = float(Status.STALLED)
DIVERGED = float(Status.DIVERGED)
CHATTERED = float(Status.CHATTERED)
EXHAUSTED = float(Status.EXHAUSTED)
LAST_WITH_RESULT = float(_LAST_WITH_RESULT)

NEGATIVE_SHARE = 1e-5
"""A final amount makes a run NEGATIVE if it is below 0 by this share of the largest. The solver's error is smaller."""
ROUNDING_SHARE = 1e-9
"""A fast flow can overdraw its source by this share of the largest amount, while the solver locates a threshold."""
DIVERGED_GROWTH = 1e8
"""A run that stalls has diverged if its largest amount has grown by this factor."""
