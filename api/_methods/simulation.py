"""Deterministic runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from epiforge._core.model import Core
from epiforge._prepare.early_events import check_event_times
from epiforge._prepare.signals import Controls
from epiforge._results.ensemble import Ensemble
from epiforge._results.trajectory import Trajectory
from epiforge.codegen.spec.dates import Moments
from epiforge.codegen.spec.values.overrides import Overrides
from epiforge.errors import warn
from epiforge.runtime.ensembles import solve as ensemble
from epiforge.runtime.simulation import diagnostics as failure
from epiforge.runtime.simulation.single import DEFAULT_RTOL, Tolerance, simulate

if TYPE_CHECKING:
    from concurrent.futures import Executor


class Dynamics(Core):
    def simulate(
        self,
        times: Moments | None = None,
        *,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        rtol: float = DEFAULT_RTOL,
        atol: float | None = None,
    ) -> Trajectory:
        """One run from the spec's start, reported at `times`. The default tolerances give about 1e-6 or better."""
        numbers = self._single("simulate", parameters, initial, controls)
        moments, tolerance = self._output_times(times, numbers, 200), Tolerance(rtol, atol)
        ensemble.check_size(1, len(moments) * self._system.states)
        runs = self._runs(numbers, controls, moments[-1])
        check_event_times(self._values, numbers)
        run = simulate(runs, moments, tolerance)
        for doubt in filter(None, (run.doubt, *failure.doubts(runs, moments, run.states, atol))):
            warn(doubt)
        return Trajectory(self._quantities, runs, moments, run.states, tolerance)

    def ensemble(
        self,
        parameters: Overrides | None = None,
        times: Moments | None = None,
        outputs: str | Sequence[str] | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        *,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        rtol: float = DEFAULT_RTOL,
        atol: float | None = None,
    ) -> Ensemble:
        """A run for each entry of the arrays among `parameters`, `initial` and `controls`.

        `outputs` keeps only the named quantities, or their summaries: "peak(I)", "total(I)" or "final(I)".
        """
        numbers = self._unscreened(parameters, initial, controls)
        chosen = None if outputs is None else self._quantities.outputs(outputs)
        summarised = any(output.summary in ("peak", "total") for output in (chosen or {}).values())
        moments, tolerance = self._output_times(times, numbers, 500 if summarised else 100), Tolerance(rtol, atol)
        runs = self._runs(numbers, controls, moments[-1])
        check_event_times(self._values, numbers)
        kept = None if chosen is None else list(chosen.values())
        outcome = ensemble.ensemble(runs, moments, kept, tolerance, threads, executor)
        if times is None and kept:
            ensemble.resolve(runs, moments, kept, tolerance, threads, outcome)
        for doubt in ensemble.doubts(runs, moments, tolerance, outcome):
            warn(doubt)
        return Ensemble(self._quantities, self._owned(runs), moments, chosen, outcome.values, outcome.ok)
