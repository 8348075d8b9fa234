"""The sweep of the papers (Lenhart and Workman, 2007), for reproducing published work.

RK4 runs forwards and backwards on an even grid. The new control is the mean of the old one and the control law. The
sweeps stop when no state, costate or control changes by more than a share of its sum. J comes from Simpson's rule.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epiforge.errors import SolverError, SpecError
from epiforge.runtime.compiled.control.continuous_adjoint import classic_backward_sweep
from epiforge.runtime.control.grid import Grid
from epiforge.runtime.control.local import Candidate
from epiforge.runtime.control.multipliers import Multipliers
from epiforge.runtime.control.problem import Problem, Profile
from epiforge.runtime.control.solution import Solution, checked_solution
from epiforge.runtime.control.transcription import DiscreteProblem
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

# The defaults. The steps and the tolerance are those of the textbook.
STEPS = 1000
TOLERANCE = 1e-3
ACCURACY = 1e-3

_MAX_SWEEPS = 1000


class _Sweep(NamedTuple):
    """What one sweep gives. The arrays have a row for each node."""

    cost: float
    costates: Array
    laws: Array


def classic(problem: Problem, start: Profile | None, steps: int, tolerance: float, accuracy: float) -> Solution:
    if problem.constrained or problem.runs.system.module.TRIGGERS:
        raise SpecError("the classic method knows nothing of constraints or events; use the default method")
    times = np.linspace(problem.runs.start, problem.runs.end, steps + 1)
    discrete = DiscreteProblem(problem, Grid(times, times, held=False, stiff=False))
    nodes = problem.within_bounds(discrete.grid.nodes(start) if start else np.zeros_like(discrete.nodes))
    compartments = problem.runs.system.size("compartments")
    history = []
    previous = None
    settled = False
    for done in range(_MAX_SWEEPS):
        progress.report("sweeping", done, _MAX_SWEEPS)
        sweep = _sweep(discrete, nodes, done + 1)
        history.append(sweep.cost)
        # The last sweep only gives the states, the costates and J of the final controls.
        if settled or done == _MAX_SWEEPS - 1:
            break
        nodes = (nodes + sweep.laws) / 2
        watched = np.hstack([nodes, discrete.states[:, :compartments], sweep.costates[:, :compartments]])
        if previous is not None:
            change = np.abs(watched - previous).sum(axis=0)
            settled = bool((change <= tolerance * np.abs(watched).sum(axis=0)).all())
        previous = watched

    discrete.differentiate()
    solution = checked_solution(Candidate(discrete, Multipliers(discrete, tolerance), history))
    error = abs(solution.cost - sweep.cost)
    fault = ""
    if not settled:
        fault = (
            f"the controls were still changing after {_MAX_SWEEPS:,} sweeps of the classic method; use the default one"
        )
    elif not error <= accuracy * discrete.scale:
        fault = f"on {steps:,} steps the classic method's J is wrong by {error:.2g}; raise 'steps'"
    costates = sweep.costates[:, : len(solution.states)].T
    return replace(
        solution, costates=costates, cost_on_grid=sweep.cost, cost_error=error, method="classic", fault=fault
    )


def _sweep(discrete: DiscreteProblem, nodes: Array, number: int) -> _Sweep:
    """Integrates the states forwards and the costates backwards under the given controls."""
    from scipy.integrate import simpson

    problem = discrete.problem
    steps = len(discrete.rows)
    if not np.isfinite(discrete.evaluate(nodes)):
        raise SolverError(f"RK4 on {steps:,} steps fails in sweep {number}. Raise 'steps', or use the default method.")
    if discrete.entries != steps:
        raise SpecError("a condition switches between the classic method's grid points; use the default method")
    costates = np.empty_like(discrete.costates)
    laws = np.empty_like(nodes)
    running_costs = np.empty(steps + 1)
    backward = problem.system.built(classic_backward_sweep)
    backward(
        discrete.rows, nodes, problem.const, discrete.tape, problem.lower, problem.upper, costates, laws, running_costs
    )
    cost = float(simpson(running_costs, x=discrete.grid.times)) + discrete.terminal_cost
    return _Sweep(cost, costates, laws)
