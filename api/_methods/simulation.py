"""Deterministic runs."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor

from epiforge import results
from epiforge._core.model import Core
from epiforge._docstrings import with_shared_options
from epiforge._prepare.signals import Controls
from epiforge._results.trajectory import Trajectory, solve_trajectory
from epiforge.codegen.spec.dates import Moments
from epiforge.codegen.spec.values.overrides import Overrides
from epiforge.runtime.simulation.single import DEFAULT_RTOL


class SimulationMethods(Core):
    @with_shared_options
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
        """Solve the model once, from the spec's start. A stiff solver takes over where one is needed.

        Args:
            $times
            $parameters
            $initial
            $controls
            $rtol
            $atol

        Returns:
            A `Trajectory`, in which `run["I"]` is any compartment, cumulative, definition, control or input at
            the times `run.t`.

        Raises:
            SpecError: A name is unknown, or a value is not allowed.
            SolverError: The solver could not reach the last time. The message says where it stopped, and why.

        Example:
            >>> run = epiforge.load("sir").simulate([0, 10], parameters={"beta": 0})
            >>> run["I"].round(3)
            array([10.   ,  3.679])
        """
        return solve_trajectory(
            self, times, parameters=parameters, initial=initial, controls=controls, rtol=rtol, atol=atol
        )

    @with_shared_options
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
    ) -> results.Ensemble:
        """Solve the model once for each entry of the arrays among `parameters`, `initial` and `controls`.

        The arrays must be equally long. For a name with groups, the runs are the first axis.

        Args:
            parameters: Values by name, each a number or an array with an entry for each run. A pandas table with
                a row for each run serves as well.
            $times
            $outputs
            $threads
            $executor
            initial: Initial values by compartment, each a number or an array with an entry for each run.
            $controls
            $rtol
            $atol

        Returns:
            An `Ensemble`, in which `runs["I"]` has the shape (runs, times). A run that fails is NaN, has `ok`
            false, and draws a warning.

        Raises:
            SpecError: A name is unknown, the arrays differ in length, or the result would be too large.

        Example:
            >>> model = epiforge.load("sir")
            >>> runs = model.ensemble({"beta": np.linspace(0.2, 0.4, 100)}, times=[50, 100])
            >>> runs["I"].shape
            (100, 2)
        """
        from epiforge._results.ensemble import solve_ensemble

        return solve_ensemble(
            self,
            parameters,
            times,
            outputs,
            threads,
            executor,
            initial=initial,
            controls=controls,
            rtol=rtol,
            atol=atol,
        )
