"""Newton's method on the exact Hessian, with a primal-dual barrier for the bounds on the controls.

It is for what sweeps do badly: ill-conditioning, costs that are linear in a control, and stiff penalties.
"""

from __future__ import annotations

import numpy as np

from epiforge.runtime.compiled.control.riccati import newton_step
from epiforge.runtime.control.multipliers import Multipliers
from epiforge.runtime.control.sweep import ROUNDING
from epiforge.runtime.control.transcription import Discrete
from epiforge.runtime.support.arrays import Array

_FIXED = 1e100  # on the diagonal, for a node that may not move
_TO_BOUNDARY = 0.995
_MOST_BLOCKINGS = 3


def newton(discrete: Discrete, multipliers: Multipliers, tolerance: float, most: int, history: list[float]) -> bool:
    """Goes on from the point last differentiated. Says whether the residual came within the tolerance."""
    small = discrete.gains.sum() <= 1e-3 * tolerance * discrete.scale
    if discrete.residual <= tolerance and small and multipliers.settled:
        return True
    start = discrete.merit, discrete.nodes
    method = _Barrier(discrete)
    for _ in range(most):
        if not np.isfinite(discrete.merit) or multipliers.hopeless:
            break
        moved = method.iterate()
        history.append(discrete.cost)
        tight = method.gap <= 1e-3 * tolerance * method.scale
        if discrete.residual <= tolerance and tight and multipliers.settled:
            return True
        if moved and not method.centred:
            continue
        if not multipliers.settled:
            multipliers.update()
        elif not moved and tight:
            break
        # While the constraints resist, a weaker barrier would only pin the controls to their bounds.
        if multipliers.settled or not (multipliers.stalls or tight):
            method.weaken()
    if not discrete.problem.constrained and not discrete.merit <= start[0]:
        discrete.evaluate(start[1])
        discrete.differentiate()
    return False


class _Barrier:
    """Axis 0 of `distances` and `duals` is the lower bound and then the upper."""

    def __init__(self, discrete: Discrete) -> None:
        self.discrete, problem = discrete, discrete.problem
        self.free = (discrete.grid.mass[:, None] > 0) & problem.free
        self.mass = discrete.grid.mass[:, None] * self.free
        self.width = np.where(problem.free, problem.upper - problem.lower, 1.0)
        self.scale = discrete.scale or abs(discrete.merit) or 1.0
        self.damping, self.centred = 0.0, False
        # Floating point cannot come nearer to a bound than this.
        self.floor = problem.lower + 4e-16 * np.abs(problem.lower) + 1e-30 * self.width
        self.ceiling = problem.upper - 4e-16 * np.abs(problem.upper) - 1e-30 * self.width
        # The barrier starts near what a step to the control law promises, so a good start is hardly disturbed.
        nodes, gradient = discrete.nodes, discrete.gradient
        promise = float(discrete.gains.sum())
        self.mu = min(max(0.5 * promise, 1e-14 * self.scale), 1e-3 * self.scale) / self.mass.sum()
        push = np.minimum(
            self.mu * self.mass / (np.abs(gradient) + 1e-300), np.sqrt(self.mu * self.mass / discrete.metric)
        )
        push = push.clip(1e-14 * self.width, 1e-2 * self.width) * self.free
        self.resume(self.inside(nodes.clip(problem.lower + push, problem.upper - push)))
        self.duals = self.mu * self.mass / self.distances(discrete.nodes)

    def resume(self, nodes: Array) -> None:
        discrete = self.discrete
        discrete.caps.barrier, discrete.finals.barrier = self.mu, self.mu * discrete.grid.mass.mean()
        if np.isfinite(discrete.evaluate(nodes)):
            discrete.differentiate()

    def weaken(self) -> None:
        if self.gap > 1e-24 * self.scale:
            self.mu *= 0.1
            if self.discrete.problem.constrained:
                self.resume(self.discrete.nodes)

    def inside(self, nodes: Array) -> Array:
        return np.where(self.free, nodes.clip(self.floor, self.ceiling), self.discrete.nodes)

    @property
    def gap(self) -> float:
        """What the barrier costs in J, roughly."""
        return float(self.mu * self.mass.sum())

    def distances(self, nodes: Array) -> Array:
        problem = self.discrete.problem
        return np.where(self.free, [nodes - problem.lower, problem.upper - nodes], 1.0)

    def iterate(self) -> bool:
        """One step of the nodes and the duals. False if no step lowers the barrier function."""
        distances = self.distances(self.discrete.nodes)
        forces = self.mu * self.mass / distances
        gradient = (self.discrete.gradient - forces[0] + forces[1]) * self.free
        reach = -_TO_BOUNDARY * distances[0], _TO_BOUNDARY * distances[1]
        steps = self.steps(gradient, np.where(self.free, (self.duals / distances).sum(axis=0), _FIXED), reach)
        noise = 5 * ROUNDING * max(abs(self.discrete.merit), 1e-3 * self.scale)
        if steps is None or not (length := self.search(gradient, steps[1], reach, noise)):
            return False
        change = forces - self.duals - self.duals / distances * np.array([steps[0], -steps[0]])
        centre = self.mu * self.mass / self.distances(self.discrete.nodes)
        self.duals = np.maximum(self.duals + length * change, (1 - _TO_BOUNDARY) * self.duals).clip(
            centre / 1e8, centre * 1e8
        )
        self.centred = -(gradient * steps[0]).sum() <= max(self.gap, noise) * (3 if length == 1 else 0.3)
        return True

    def steps(self, gradient: Array, diagonal: Array, reach: tuple[Array, Array]) -> tuple[Array, Array] | None:
        """Newton's step, damped until the Hessian is positive definite; and that step with the bounds respected."""
        discrete = self.discrete
        maps, hessians, intervals = discrete.linearise()
        space = np.empty((*gradient.shape, maps.shape[2])), np.empty((2, hessians.shape[1] + 1, maps.shape[2]))

        def solve(diagonal: Array, pull: Array) -> Array | None:
            step = np.empty_like(pull)
            return step if newton_step(maps, hessians, intervals, diagonal, pull, *space, step) else None

        unit = np.minimum(discrete.metric, self.mass * self.scale / (self.mass.sum() * self.width**2))
        self.damping = self.damping / 10 if self.damping > 1e-9 else 0.0
        while (free := solve(diagonal + self.damping * unit, gradient)) is None:
            self.damping = max(self.damping * 5, 1e-6)
            if self.damping > 1e30:
                self.damping = 0.0
                return None
        step, diagonal, pull = free, diagonal + self.damping * unit, gradient
        for _ in range(_MOST_BLOCKINGS):
            # Cutting the step off at the bounds would unbalance it. So hold those nodes, and solve again.
            blocked = step.clip(*reach)
            beyond = self.free & (np.abs(blocked - step) > 0.02 * np.abs(step) + 1e-9 * self.width)
            if not beyond.any():
                break
            diagonal, pull = np.where(beyond, _FIXED, diagonal), np.where(beyond, -_FIXED * blocked, pull)
            again = solve(diagonal, pull)
            if again is None or not (gradient * again).sum() < 0:
                return free, free
            step = again
        return free, step

    def search(self, gradient: Array, step: Array, reach: tuple[Array, Array], noise: float) -> float:
        """Backtracks along the step, and returns the share of it that was taken: 0 if none."""
        discrete, nodes, length = self.discrete, self.discrete.nodes, 1.0
        before = self.value()
        while length:
            trial = self.inside(nodes + (length * step).clip(*reach))
            discrete.evaluate(trial)
            if self.value() <= before + 1e-4 * min(float((gradient * (trial - nodes)).sum()), 0) + noise:
                break
            length = 0.4 * length if length > 1e-12 else 0.0
        else:
            discrete.evaluate(nodes)
        discrete.differentiate()
        return length

    def value(self) -> float:
        return float(self.discrete.merit - self.mu * (self.mass * np.log(self.distances(self.discrete.nodes))).sum())
