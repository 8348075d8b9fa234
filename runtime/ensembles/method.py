"""Chooses the method for an ensemble, and solves any stretch of its runs. Those that fail get other methods, singly."""

from __future__ import annotations

import numpy as np

from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.ode import integrate as loop
from epiforge.runtime.compiled.ode.tsit5 import tsit5
from epiforge.runtime.compiled.ode.vern7 import vern7
from epiforge.runtime.compiled.taylor.horner import TIMES_AT_ONCE
from epiforge.runtime.compiled.taylor.integrate import taylor
from epiforge.runtime.runs import InPlace, Runs
from epiforge.runtime.simulation.fallback import EXPLICIT
from epiforge.runtime.simulation.single import NO_TRACE, Tolerance
from epiforge.runtime.support.arrays import Array, Positions, Statuses

_BRIEF_TURNS = 200_000  # steps of all the lanes: a few tenths of a second
_MOST_LANDINGS = 8  # output times, for a method whose steps must land on each
_MOST_STATES_IN_LANES = 1000  # beyond it, eight copies of a run would strain a thread's stack


class Batch:
    """The choice rests on nothing that differs between runs, nor on their number."""

    def __init__(self, runs: Runs, times: Array, kept: Positions, tolerance: Tolerance, lanes: bool) -> None:
        system, signals = runs.system, bool(runs.signals.cubics.size)
        self._runs, self._columns = runs, InPlace(runs)
        self._settings = tolerance.settings(runs.start, times[-1])
        self._wanted = np.concatenate((times, (np.inf,) * TIMES_AT_ONCE)), kept, self._settings
        self._given = *self._columns.arguments, *self._wanted
        smooth = not (signals or system.size("switches") or system.module.TRIGGERS)
        self._taylor = system.built(taylor, lanes) if smooth else None
        method = vern7 if smooth and len(times) <= _MOST_LANDINGS else tsit5
        self._options = method, lanes and system.states <= _MOST_STATES_IN_LANES, signals
        self.can_be_brief = self._taylor is not None
        # A call with no runs compiles the loop here, within reach of Ctrl-C.
        self.solve(0, 0, 0, np.empty((0, 0, 0)), np.empty(0, np.uint8))

    def cancel(self) -> None:
        self._settings[loop.CANCEL] = 1

    def solve(self, first: int, last: int, row: int, out: Array, status: Statuses, briefly: bool = False) -> bool:
        """Runs `first` up to `last`, as those from `row` on of out (kept states, runs, times) and status.

        False if that cannot be done `briefly`.
        """
        system, patience = self._runs.system, _BRIEF_TURNS if briefly else -1
        if self._taylor and self._taylor(*self._given, patience, first, last - first, row, out, status):
            return True
        if briefly or self._settings[loop.CANCEL]:
            return False
        self._runs.screen()
        if not self._taylor:
            self._call(system.built(loop.integrator, *self._options), first, last, row, out, status)
        for k in np.flatnonzero(status[row : row + last - first] > loop.NEGATIVE).tolist():
            single = first + k, first + k + 1, row + k, out, status
            # A series can overflow where the rates themselves do not.
            method = EXPLICIT if self._taylor and status[row + k] != loop.STIFF else EXPLICIT.after(status[row + k])
            while method is not None:
                self._call(method.integrator(system), *single)
                method = method.after(status[row + k])
        return True

    def _call(self, integrate: Kernel, first: int, last: int, row: int, out: Array, status: Statuses) -> None:
        if not self._settings[loop.CANCEL]:
            ends = np.zeros((last - first, 2))
            integrate(*self._runs.part(first, last).arguments(), *self._wanted, row, out, ends, NO_TRACE)
            status[row : row + last - first] = ends[:, 0]
