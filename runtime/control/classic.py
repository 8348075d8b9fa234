"""The sweep of the papers (Lenhart and Workman, 2007), for reproducing published work.

RK4 forwards and backwards on an even grid; the new control is the mean of the old one and the control law; it stops
when no state, costate or control changes by more than a share of its sum; J comes from Simpson's rule.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiforge.errors import SolverError, SpecError
from epiforge.runtime.compiled.control.continuous_adjoint import classic_backward
from epiforge.runtime.control.grid import Grid
from epiforge.runtime.control.local import Local
from epiforge.runtime.control.multipliers import Multipliers
from epiforge.runtime.control.problem import Problem, Profile
from epiforge.runtime.control.solution import Solution, examine
from epiforge.runtime.control.transcription import Discrete
from epiforge.runtime.support import progress

STEPS, TOLERANCE, ACCURACY, MOST_SWEEPS = 1000, 1e-3, 1e-3, 1000


def classic(problem: Problem, start: Profile | None, steps: int, tolerance: float, accuracy: float) -> Solution:
    from scipy.integrate import simpson

    if problem.constrained or problem.runs.system.module.TRIGGERS:
        raise SpecError("the classic method knows nothing of constraints or events; use the default method")
    times = np.linspace(problem.runs.start, problem.runs.end, steps + 1)
    discrete = Discrete(problem, Grid(times, times, False, False))
    nodes = (discrete.grid.nodes(start) if start else np.zeros_like(discrete.nodes)).clip(problem.lower, problem.upper)
    backward, history, before, settled = problem.system.built(classic_backward), [], None, False
    count = problem.runs.system.size("compartments")
    for done in range(MOST_SWEEPS):
        progress.report("sweeping", done, MOST_SWEEPS)
        if not np.isfinite(discrete.evaluate(nodes)):
            raise SolverError(
                f"RK4 on {steps:,} steps fails in sweep {done + 1}. Raise 'steps', or use the default method."
            )
        if discrete.entries != steps:
            raise SpecError("a condition switches between the classic method's grid points; use the default method")
        costates, laws, rates = np.empty_like(discrete.costates), np.empty_like(nodes), np.empty(steps + 1)
        backward(
            discrete.rows, nodes, problem.const, discrete.tape, problem.lower, problem.upper, costates, laws, rates
        )
        history.append(float(simpson(rates, x=times)) + discrete.terminal_cost)
        if settled or done == MOST_SWEEPS - 1:
            break
        nodes = (nodes + laws) / 2
        now = np.hstack([nodes, discrete.states[:, :count], costates[:, :count]])
        settled = before is not None and bool(
            (np.abs(now - before).sum(axis=0) <= tolerance * np.abs(now).sum(axis=0)).all()
        )
        before = now
    discrete.differentiate()
    solution = examine(Local(discrete, Multipliers(discrete, tolerance), history))
    error, fault = abs(solution.cost - history[-1]), ""
    if not settled:
        fault = (
            f"the controls were still changing after {MOST_SWEEPS:,} sweeps of the classic method; use the default one"
        )
    elif not error <= accuracy * discrete.scale:
        fault = f"on {steps:,} steps the classic method's J is wrong by {error:.2g}; raise 'steps'"
    costates = costates[:, : len(solution.states)].T
    return replace(
        solution, costates=costates, cost_on_grid=history[-1], cost_error=error, method="classic", fault=fault
    )
