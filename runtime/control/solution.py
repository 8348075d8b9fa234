"""A solution, with the evidence for it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from epiforge.errors import SolverError
from epiforge.runtime.compiled.control import forward as tape
from epiforge.runtime.control.local import Local
from epiforge.runtime.control.multipliers import violations
from epiforge.runtime.control.problem import Profile
from epiforge.runtime.control.transcription import Discrete
from epiforge.runtime.point import Point
from epiforge.runtime.simulation.single import Tolerance, simulate
from epiforge.runtime.support.arrays import Array

CHECK = Tolerance(1e-10)


@dataclass(frozen=True)
class Solution:
    """`states` and `cost` come from the adaptive integrator; the rest from the grid. Series have time last."""

    profile: Profile
    times: Array
    states: Array
    costates: Array
    switching: Array
    """dH/du."""
    linear: np.ndarray
    """Which controls H is linear in."""
    cost: float
    cost_on_grid: float
    cost_error: float
    residual: float
    history: Array
    method: str
    final_multipliers: Array
    cap_multipliers: Array
    """Per unit of time."""
    cap_totals: Array
    fault: str = ""
    """Why this is not a converged optimum; empty if it is one."""
    infeasible: bool = False
    others: tuple[Solution, ...] = field(default=(), repr=False)
    """The other local optima found."""


def examine(local: Local) -> Solution:
    """Integrates the control again, independently of the grid. The constraints are checked between grid points too."""
    discrete, profile = local.discrete, local.profile
    problem, grid = discrete.problem, discrete.grid
    kept = np.append(discrete.tape[:-1, tape.KIND] == tape.ADVANCE, True)
    times = discrete.tape[kept, tape.TIME]
    times[-1] = problem.runs.end
    runs = problem.priced(profile)
    try:
        states = simulate(runs, times, CHECK).states
    except SolverError as error:
        raise SolverError(f"the control found on the grid cannot be integrated: {error}") from None
    cost, missed = float(states[problem.runs.system.states, -1]), ""
    if problem.constrained or discrete.terminal_cost:
        ending = Point(problem.under(profile)).evaluate(
            "endpoint", 1 + 2 * len(problem.finals), states[:, -1], times[-1]
        )
        cost += float(ending[0])
    if problem.constrained:
        along, finer = np.zeros((1, 2, 0)), grid.with_halved_steps().with_halved_steps()
        if problem.caps:
            check = Discrete(problem, finer)
            check.evaluate(discrete.nodes)
            along = check.cap_excess
        missed = violations(problem, ending[1 : 1 + len(problem.finals)], along, finer.times, local.multipliers.sizes)
    # The barrier leaves a trace of a multiplier on constraints that are slack.
    near_end, near = np.split(-1e-3 * local.multipliers.sizes, [len(problem.finals)])
    density = discrete.caps.estimate(discrete.cap_excess) * (discrete.cap_excess > near)
    slopes = discrete.gradient / np.where(discrete.mass > 0, discrete.mass, np.inf)[:, None]
    switching = discrete.profile(slopes)
    if grid.held:  # the slope is then the mean over an interval, and so belongs to its middle
        switching = Profile(switching.times.reshape(-1, 2).mean(axis=1), switching.values[::2])
    return Solution(
        profile=profile,
        times=times,
        states=states[: problem.runs.system.states],
        costates=discrete.costates[kept, : problem.runs.system.states].T.copy(),
        switching=switching.at(times).T,
        linear=np.count_nonzero(discrete.bends, axis=0) == 0,
        cost=cost,
        cost_on_grid=discrete.cost,
        cost_error=abs(cost - discrete.cost),
        residual=discrete.residual,
        history=np.array(local.history),
        method="newton" if local.by_newton else "sweep",
        final_multipliers=discrete.finals.estimate(discrete.final_excess) * (discrete.final_excess > near_end),
        cap_multipliers=density.mean(axis=1)[discrete.tape[kept, tape.ROW].astype(np.intp)].T,
        cap_totals=(discrete.caps.weights * density).sum(axis=(0, 1)),
        fault=missed,
    )


def judged(solution: Solution, local: Local, allowed: float) -> Solution:
    """With the first reason, if any, for which it is not a converged optimum."""
    if local.unmet:
        words = "no control was found that meets the constraints, so they are probably infeasible. At best,"
        return replace(solution, fault=f"{words} {local.unmet}.", infeasible=True)
    if not local.stationary:
        tolerance = local.multipliers.tolerance
        met = solution.residual <= tolerance and local.discrete.problem.constrained
        fault = f"the residual of the control law is {solution.residual:.1e}, above the tolerance {tolerance:g}"
        if local.discrete.problem.system.size("kinks"):
            fault += ". A max, min or abs in a rate can cause that: try a smooth form, as a*b/(a + b) for min(a, b)"
        return replace(solution, fault="the constraints' multipliers did not settle" if met else fault)
    if not solution.cost_error <= allowed:
        steps = len(solution.times) - 1
        return replace(
            solution, fault=f"on {steps:,} steps J is uncertain by {solution.cost_error:.2g}, above {allowed:.2g}"
        )
    return solution
