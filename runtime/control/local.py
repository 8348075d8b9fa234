"""A local optimum on one grid: by sweeps, and by Newton's method where they are slow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiforge.runtime.control.grid import Grid
from epiforge.runtime.control.multipliers import FEASIBLE, Multipliers, missed, violations
from epiforge.runtime.control.newton import newton
from epiforge.runtime.control.problem import Problem, Profile
from epiforge.runtime.control.sweep import sweep
from epiforge.runtime.control.transcription import Discrete
from epiforge.runtime.support import progress

_SWEEPS_BEFORE_NEWTON = 250
_MOST_SWEEPS = 5000
_MOST_NEWTON_STEPS = 400


@dataclass
class Local:
    discrete: Discrete
    multipliers: Multipliers
    history: list[float]
    """J at the start and after each iteration, over all the grids so far."""
    stationary: bool = False
    by_newton: bool = False

    @property
    def profile(self) -> Profile:
        return self.discrete.profile(self.discrete.nodes)

    @property
    def shortfall(self) -> float:
        """The most by which a constraint is missed, as a share of its size; 0 for a solution."""
        discrete = self.discrete
        if self.stationary or not discrete.problem.constrained:
            return 0.0
        share = (missed(discrete.problem, discrete.final_excess, discrete.cap_excess) / self.multipliers.sizes).max()
        return float(share) if share > FEASIBLE else 0.0

    @property
    def unmet(self) -> str:
        """If the constraints cannot be met from here, which and by how much."""
        discrete = self.discrete
        if not self.shortfall or not self.multipliers.stalls:
            return ""
        excess = discrete.final_excess, discrete.cap_excess
        return violations(discrete.problem, *excess, discrete.grid.times, self.multipliers.sizes)


def begun(problem: Problem, grid: Grid, start: Profile | Local, tolerance: float) -> Local:
    """The problem evaluated at a control, or at the optimum on another grid with its multipliers."""
    discrete, earlier = Discrete(problem, grid), start if isinstance(start, Local) else None
    guesses = start.discrete.guesses() if isinstance(start, Local) else [start]
    discrete.evaluate(grid.nodes(*guesses).clip(problem.lower, problem.upper))
    multipliers = Multipliers(discrete, tolerance, earlier.multipliers if earlier and not earlier.unmet else None)
    if problem.constrained:
        discrete.evaluate(discrete.nodes)
    if np.isfinite(discrete.merit):
        discrete.differentiate()
    history = [*(earlier.history if earlier else ()), discrete.cost]
    return Local(discrete, multipliers, history, by_newton=bool(earlier and earlier.by_newton))


def descend(local: Local) -> Local:
    discrete, multipliers, tolerance = local.discrete, local.multipliers, local.multipliers.tolerance
    if not np.isfinite(discrete.merit):
        return local
    possible = discrete.allows_newton and bool(discrete.problem.free.any())
    local.by_newton &= possible
    if not local.by_newton:
        local.stationary = _by_sweeps(local, _SWEEPS_BEFORE_NEWTON if possible else _MOST_SWEEPS)
    if possible and not local.stationary and not multipliers.hopeless:
        progress.report("optimising by Newton's method")
        local.by_newton = True
        local.stationary = newton(discrete, multipliers, tolerance, _MOST_NEWTON_STEPS, local.history)
    return local


def _by_sweeps(local: Local, most: int) -> bool:
    multipliers, tolerance = local.multipliers, local.multipliers.tolerance
    rough = max(tolerance, 1e-3) if local.discrete.problem.constrained else tolerance
    while sweep(local.discrete, rough, most, local.history) or (most == _MOST_SWEEPS and not multipliers.settled):
        if rough == tolerance and multipliers.settled:
            return local.discrete.residual <= tolerance
        multipliers.update()
        if multipliers.hopeless:
            break
        rough = max(tolerance, min(rough / 10, multipliers.errors.max()))
    return False
