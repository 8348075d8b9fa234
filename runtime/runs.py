"""What to solve: a system with the numbers for one run, or for many."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.system import System
from epiforge.runtime.signals import Signal
from epiforge.runtime.support.arrays import Array, Positions

_WANTED_PARTS = 64  # enough to keep a cluster busy
_MIN_PART_RUNS = 64  # so that each part is worth sending
_MAX_PART_RUNS = 32_768  # so that no part's result is huge


@dataclass(frozen=True)
class Runs:
    """`count` runs from `start` to `end`, which differ only in some entries of one vector of values."""

    system: System
    vector: Array
    """The parameters, then the initial states, then the constant controls."""
    signals: Signal
    """The inputs, and what is added to the constant controls, from `start` to `end`."""
    start: float
    end: float
    varying: tuple[int, ...] = ()
    """The positions in `vector` that differ between the runs."""
    columns: tuple[Array, ...] = ()
    """In run r, entry varying[k] of the vector is columns[k][r]."""
    count: int = 1
    screen: Callable[[], object] = bool
    """Raises if a column holds a value that is not finite. The default does nothing.

    Looking for such values costs as much as a fast loop, which notices them anyway. So `ensemble` and `r0_of_each`
    take unscreened columns, and call this function when they leave the fast path.
    """

    @property
    def parameters(self) -> Array:
        return self.vector[: self.system.parameters]

    @property
    def initial(self) -> Array:
        first_state = self.system.parameters
        return self.vector[first_state : first_state + self.system.states]

    @property
    def controls(self) -> Array:
        return self.vector[self.system.parameters + self.system.states :]

    def one(self, run: int) -> Runs:
        """The run with this number, alone."""
        vector = self.vector.copy()
        vector[list(self.varying)] = [column[run] for column in self.columns]
        return replace(self, vector=vector, varying=(), columns=(), count=1)

    def part(self, first: int, last: int) -> Runs:
        """The runs in the slice first:last."""
        columns = tuple(column[first:last] for column in self.columns)
        return replace(self, columns=columns, count=min(last, self.count) - first)

    def parts(self) -> list[Runs]:
        """The runs in parts for other processes. Each part but the last fills all its lanes."""
        length = WIDTH * math.ceil(self.count / (WIDTH * _WANTED_PARTS))
        length = min(max(length, _MIN_PART_RUNS), _MAX_PART_RUNS)
        return [self.part(first, first + length) for first in range(0, self.count, length)]

    def starting(self, state: Array, time: float) -> Runs:
        """The same runs from another state and time."""
        return replace(self, vector=np.concatenate([self.parameters, state, self.controls]), start=time)

    def arguments(self) -> tuple[Array, Positions, Array, Array, Array]:
        """The first arguments of a compiled loop over runs: vector, varying, columns, knots and cubics."""
        varying = np.array(self.varying, dtype=np.intp)
        columns = np.array(self.columns).reshape(len(self.columns), self.count)
        return self.vector, varying, columns, self.signals.knots, self.signals.cubics


class RunsByAddress:
    """The runs for a loop that reads their columns by address, where a copy would cost as much as the work.

    `arguments` holds that loop's first arguments: the vector, the varying positions, and the address of each column.
    The addresses are valid only while this object lives.
    """

    def __init__(self, runs: Runs) -> None:
        self._columns = [np.ascontiguousarray(column, np.float64) for column in runs.columns]
        addresses = np.array([_address(column) for column in self._columns], np.intp)
        self.arguments = runs.vector, np.array(runs.varying, np.intp), addresses


def _address(column: Array) -> int:
    # ctypes takes half the time that NumPy does, but refuses a buffer that is read-only or empty.
    if column.flags.writeable and len(column):
        return ctypes.addressof(ctypes.c_char.from_buffer(column.data))
    return int(column.ctypes.data)
