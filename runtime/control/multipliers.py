"""The method of multipliers. A penalty stiffens until its constraint yields; one that never does cannot be met.

A vector here has an entry for each final constraint, and then one for each cap. `augmented_lagrangian.py` defines the
penalties.
"""

from __future__ import annotations

import numpy as np

from epiforge.runtime.control.problem import Mask, Problem
from epiforge.runtime.control.transcription import DiscreteProblem
from epiforge.runtime.support.arrays import Array

FEASIBLE = 1e-5  # of a constraint's size: the most by which a result may miss it

_FIRST_STIFFNESS = 10  # in units of J over the square of the constraint's size
_FIRST_CAP_FACTOR = 10  # a cap starts this much stiffer, with its penalty averaged over the horizon
_STIFFENING = 10.0
_GOOD_PROGRESS = 0.25  # a penalty stiffens unless a round has brought its error down to this share
_ANY_PROGRESS = 0.9  # a round stalls unless it has brought the largest error down to this share
_MAX_STALLS = 6
_MAX_ROUNDS = 80

# The multipliers have settled when the errors are within these multiples of the tolerance.
_FINAL_GOAL = 1e-2
_CAP_GOAL = 0.3
_COST_GOAL = 1e-2  # for what an error is worth, as a share of J
_TINY = 1e-300

_MAX_NAMED = 5  # constraints in one message


class Multipliers:
    """Sets and updates the multipliers and the stiffness of a discrete problem's constraints."""

    def __init__(self, discrete: DiscreteProblem, tolerance: float, coarser: Multipliers | None = None) -> None:
        """`discrete` has been evaluated. `coarser` holds the multipliers of the same optimum on an earlier grid."""
        self.discrete = discrete
        self.tolerance = tolerance
        self.sizes: Array = _constraint_sizes(discrete) if coarser is None else coarser.sizes
        if coarser is None:
            self._start_afresh()
        else:
            self._start_from(coarser.discrete)
        self.errors: Array = np.full(len(self.sizes), np.inf)
        """At the last update, each constraint's error as a share of its size."""
        self.stalls = 0
        """The latest updates in a row that made no progress."""
        self._rounds = 0

    def _start_afresh(self) -> None:
        discrete = self.discrete
        finals = len(discrete.problem.finals)
        stiffness = _FIRST_STIFFNESS * (discrete.scale or 1.0) / self.sizes**2
        discrete.final_constraints.stiffness = stiffness[:finals]
        discrete.path_constraints.stiffness = _FIRST_CAP_FACTOR * stiffness[finals:] / discrete.problem.duration

    def _start_from(self, old: DiscreteProblem) -> None:
        finals = self.discrete.final_constraints
        finals.multipliers = old.final_constraints.multiplier_estimate()
        finals.stiffness = old.final_constraints.stiffness
        caps = self.discrete.path_constraints
        density = old.path_constraints.multiplier_estimate()
        caps.multipliers = _on_finer_steps(density, old.grid.times, self.discrete.grid.times)
        caps.stiffness = old.path_constraints.stiffness / _STIFFENING

    def _present_errors(self) -> tuple[Array, Mask]:
        """Each constraint's error as a share of its size, and whether that, or what it is worth in J, is too much."""
        finals = self.discrete.final_constraints
        caps = self.discrete.path_constraints
        final_errors = finals.error()
        cap_errors = caps.error()
        errors = _largest(final_errors, cap_errors) / self.sizes
        final_goals = np.full(len(finals.stiffness), _FINAL_GOAL * self.tolerance)
        cap_goals = np.full(len(caps.stiffness), _CAP_GOAL * self.tolerance)
        within_goal = errors <= np.append(final_goals, cap_goals)
        final_worth = final_errors * finals.multipliers
        cap_worth = (caps.weights * cap_errors * caps.multipliers).sum(axis=(0, 1))
        costly = np.abs(np.append(final_worth, cap_worth)) > _COST_GOAL * self.tolerance * self.discrete.scale + _TINY
        return errors, ~within_goal | costly

    @property
    def settled(self) -> bool:
        if not self.discrete.problem.constrained:
            return True
        _, unsettled = self._present_errors()
        return not unsettled.any()

    @property
    def hopeless(self) -> bool:
        return self.stalls >= _MAX_STALLS or self._rounds >= _MAX_ROUNDS

    def update(self) -> None:
        """One round. Call it near a minimum of the present merit. The point is evaluated and differentiated anew."""
        discrete = self.discrete
        before = self.errors
        self.errors, unsettled = self._present_errors()
        stalled = self.errors.max() > max(_ANY_PROGRESS * before.max(), FEASIBLE)
        self.stalls = self.stalls + 1 if stalled else 0
        self._rounds += 1
        growth = np.where(unsettled & (self.errors > _GOOD_PROGRESS * before), _STIFFENING, 1.0)
        final_growth, cap_growth = np.split(growth, [len(discrete.problem.finals)])
        for constraints, factor in (discrete.final_constraints, final_growth), (discrete.path_constraints, cap_growth):
            constraints.multipliers = constraints.multiplier_estimate()
            constraints.stiffness = constraints.stiffness * factor
        discrete.evaluate(discrete.nodes)
        discrete.differentiate()


def _constraint_sizes(discrete: DiscreteProblem) -> Array:
    """The size of each constraint's bound. Where that is 0, the size of its present excess serves, or else 1."""
    finals = discrete.final_constraints
    caps = discrete.path_constraints
    bounds = _largest(finals.bounds, caps.bounds)
    excess = _largest(finals.excess, caps.excess)
    fallback = np.where(excess > 0, excess, 1.0)
    return np.where(bounds > 0, bounds, fallback)


def _on_finer_steps(density: Array, old_times: Array, new_times: Array) -> Array:
    """Carries the caps' multipliers (steps, 2, caps), which are per unit of time, to a finer grid.

    What the two ends of an old step share is spread over that step. The rest is a point mass, as where a cap is only
    touched, and it stays at its end.
    """
    old_step = np.searchsorted(old_times, (new_times[1:] + new_times[:-1]) / 2) - 1
    shared = density.min(axis=1, keepdims=True)[old_step]
    point_density = density[old_step] - shared
    same_end = np.column_stack([new_times[:-1] == old_times[old_step], new_times[1:] == old_times[old_step + 1]])
    length_ratio = np.diff(old_times)[old_step] / np.diff(new_times)
    concentration = same_end * length_ratio[:, None]
    return np.asarray(shared + concentration[..., None] * point_density)


def _largest(of_finals: Array, of_caps: Array) -> Array:
    """Each constraint's largest magnitude, over all the places where it is imposed."""
    return np.append(np.abs(of_finals), np.abs(of_caps).max(axis=(0, 1)))


def violations(problem: Problem, final_excess: Array, cap_excess: Array) -> Array:
    """The most by which each constraint is missed. It is negative for an inequality that holds with room to spare."""
    at_end = np.where(problem.equalities, np.abs(final_excess), final_excess)
    return np.append(at_end, cap_excess.max(axis=(0, 1)))


def describe_violations(problem: Problem, final_excess: Array, cap_excess: Array, times: Array, sizes: Array) -> str:
    """Says which constraints are missed, and by how much. It is empty if none is. `times` is the grid of the caps."""
    moments = [""] * len(final_excess)
    for excess in np.moveaxis(cap_excess, 2, 0):
        step, end = divmod(int(excess.argmax()), 2)
        moments.append(f" at t = {times[step + end]:.6g}")
    texts = (*problem.finals, *problem.caps)
    amounts = violations(problem, final_excess, cap_excess)
    missed = []
    for text, amount, size, moment in zip(texts, amounts, sizes, moments, strict=True):
        if not amount <= FEASIBLE * size:
            missed.append(f"'{text}' is missed by {amount:.4g}{moment}")
    return "; ".join(missed[:_MAX_NAMED])
