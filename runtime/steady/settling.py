"""Where some of a model's compartments come to rest, from a given start and with time frozen.

Newton's method gives the limit at once for linear equations. Others are first followed by a stiff solver, for ever
longer spans, until Newton's method finds a stable root close by. That root may lie on thresholds.
"""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from epiforge.errors import SolverError
from epiforge.runtime.point import Point
from epiforge.runtime.steady.conditions import Conditions
from epiforge.runtime.steady.filippov import Sliding
from epiforge.runtime.steady.smoothing import Smoothed
from epiforge.runtime.support.arrays import Array, Positions

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

STATE_IT = "State the one you mean under 'disease_free' in the spec."

_ROUNDS = 14  # each ten times as long as the last, from the fastest of the model's times
_NEWTON_STEPS = 12
_MOST_SOLVER_STEPS = 2000  # in a round, and as many again for each condition; a cycle takes more
_ROUNDING = 1e-13  # of the largest amount: what a linear solve leaves in an empty compartment
_AT_REST = 1e-10  # a compartment's net change, as a share of the flows through it
_NEAR = 1e-3  # of the largest amount: a root this close to the solution is the one that it tends to
_RUNAWAY = 1e9  # times the largest initial amount


def moving(point: Point, state: Array, t: float | None, among: Positions, tolerance: float) -> Positions:
    """The compartments whose derivative is not small beside the flows through them."""
    sizes = np.abs(state) + _ROUNDING / tolerance * np.abs(state).max()
    traffic = _steepness(point, state, t) @ sizes
    speed = np.abs(point.rhs(state, t))
    allowed = tolerance * traffic
    if not (speed <= allowed)[among].all():
        allowed += _rounding_of_rates(point, state, t)
    still = speed <= allowed
    return np.extract(~still[among], among)


def _rounding_of_rates(point: Point, state: Array, t: float | None) -> Array:
    """What rounding may leave of each derivative. Terms that balance are measured with their balance upset."""
    upset = copy.copy(point)
    upset.const = point.const * (1 + 0.1 * np.cos(np.arange(len(point.const))))
    upset_state = state * (1 + 0.5 * np.cos(np.arange(len(state))))
    terms = np.abs(upset.rhs(upset_state, t))
    # Slopes can balance too: that of the susceptible by the infected vanishes at R0 = 1 in an SIS model.
    terms += np.abs(state).max() * _steepness(upset, state, t).sum(axis=1)
    return np.asarray(np.nan_to_num(_ROUNDING * terms))


def _steepness(point: Point, state: Array, t: float | None) -> Array:
    """The size of each entry of the Jacobian, or 0 where it is undefined."""
    return np.asarray(np.abs(np.nan_to_num(point.jacobian(state, t), posinf=0, neginf=0)))


def least_step(matrix: Array, residual: Array, negligible: float) -> Array:
    """Solves matrix @ step = residual while keeping every total that the matrix conserves."""
    left, sizes, _ = np.linalg.svd(matrix)
    conserved = left[:, sizes <= negligible].T * (sizes[0] or 1.0)
    return np.linalg.lstsq(np.vstack([matrix, conserved]), np.append(residual, np.zeros(len(conserved))))[0]


def limit(point: Point, start: Array, t: float | None, free: Positions) -> Array:
    """The compartments `free` move, and the others keep their amounts."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        # The solver's failure is no fault by itself: a root may be in reach from where it stopped.
        warnings.filterwarnings("ignore", "lsoda")
        return _Approach(point, start, t, free).limit()


class _Approach:
    def __init__(self, point: Point, start: Array, t: float | None, free: Positions) -> None:
        self.point = point
        self.start = start
        self.t = t
        self.free = free
        self.scale = float(np.abs(start).max()) or 1.0
        self.conditions = Conditions(point, t, free)
        self.smoothed = Smoothed(self.conditions) if self.conditions.switches else None
        self.emptied = free[:0]
        """Compartments that had all but gone when Newton's method last met undefined rates."""

    def limit(self) -> Array:
        state = self.start
        slope = self.point.rhs(state, self.t)[self.free]
        matrix = self._jacobian(self.point, state)
        if not np.isfinite(slope).all() or not np.isfinite(matrix).all():
            raise SolverError(f"the model's rates are undefined when everyone is susceptible. {STATE_IT}")
        if not len(moving(self.point, state, self.t, self.free, _AT_REST / 100)):
            return state
        span = 1 / (np.abs(matrix).max() or np.abs(slope).max() / self.scale)
        for _ in range(_ROUNDS):
            if (root := self._attractor(state)) is not None:
                return root
            state, sound = self._followed(state, span)
            span *= 10
            if not sound or np.abs(state).max() > _RUNAWAY * self.scale * (1 + span):
                break
        raise self._failure(state)

    def _jacobian(self, field: Point, state: Array) -> Array:
        return field.jacobian(state, self.t)[np.ix_(self.free, self.free)]

    def _with(self, amounts: Array) -> Array:
        state = self.start.copy()
        state[self.free] = amounts
        return state

    def _attractor(self, state: Array) -> Array | None:
        """The root that the solution through this state tends to, if that can be told from here."""
        sliding = self.smoothed and Sliding.through(self.conditions, self.smoothed.surface(state), state)
        if sliding and not sliding.repels:
            root = self._stable_root(sliding, state)
            if root is not None and sliding.holds(root):
                return root
        return self._stable_root(self.point, state)

    def _stable_root(self, field: Point, state: Array) -> Array | None:
        root = self._newton(field, state)
        if root is None or len(moving(field, root, self.t, self.free, _AT_REST)):
            return None
        matrix = self._jacobian(field, root)
        if not np.isfinite(matrix).all() or np.linalg.eigvals(matrix).real.max() > 1e-12 * np.abs(matrix).max():
            return None
        near = np.abs(root - state).max() <= _NEAR * max(np.abs(root).max(), np.abs(self.start).max())
        if self.smoothed:
            return root if near and self._same_regime(self.smoothed, state, root) else None
        linear = not self.conditions.steps and np.allclose(matrix, self._jacobian(field, state), rtol=1e-10, atol=0)
        return root if near or linear else None

    def _same_regime(self, smoothed: Smoothed, state: Array, root: Array) -> bool:
        """A threshold on the way to a root may stop the solution short of it."""
        flipped = self.conditions.levels_and_gaps(state)[0] != self.conditions.levels_and_gaps(root)[0]
        return set(np.flatnonzero(flipped).tolist()) <= set(smoothed.touched(root))

    def _newton(self, field: Point, state: Array) -> Array | None:
        """None if the rates become undefined on the way."""
        amounts = state[self.free]
        for _ in range(_NEWTON_STEPS):
            matrix = self._jacobian(field, self._with(amounts))
            slope = field.rhs(self._with(amounts), self.t)[self.free]
            if not np.isfinite(matrix).all() or not np.isfinite(slope).all():
                self.emptied = self.free[amounts < _NEAR * self.start[self.free]]
                return None
            step = least_step(matrix, -slope, 1e-14 * len(self.free) * np.abs(matrix).max())
            negligible = _ROUNDING * np.abs(np.append(amounts, self.start)).max()
            amounts = np.where(np.abs(amounts + step) > negligible, amounts + step, 0)
            if (np.abs(step) <= _ROUNDING * np.abs(amounts).max()).all():
                break
        return self._with(amounts)

    def _followed(self, state: Array, span: float) -> tuple[Array, bool]:
        """The state that much later, and whether it is worth following further."""
        from scipy.integrate import LSODA, Radau

        if self.smoothed:
            # LSODA takes the many corners of a smoothed model several times faster. But when it starts at rest in a
            # band, it can miss the stiffness and creep on with its explicit method.
            reached, sound = self._solved(LSODA, state, span)
            if sound:
                return reached, True
        return self._solved(Radau, state, span)

    def _solved(self, method: Callable[..., OdeSolver], state: Array, span: float) -> tuple[Array, bool]:
        field = self.smoothed or self.point
        most_steps = _MOST_SOLVER_STEPS * (1 + len(self.conditions.switches))
        try:
            solver = method(
                lambda _, amounts: field.rhs(self._with(amounts), self.t)[self.free],
                0.0,
                state[self.free],
                span,
                jac=lambda _, amounts: self._jacobian(field, self._with(amounts)),
                rtol=1e-8 if self.smoothed else 1e-7,
                atol=1e-12 * (self.conditions.sizes[self.free] if self.smoothed else self.scale),
            )
            for _ in range(most_steps):
                if solver.status == "running":
                    solver.step()
        except ValueError:  # an undefined Jacobian, as when a population that divides a rate has died out
            return state, False
        return self._with(solver.y), solver.status == "finished"

    def _failure(self, state: Array) -> SolverError:
        names = self.point.module.STATES
        if gone := [names[i] for i in self.emptied if state[i] < self.start[i]]:
            return SolverError(f"without infection '{gone[0]}' dies out, and the rates are then undefined. {STATE_IT}")
        slopes = (self.smoothed or self.point).rhs(state, self.t)[self.free]
        name = names[self.free[np.argmax(np.abs(slopes))]]
        return SolverError(f"without infection the model does not settle: '{name}' keeps changing. {STATE_IT}")
