"""Chooses the method for an ensemble, and solves any stretch of its runs.

A run that this method cannot finish is solved again alone, by the methods of `simulation/fallback.py`.
"""

from __future__ import annotations

import numpy as np

from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.ode.arguments import CANCEL, END_COLUMNS, NO_TRACE, STATUS, Outputs
from epiforge.runtime.compiled.ode.integrate import integrator
from epiforge.runtime.compiled.ode.status import Status, have_results
from epiforge.runtime.compiled.ode.tsit5 import tsit5
from epiforge.runtime.compiled.ode.vern7 import vern7
from epiforge.runtime.compiled.taylor.horner import TIMES_AT_ONCE
from epiforge.runtime.compiled.taylor.integrate import NO_TURN_LIMIT, taylor
from epiforge.runtime.ensembles.outputs import is_smooth
from epiforge.runtime.runs import Runs, RunsByAddress
from epiforge.runtime.simulation.fallback import EXPLICIT, Method
from epiforge.runtime.simulation.single import Tolerance
from epiforge.runtime.support.arrays import Array, Positions, Statuses

_MAX_BRIEF_TURNS = 200_000  # steps of all the lanes: a few tenths of a second
_MAX_LANDINGS = 8  # output times for Verner's pair, whose steps must land on each
_MAX_STATES_IN_LANES = 1000  # beyond it, eight copies of a run would strain a thread's stack
_END_OF_TIMES = np.full(TIMES_AT_ONCE, np.inf)


class Batch:
    """An ensemble with its method. The choice depends on no value of a run, nor on the number of runs."""

    def __init__(self, runs: Runs, times: Array, kept: Positions, tolerance: Tolerance, lanes: bool) -> None:
        system = runs.system
        self._runs = runs
        self._columns = RunsByAddress(runs)
        self._times = np.concatenate((times, _END_OF_TIMES))
        self._kept = kept
        self._settings = tolerance.settings(runs.start, times[-1])
        # A smooth model can still have an event at its start, under a condition on the parameters alone.
        suits_high_order = is_smooth(runs) and not system.module.TRIGGERS
        self._taylor = system.built(taylor, lanes) if suits_high_order else None
        self._pair = vern7 if suits_high_order and len(times) <= _MAX_LANDINGS else tsit5
        self._pair_has_lanes = lanes and system.states <= _MAX_STATES_IN_LANES
        self.can_be_brief = self._taylor is not None
        # A call with no runs compiles the loop here, within reach of Ctrl-C.
        self.solve(0, 0, 0, np.empty((0, 0, 0)), np.empty(0, np.uint8))

    def cancel(self) -> None:
        self._settings[CANCEL] = 1

    def solve(self, first: int, last: int, row: int, out: Array, statuses: Statuses, briefly: bool = False) -> bool:
        """Solves the runs from `first` up to `last`, into the rows from `row` on of `out` and of `statuses`.

        `out` has the shape (kept states, rows, times). With `briefly`, it gives up rather than take long. Returns False
        if it gave up, or if it was cancelled.
        """
        system = self._runs.system
        count = last - first
        outputs = Outputs(self._times, self._kept, out, row)
        if self._taylor:
            max_turns = _MAX_BRIEF_TURNS if briefly else NO_TURN_LIMIT
            if self._taylor(self._columns.arguments, first, count, outputs, self._settings, statuses, max_turns):
                return True
        if briefly or self._settings[CANCEL]:
            return False
        self._runs.screen()
        if not self._taylor:
            has_signals = bool(self._runs.signals.cubics.size)
            pair = system.built(integrator, self._pair, self._pair_has_lanes, has_signals)
            self._integrate(pair, first, count, outputs, statuses)
        for k in np.flatnonzero(~have_results(statuses[row : row + count])).tolist():
            self._solve_alone(first + k, outputs._replace(first_row=row + k), statuses)
        return True

    def _solve_alone(self, run: int, outputs: Outputs, statuses: Statuses) -> None:
        """Tries the other methods on a run that the ensemble's method could not finish."""
        status = Status(statuses[outputs.first_row])
        method: Method | None = EXPLICIT.after(status)
        if self._taylor and status is not Status.STIFF:
            # A series can overflow where the rates themselves do not, so the explicit pair may still succeed.
            method = EXPLICIT
        while method is not None:
            self._integrate(method.integrator(self._runs.system), run, 1, outputs, statuses)
            method = method.after(Status(statuses[outputs.first_row]))

    def _integrate(self, integrate: Kernel, first: int, count: int, outputs: Outputs, statuses: Statuses) -> None:
        if self._settings[CANCEL]:
            return
        ends = np.zeros((count, END_COLUMNS))
        integrate(self._runs.part(first, first + count).arguments(), tuple(outputs), self._settings, ends, NO_TRACE)
        statuses[outputs.first_row : outputs.first_row + count] = ends[:, STATUS]
