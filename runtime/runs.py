"""What to solve: a system with the numbers for one run, or for many."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epiforge.runtime.compiled.system import System
from epiforge.runtime.signals import Signal
from epiforge.runtime.support.arrays import Array


@dataclass(frozen=True)
class Runs:
    """`vector` is the parameters, the initial states and the constant controls.

    Its entry `varying[k]` takes the values `columns[k]`, one for each of `count` runs. `signals` holds the inputs, and
    what is added to the controls; it covers the time from `start` to `end`.
    """

    system: System
    vector: Array
    signals: Signal
    start: float
    end: float
    varying: tuple[int, ...] = ()
    columns: tuple[Array, ...] = ()
    count: int = 1
    screen: Callable[[], object] = bool
    """Raises if a column holds a value that is not finite. Looking costs as much as a fast loop, which notices such
    values anyway. So `ensemble` and `r0_of_each` take unscreened columns, and call this on leaving the fast path."""

    @property
    def parameters(self) -> Array:
        return self.vector[: self.system.parameters]

    @property
    def initial(self) -> Array:
        return self.vector[self.system.parameters :][: self.system.states]

    @property
    def controls(self) -> Array:
        return self.vector[self.system.parameters + self.system.states :]

    def one(self, run: int) -> Runs:
        vector = self.vector.copy()
        vector[list(self.varying)] = [column[run] for column in self.columns]
        return replace(self, vector=vector, varying=(), columns=(), count=1)

    def part(self, first: int, last: int) -> Runs:
        return replace(self, columns=tuple(c[first:last] for c in self.columns), count=min(last, self.count) - first)

    def parts(self) -> list[Runs]:
        """Pieces for other processes: enough to keep a cluster busy, and each worth sending."""
        length = 8 * min(max(-(-self.count // (8 * 64)), 8), 4096)
        return [self.part(first, first + length) for first in range(0, self.count, length)]

    def starting(self, state: Array, time: float) -> Runs:
        return replace(self, vector=np.concatenate([self.parameters, state, self.controls]), start=time)

    def arguments(self) -> tuple[Array, ...]:
        """What every compiled loop over runs takes first: vector, varying, columns, knots and cubics."""
        columns = np.array(self.columns).reshape(len(self.columns), self.count)
        return self.vector, np.array(self.varying, dtype=np.intp), columns, self.signals.knots, self.signals.cubics


def _address(column: Array) -> int:
    """The first way takes half the time."""
    writable = column.flags.writeable and len(column)
    return ctypes.addressof(ctypes.c_char.from_buffer(column.data)) if writable else int(column.ctypes.data)


class InPlace:
    """The runs for a loop that reads their columns by address, where a copy would cost as much as the work."""

    def __init__(self, runs: Runs) -> None:
        self._alive = [np.ascontiguousarray(column, np.float64) for column in runs.columns]
        addresses = np.array(list(map(_address, self._alive)), np.intp)
        self.arguments = runs.vector, np.array(runs.varying, np.intp), addresses
