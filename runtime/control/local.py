"""The search for a local optimum on one grid: by sweeps, and by Newton's method where they are slow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiforge.runtime.control.grid import Grid
from epiforge.runtime.control.multipliers import FEASIBLE, Multipliers, describe_violations, violations
from epiforge.runtime.control.newton import newton
from epiforge.runtime.control.problem import Problem, Profile
from epiforge.runtime.control.sweep import sweep
from epiforge.runtime.control.transcription import DiscreteProblem
from epiforge.runtime.support import progress

_SWEEPS_BEFORE_NEWTON = 250
_MAX_SWEEPS = 5000
_MAX_NEWTON_STEPS = 400
# While the multipliers are still wrong, a precise minimum of the merit would be wasted. So the tolerance starts loose.
_FIRST_CONSTRAINED_TOLERANCE = 1e-3
_TIGHTENING = 10


@dataclass(eq=False)
class Candidate:
    """A control on one grid, on its way to a local optimum."""

    discrete: DiscreteProblem
    multipliers: Multipliers
    history: list[float]
    """J at the start and after each iteration, over all the grids so far."""
    stationary: bool = False
    """Whether it has converged on this grid."""
    by_newton: bool = False
    """Whether Newton's method is in use. If so, `descend` does not try sweeps first."""

    @property
    def profile(self) -> Profile:
        return self.discrete.profile(self.discrete.nodes)

    @property
    def shortfall(self) -> float:
        """The most by which a constraint is missed, as a share of its size. It is 0 for a solution."""
        discrete = self.discrete
        if self.stationary or not discrete.problem.constrained:
            return 0.0
        amounts = violations(discrete.problem, discrete.final_constraints.excess, discrete.path_constraints.excess)
        share = (amounts / self.multipliers.sizes).max()
        return float(share) if share > FEASIBLE else 0.0

    @property
    def infeasibility(self) -> str:
        """If the constraints cannot be met from here, this says which are missed and by how much."""
        if not self.shortfall or not self.multipliers.stalls:
            return ""
        discrete = self.discrete
        return describe_violations(
            discrete.problem,
            discrete.final_constraints.excess,
            discrete.path_constraints.excess,
            discrete.grid.times,
            self.multipliers.sizes,
        )


def start_at(problem: Problem, grid: Grid, controls: Profile, tolerance: float) -> Candidate:
    return _evaluated(DiscreteProblem(problem, grid), [controls], tolerance, None)


def move_to_grid(earlier: Candidate, grid: Grid, tolerance: float) -> Candidate:
    """A new candidate with the earlier one's controls, and with its multipliers unless it was infeasible."""
    discrete = DiscreteProblem(earlier.discrete.problem, grid)
    multipliers = None if earlier.infeasibility else earlier.multipliers
    candidate = _evaluated(discrete, earlier.discrete.profiles_by_set(), tolerance, multipliers)
    candidate.history = earlier.history + candidate.history
    candidate.by_newton = earlier.by_newton
    return candidate


def _evaluated(
    discrete: DiscreteProblem, controls: list[Profile], tolerance: float, coarser: Multipliers | None
) -> Candidate:
    discrete.evaluate(discrete.problem.within_bounds(discrete.grid.nodes(*controls)))
    multipliers = Multipliers(discrete, tolerance, coarser)
    if discrete.problem.constrained:
        discrete.evaluate(discrete.nodes)  # the penalties have just been set
    if np.isfinite(discrete.merit):
        discrete.differentiate()
    return Candidate(discrete, multipliers, [discrete.cost])


def descend(candidate: Candidate) -> None:
    """Improves the candidate in place, until it is stationary or the methods give up."""
    discrete = candidate.discrete
    multipliers = candidate.multipliers
    if not np.isfinite(discrete.merit):
        return
    newton_possible = discrete.allows_newton and bool(discrete.problem.free.any())
    candidate.by_newton &= newton_possible
    if not candidate.by_newton:
        candidate.stationary = _descend_by_sweeps(candidate, last_resort=not newton_possible)
    if newton_possible and not candidate.stationary and not multipliers.hopeless:
        progress.report("optimising by Newton's method")
        candidate.by_newton = True
        candidate.stationary = newton(
            discrete, multipliers, multipliers.tolerance, _MAX_NEWTON_STEPS, candidate.history
        )


def _descend_by_sweeps(candidate: Candidate, last_resort: bool) -> bool:
    """Alternates sweeps with updates of the multipliers, and says whether both have converged.

    If sweeps are the last resort, the multipliers are updated even after a round of sweeps that has not converged.
    """
    discrete = candidate.discrete
    multipliers = candidate.multipliers
    tolerance = multipliers.tolerance
    max_sweeps = _MAX_SWEEPS if last_resort else _SWEEPS_BEFORE_NEWTON
    round_tolerance = max(tolerance, _FIRST_CONSTRAINED_TOLERANCE) if discrete.problem.constrained else tolerance
    while True:
        converged = sweep(discrete, round_tolerance, max_sweeps, candidate.history)
        if not converged and (not last_resort or multipliers.settled):
            return False
        if round_tolerance == tolerance and multipliers.settled:
            return discrete.residual <= tolerance
        multipliers.update()
        if multipliers.hopeless:
            return False
        round_tolerance = max(tolerance, min(round_tolerance / _TIGHTENING, multipliers.errors.max()))
