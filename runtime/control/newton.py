"""Newton's method on the exact Hessian, with a primal-dual barrier for the bounds on the controls.

It is for what sweeps do badly: ill-conditioning, costs that are linear in a control, and stiff penalties.

This is an interior-point method. For a falling sequence of numbers mu, it minimises the barrier function

    merit - mu sum(mass log(distance)),

where the sum runs over both bounds of every node. Each bound has a multiplier, its *dual*. A minimum for one mu is a
*centre*, and there dual * distance = mu * mass. Newton's equations for those conditions reduce to

    (Hessian + sum(dual / distance)) step = -(the gradient of the barrier function),

which `compiled/control/riccati.py` solves. The Hessian is damped if it is not positive definite.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epiforge.runtime.compiled.control.riccati import newton_step
from epiforge.runtime.control.multipliers import Multipliers
from epiforge.runtime.control.sweep import ROUNDING, SUFFICIENT_DECREASE
from epiforge.runtime.control.transcription import DiscreteProblem, Linearisation
from epiforge.runtime.support.arrays import Array

_NEGLIGIBLE = 1e-3  # times the tolerance: a share of J that is not worth pursuing

# The gap is what the barrier costs in J. Its limits are shares of J.
_FIRST_GAP = 0.5  # of what a step to the control law promises, so that a good start is hardly disturbed
_MIN_FIRST_GAP = 1e-14
_MAX_FIRST_GAP = 1e-3
_MIN_GAP = 1e-24
_GAP_REDUCTION = 0.1
# A point counts as a centre once Newton's step promises less than this many gaps. A full step is trusted more.
_CENTRED_AFTER_FULL_STEP = 3
_CENTRED_AFTER_SHORT_STEP = 0.3

# Floating point cannot come nearer to a bound than these shares of the bound itself and of the control's range.
_BOUND_ROUNDING = 4e-16
_MIN_DISTANCE = 1e-30
# The first point lies between these shares of the control's range inside the bounds.
_MIN_PUSH = 1e-14
_MAX_PUSH = 1e-2
_TO_BOUNDARY = 0.995  # the share of its distance from a bound, or of a dual's from 0, that one step may cover
_MAX_DUAL_RATIO = 1e8  # between a dual and its value at the centre, either way

# The damping rises until the matrix is positive definite, and falls again at each new point.
_FIRST_DAMPING = 1e-6
_DAMPING_RISE = 5
_DAMPING_FALL = 10
_MIN_DAMPING = 1e-9
_MAX_DAMPING = 1e30

_FIXED = 1e100  # on the diagonal, for a node that may not move
_MAX_BLOCKING_ROUNDS = 3
# A bound blocks a node if it cuts off more than these shares of the node's step and of the control's range.
_BLOCKED_SHARE = 0.02
_BLOCKED_FLOOR = 1e-9

_BACKTRACK = 0.4
_MIN_LENGTH = 1e-12
_NOISE = 5 * ROUNDING  # of the merit: the line search forgives a rise as small as this
_MIN_NOISY_MERIT = 1e-3  # of J: a merit near 0 still has the rounding errors of its parts
_TINY = 1e-300


def newton(
    discrete: DiscreteProblem, multipliers: Multipliers, tolerance: float, max_steps: int, history: list[float]
) -> bool:
    """Iterates from the point last differentiated, and says whether the residual came within the tolerance.

    `history` receives J after each step.
    """
    little_to_gain = discrete.predicted_decrease().sum() <= _NEGLIGIBLE * tolerance * discrete.scale
    if discrete.residual <= tolerance and little_to_gain and multipliers.settled:
        return True
    first_merit = discrete.merit
    first_nodes = discrete.nodes
    method = _InteriorPoint(discrete)
    for _ in range(max_steps):
        if not np.isfinite(discrete.merit) or multipliers.hopeless:
            break
        moved = method.iterate()
        history.append(discrete.cost)
        gap_closed = method.gap <= _NEGLIGIBLE * tolerance * method.scale
        if discrete.residual <= tolerance and gap_closed and multipliers.settled:
            return True
        if moved and not method.centred:
            continue
        if not multipliers.settled:
            multipliers.update()
        elif not moved and gap_closed:
            break
        # While the constraints resist, a weaker barrier would only pin the controls to their bounds.
        if multipliers.settled or not (multipliers.stalls or gap_closed):
            method.weaken_barrier()
    # With constraints the merit changes as the multipliers do, so the first point cannot be compared with the last.
    if not discrete.problem.constrained and not discrete.merit <= first_merit:
        discrete.evaluate(first_nodes)
        discrete.differentiate()
    return False


class _Reach(NamedTuple):
    """The least and the greatest step that each node may take."""

    down: Array
    up: Array

    def limit(self, step: Array) -> Array:
        return step.clip(self.down, self.up)


class _InteriorPoint:
    """Arrays have the shape of the nodes. Distances and duals add a first axis: the lower bound, then the upper."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        problem = discrete.problem
        self.discrete = discrete
        self.scale = discrete.scale or abs(discrete.merit) or 1.0
        self.centred = False
        self._free = (discrete.grid.mass[:, None] > 0) & problem.free
        self._mass = discrete.grid.mass[:, None] * self._free
        self._width = np.where(problem.free, problem.upper - problem.lower, 1.0)
        self._floor = problem.lower + _BOUND_ROUNDING * np.abs(problem.lower) + _MIN_DISTANCE * self._width
        self._ceiling = problem.upper - _BOUND_ROUNDING * np.abs(problem.upper) - _MIN_DISTANCE * self._width
        self._damping = 0.0
        promised = float(discrete.predicted_decrease().sum())
        gap = min(max(_FIRST_GAP * promised, _MIN_FIRST_GAP * self.scale), _MAX_FIRST_GAP * self.scale)
        self._mu = gap / self._mass.sum()
        self._restart(self._first_point())
        self._duals = self._central_duals()

    @property
    def gap(self) -> float:
        """What the barrier costs in J, roughly."""
        return float(self._mu * self._mass.sum())

    def weaken_barrier(self) -> None:
        if self.gap > _MIN_GAP * self.scale:
            self._mu *= _GAP_REDUCTION
            if self.discrete.problem.constrained:
                self._restart(self.discrete.nodes)

    def iterate(self) -> bool:
        """Takes one step of the nodes and the duals. Returns False if no step lowers the barrier function."""
        discrete = self.discrete
        distances = self._distances()
        central_duals = self._mu * self._mass / distances
        gradient = (discrete.gradient - central_duals[0] + central_duals[1]) * self._free
        diagonal = np.where(self._free, (self._duals / distances).sum(axis=0), _FIXED)
        reach = _Reach(-_TO_BOUNDARY * distances[0], _TO_BOUNDARY * distances[1])
        noise = _NOISE * max(abs(discrete.merit), _MIN_NOISY_MERIT * self.scale)

        linearisation = discrete.linearise()
        damped = self._damped_step(linearisation, diagonal, gradient)
        if damped is None:
            return False
        step, diagonal = damped
        bounded_step = self._bounded_step(linearisation, diagonal, gradient, step, reach)
        length = self._line_search(gradient, bounded_step, reach, noise)
        if not length:
            return False

        dual_step = central_duals - self._duals - self._duals / distances * np.array([step, -step])
        duals = np.maximum(self._duals + length * dual_step, (1 - _TO_BOUNDARY) * self._duals)
        centre = self._central_duals()
        self._duals = duals.clip(centre / _MAX_DUAL_RATIO, centre * _MAX_DUAL_RATIO)
        promised = -(gradient * step).sum()
        gaps = _CENTRED_AFTER_FULL_STEP if length == 1 else _CENTRED_AFTER_SHORT_STEP
        self.centred = promised <= max(self.gap, noise) * gaps
        return True

    def _first_point(self) -> Array:
        """The nodes, pushed off the bounds to where the barrier balances the slope or the curvature of the merit."""
        discrete = self.discrete
        problem = discrete.problem
        by_slope = self._mu * self._mass / (np.abs(discrete.gradient) + _TINY)
        by_curvature = np.sqrt(self._mu * self._mass / discrete.metric)
        push = np.minimum(by_slope, by_curvature).clip(_MIN_PUSH * self._width, _MAX_PUSH * self._width) * self._free
        return self._strictly_inside(discrete.nodes.clip(problem.lower + push, problem.upper - push))

    def _restart(self, nodes: Array) -> None:
        """Gives the present mu to the constraints' penalties too, and evaluates the problem anew."""
        discrete = self.discrete
        discrete.path_constraints.barrier = self._mu
        discrete.final_constraints.barrier = self._mu * discrete.grid.mass.mean()
        if np.isfinite(discrete.evaluate(nodes)):
            discrete.differentiate()

    def _strictly_inside(self, nodes: Array) -> Array:
        return np.where(self._free, nodes.clip(self._floor, self._ceiling), self.discrete.nodes)

    def _distances(self) -> Array:
        nodes = self.discrete.nodes
        problem = self.discrete.problem
        return np.where(self._free, [nodes - problem.lower, problem.upper - nodes], 1.0)

    def _central_duals(self) -> Array:
        return np.asarray(self._mu * self._mass / self._distances())

    def _barrier_function(self) -> float:
        return float(self.discrete.merit - self._mu * (self._mass * np.log(self._distances())).sum())

    def _damped_step(
        self, linearisation: Linearisation, diagonal: Array, gradient: Array
    ) -> tuple[Array, Array] | None:
        """Newton's step, and the diagonal with the damping that it needed. None if no damping is enough."""
        typical_curvature = self._mass * self.scale / (self._mass.sum() * self._width**2)
        unit = np.minimum(self.discrete.metric, typical_curvature)
        self._damping = self._damping / _DAMPING_FALL if self._damping > _MIN_DAMPING else 0.0
        while self._damping <= _MAX_DAMPING:
            damped = diagonal + self._damping * unit
            step = solve_newton_equations(linearisation, damped, gradient)
            if step is not None:
                return step, damped
            self._damping = max(self._damping * _DAMPING_RISE, _FIRST_DAMPING)
        self._damping = 0.0
        return None

    def _bounded_step(
        self, linearisation: Linearisation, diagonal: Array, gradient: Array, free_step: Array, reach: _Reach
    ) -> Array:
        """Newton's step with the nodes that a bound blocks held at their reach, or the free step if that fails.

        Only to cut the step off at the bounds would unbalance it, so the equations are solved again.
        """
        step = free_step
        held_gradient = gradient
        for _ in range(_MAX_BLOCKING_ROUNDS):
            limited = reach.limit(step)
            cut_off = np.abs(limited - step)
            blocked = self._free & (cut_off > _BLOCKED_SHARE * np.abs(step) + _BLOCKED_FLOOR * self._width)
            if not blocked.any():
                break
            # A huge diagonal entry, with a gradient to match, makes the node's step the limited one.
            diagonal = np.where(blocked, _FIXED, diagonal)
            held_gradient = np.where(blocked, -_FIXED * limited, held_gradient)
            new_step = solve_newton_equations(linearisation, diagonal, held_gradient)
            if new_step is None or not (gradient * new_step).sum() < 0:
                return free_step
            step = new_step
        return step

    def _line_search(self, gradient: Array, step: Array, reach: _Reach, noise: float) -> float:
        """Backtracks along the step, and returns the share of it that was taken. That is 0 if no share would do."""
        discrete = self.discrete
        nodes = discrete.nodes
        before = self._barrier_function()
        length = 1.0
        while length:
            trial = self._strictly_inside(nodes + reach.limit(length * step))
            discrete.evaluate(trial)
            predicted = min(float((gradient * (trial - nodes)).sum()), 0)
            if self._barrier_function() <= before + SUFFICIENT_DECREASE * predicted + noise:
                break
            length = _BACKTRACK * length if length > _MIN_LENGTH else 0.0
        if not length:
            discrete.evaluate(nodes)
        discrete.differentiate()
        return length


def solve_newton_equations(linearisation: Linearisation, diagonal: Array, gradient: Array) -> Array | None:
    """Solves (Hessian + diagonal) step = -gradient. Returns None if that matrix is not positive definite."""
    _, size, padded = linearisation.hessians.shape
    gains = np.empty((*gradient.shape, padded))
    work = np.empty((2, size + 1, padded))
    step = np.empty_like(gradient)
    return step if newton_step(*linearisation, diagonal, gradient, gains, work, step) else None
