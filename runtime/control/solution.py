"""A solution, with the evidence for it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from epiforge.errors import SolverError
from epiforge.runtime.compiled.control.layout import ENTRY, STEP
from epiforge.runtime.control.augmented_lagrangian import Constraints
from epiforge.runtime.control.local import Candidate
from epiforge.runtime.control.multipliers import describe_violations
from epiforge.runtime.control.problem import Mask, Problem, Profile
from epiforge.runtime.control.transcription import DiscreteProblem
from epiforge.runtime.point import Point
from epiforge.runtime.simulation.single import Tolerance, simulate
from epiforge.runtime.support.arrays import Array

CHECK_TOLERANCE = Tolerance(1e-10)
"""The tolerance of the run that checks a solution. It lies well below the usual accuracy of J."""
_SLACK = 1e-3  # of a constraint's size: one that holds with more room than this has no multiplier


@dataclass(frozen=True)
class Solution:
    """`states` and `cost` come from the adaptive integrator, and the rest from the grid. Series have time last."""

    profile: Profile
    times: Array
    states: Array
    costates: Array
    switching: Array
    """The switching function dH/du."""
    linear: Mask
    """The controls in which H is linear."""
    cost: float
    cost_on_grid: float
    cost_error: float
    residual: float
    history: Array
    method: str
    final_multipliers: Array
    cap_multipliers: Array
    """Each cap's multiplier per unit of time."""
    cap_totals: Array
    """The integrals of `cap_multipliers` over time."""
    fault: str = ""
    """Why this is not a converged optimum. It is empty if this is one."""
    infeasible: bool = False
    others: tuple[Solution, ...] = field(default=(), repr=False)
    """The other local optima found."""


def checked_solution(candidate: Candidate) -> Solution:
    """Integrates the control again, independently of the grid. The only fault that it finds is a missed constraint."""
    discrete = candidate.discrete
    problem = discrete.problem
    profile = candidate.profile
    model_states = problem.runs.system.states
    # The output times are the start of each step, after any events there, and the end of the run.
    shown = np.append(discrete.tape[:-1, ENTRY.kind] == STEP, True)
    times = discrete.tape[shown, ENTRY.time]
    times[-1] = problem.runs.end
    rows = discrete.tape[shown, ENTRY.row].astype(np.intp)

    states = _integrate(problem, profile, times)
    cost = float(states[model_states, -1])
    fault = ""
    finals = len(problem.finals)
    if problem.constrained or discrete.terminal_cost:
        end_values = Point(problem.run_under(profile)).evaluate("endpoint", 1 + 2 * finals, states[:, -1], times[-1])
        cost += float(end_values[0])
        if problem.constrained:
            fault = _missed_constraints(candidate, final_excess=end_values[1 : 1 + finals])

    sizes = candidate.multipliers.sizes
    cap_density = _active_multipliers(discrete.path_constraints, sizes[finals:])
    return Solution(
        profile=profile,
        times=times,
        states=states[:model_states],
        costates=discrete.costates[shown, :model_states].T.copy(),
        switching=_switching_function(discrete).at(times).T,
        linear=discrete.linear_controls,
        cost=cost,
        cost_on_grid=discrete.cost,
        cost_error=abs(cost - discrete.cost),
        residual=discrete.residual,
        history=np.array(candidate.history),
        method="newton" if candidate.by_newton else "sweep",
        final_multipliers=_active_multipliers(discrete.final_constraints, sizes[:finals]),
        cap_multipliers=cap_density.mean(axis=1)[rows].T,
        cap_totals=(discrete.path_constraints.weights * cap_density).sum(axis=(0, 1)),
        fault=fault,
    )


def _integrate(problem: Problem, profile: Profile, times: Array) -> Array:
    """The states at the given times, followed by the running cost and the constraints' integrals."""
    run = problem.augmented_run(profile)
    try:
        return simulate(run, times, CHECK_TOLERANCE).states
    except SolverError as error:
        raise SolverError(f"the control found on the grid cannot be integrated: {error}") from None


def _missed_constraints(candidate: Candidate, final_excess: Array) -> str:
    """Says which constraints are missed. The caps are checked on shorter steps, and so between the grid's points."""
    discrete = candidate.discrete
    problem = discrete.problem
    finer = discrete.grid.with_quartered_steps()
    cap_excess: Array = np.zeros((1, 2, 0))
    if problem.caps:
        check = DiscreteProblem(problem, finer)
        check.evaluate(discrete.nodes)
        cap_excess = check.path_constraints.excess
    return describe_violations(problem, final_excess, cap_excess, finer.times, candidate.multipliers.sizes)


def _active_multipliers(constraints: Constraints, sizes: Array) -> Array:
    """The multipliers, without the trace that the barrier leaves where a constraint is slack."""
    active = constraints.excess > -_SLACK * sizes
    return constraints.multiplier_estimate() * active


def _switching_function(discrete: DiscreteProblem) -> Profile:
    """dH/du, which is the gradient at each node divided by the node's mass."""
    mass = np.where(discrete.mass > 0, discrete.mass, np.inf)
    switching = discrete.profile(discrete.gradient / mass[:, None])
    if not discrete.grid.held:
        return switching
    # Each value is then the mean over an interval, and so it belongs to the interval's middle.
    middles = switching.times.reshape(-1, 2).mean(axis=1)
    return Profile(middles, switching.values[::2])


def with_fault(solution: Solution, candidate: Candidate, allowed_error: float) -> Solution:
    """The solution with the first reason, if any, for which it is not a converged optimum."""
    if candidate.infeasibility:
        verdict = "no control was found that meets the constraints, so they are probably infeasible."
        return replace(solution, fault=f"{verdict} At best, {candidate.infeasibility}.", infeasible=True)
    if not candidate.stationary:
        return replace(solution, fault=_why_not_stationary(candidate))
    if not solution.cost_error <= allowed_error:
        steps = len(solution.times) - 1
        fault = f"on {steps:,} steps J is uncertain by {solution.cost_error:.2g}, above {allowed_error:.2g}"
        return replace(solution, fault=fault)
    return solution


def _why_not_stationary(candidate: Candidate) -> str:
    problem = candidate.discrete.problem
    residual = candidate.discrete.residual
    tolerance = candidate.multipliers.tolerance
    if residual <= tolerance and problem.constrained:
        return "the constraints' multipliers did not settle"
    reason = f"the residual of the control law is {residual:.1e}, above the tolerance {tolerance:g}"
    if problem.system.size("kinks"):
        reason += ". A max, min or abs in a rate can cause that: try a smooth form, as a*b/(a + b) for min(a, b)"
    return reason
