"""Where some of a model's compartments come to rest, from a given start and with time frozen.

Newton's method gives the limit at once for linear equations. For others it may find a root that the solution never
reaches. So the solution is followed by a stiff solver, for ever longer spans, until Newton's method finds a stable root
close to it. If the rates have conditions, the solver follows the model of `smoothing.py`, and a root is also sought on
the thresholds that the solution has reached, with the rates of `filippov.py`.

A *field* here is a `Point`: the model's own kernels, or one of those two stand-ins for them.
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

ASK_FOR_DISEASE_FREE = "State the one you mean under 'disease_free' in the spec."

# The first span is the fastest of the model's times. A process too slow for the last span is lost in rounding.
_MAX_SPANS = 14
_SPAN_GROWTH = 10
_MAX_SOLVER_STEPS = 2000  # in a span, and as many again for each condition; a cycle takes more
_RUNAWAY = 1e9  # times the largest initial amount, in each unit of time: the solution grows without bound

# The solver only has to come near the root. In a smoothed model it must also resolve the bands.
_RTOL = 1e-7
_RTOL_IN_BANDS = 1e-8
_ATOL = 1e-12  # of a population

_MAX_NEWTON_STEPS = 12  # enough for a start that is near its root, and others are not wanted
_SINGULAR = 1e-14  # of the Jacobian's largest entry, for each row: what rounding leaves of a zero singular value
_ROUNDING = 1e-13  # of the largest amount: what a linear solve leaves in an empty compartment
_AT_REST = 1e-10  # a compartment's net change, as a share of the flows through it
_STARTS_AT_REST = _AT_REST / 100  # stricter, because such a start is returned without a step of Newton's method
_NEAR = 1e-3  # of the largest amount: a root this close to the solution is the one that it tends to
_ALL_BUT_GONE = 1e-3  # of a compartment's amount at the start
_NEUTRAL = 1e-12  # of the Jacobian's largest entry: what rounding leaves of the zero eigenvalue of a conserved total
_SAME_SLOPES = 1e-10  # Jacobians of linear equations differ only by rounding

# The largest relative changes by which a balance is upset. Any would do that are large and keep every sign.
_UPSET_OF_CONSTANTS = 0.1
_UPSET_OF_AMOUNTS = 0.5


def still_moving(field: Point, state: Array, t: float | None, among: Positions, tolerance: float) -> Positions:
    """The compartments of `among` whose derivative exceeds that share of the flows through them."""
    sizes = np.abs(state) + _ROUNDING / tolerance * np.abs(state).max()
    flows = _absolute_jacobian(field, state, t) @ sizes
    speeds = np.abs(field.rhs(state, t))
    allowed = tolerance * flows
    if not (speeds <= allowed)[among].all():
        allowed += _rounding_of_rates(field, state, t)
    at_rest = speeds <= allowed
    return np.extract(~at_rest[among], among)


def _rounding_of_rates(field: Point, state: Array, t: float | None) -> Array:
    """What rounding may leave of each derivative.

    That depends on the size of its terms, which a kernel does not tell where they balance, as births and deaths do. So
    the terms are measured with the balance upset. The cosines give each number a different change.
    """
    upset = copy.copy(field)
    upset.const = field.const * (1 + _UPSET_OF_CONSTANTS * np.cos(np.arange(len(field.const))))
    upset_state = state * (1 + _UPSET_OF_AMOUNTS * np.cos(np.arange(len(state))))
    terms = np.abs(upset.rhs(upset_state, t))
    # Slopes can balance too: that of the susceptible by the infected vanishes at R0 = 1 in an SIS model.
    terms += np.abs(state).max() * _absolute_jacobian(upset, state, t).sum(axis=1)
    return np.asarray(np.nan_to_num(_ROUNDING * terms))


def _absolute_jacobian(field: Point, state: Array, t: float | None) -> Array:
    """The size of each entry of the Jacobian, or 0 where it is undefined."""
    return np.asarray(np.abs(np.nan_to_num(field.jacobian(state, t), posinf=0, neginf=0)))


def least_step(matrix: Array, residual: Array, negligible: float) -> Array:
    """Solves matrix @ step = residual, by least squares, while keeping every total that the matrix conserves.

    The weights of those totals are the left singular vectors whose singular values are at most `negligible`.
    """
    left_vectors, singular_values, _ = np.linalg.svd(matrix)
    totals = left_vectors[:, singular_values <= negligible].T * (singular_values[0] or 1.0)
    return np.linalg.lstsq(np.vstack([matrix, totals]), np.append(residual, np.zeros(len(totals))))[0]


def resting_state(point: Point, start: Array, t: float | None, free: Positions) -> Array:
    """The limit of the solution from the start, when the compartments `free` move and the others keep their amounts.

    Raises SolverError if no limit is found.
    """
    with np.errstate(all="ignore"), warnings.catch_warnings():
        # The solver's failure is no fault by itself: a root may be in reach from where it stopped.
        warnings.filterwarnings("ignore", "lsoda")
        return _Settling(point, start, t, free).limit()


class _Settling:
    """One search for a resting state. A `state` has every compartment, and `amounts` has only the free ones."""

    def __init__(self, point: Point, start: Array, t: float | None, free: Positions) -> None:
        self.point = point
        self.start = start
        self.t = t
        self.free = free
        self.scale = float(np.abs(start).max()) or 1.0
        self.conditions = Conditions(point, t, free)
        self.smoothed = Smoothed(self.conditions) if self.conditions.switches else None
        self.dying_out = free[:0]
        """Compartments that had all but gone when Newton's method last met undefined rates."""

    def limit(self) -> Array:
        state = self.start
        rates = self._rates(self.point, state)
        jacobian = self._jacobian(self.point, state)
        if not np.isfinite(rates).all() or not np.isfinite(jacobian).all():
            raise SolverError(f"the model's rates are undefined when everyone is susceptible. {ASK_FOR_DISEASE_FREE}")
        if not len(still_moving(self.point, state, self.t, self.free, _STARTS_AT_REST)):
            return state
        fastest_rate = np.abs(jacobian).max() or np.abs(rates).max() / self.scale
        span = 1 / fastest_rate
        for _ in range(_MAX_SPANS):
            attractor = self._attractor(state)
            if attractor is not None:
                return attractor
            state, finished = self._follow(state, span)
            span *= _SPAN_GROWTH
            if not finished or np.abs(state).max() > _RUNAWAY * self.scale * (1 + span):
                break
        raise self._failure(state)

    def _rates(self, field: Point, state: Array) -> Array:
        return field.rhs(state, self.t)[self.free]

    def _jacobian(self, field: Point, state: Array) -> Array:
        return field.jacobian(state, self.t)[np.ix_(self.free, self.free)]

    def _state(self, amounts: Array) -> Array:
        state = self.start.copy()
        state[self.free] = amounts
        return state

    def _attractor(self, state: Array) -> Array | None:
        """The root that the solution through this state tends to, if that can be told from here."""
        if self.smoothed:
            surface = self.conditions.surface(self.smoothed.touched(state), state)
            sliding = Sliding.through(self.conditions, surface, state)
            if sliding and not sliding.repels:
                root = self._stable_root(sliding, state)
                if root is not None and sliding.is_admissible(root):
                    return root
        return self._stable_root(self.point, state)

    def _stable_root(self, field: Point, state: Array) -> Array | None:
        """The root that Newton's method finds from the state, if it is stable and the solution must reach it."""
        root = self._newton(field, state)
        if root is None or len(still_moving(field, root, self.t, self.free, _AT_REST)):
            return None
        jacobian = self._jacobian(field, root)
        if not np.isfinite(jacobian).all():
            return None
        if np.linalg.eigvals(jacobian).real.max() > _NEUTRAL * np.abs(jacobian).max():
            return None
        is_near = np.abs(root - state).max() <= _NEAR * max(np.abs(root).max(), np.abs(self.start).max())
        if self.smoothed:
            return root if is_near and self._same_regime(self.smoothed, state, root) else None
        if is_near:
            return root
        if self.conditions.floors:
            return None
        # A stable root of linear equations attracts from any distance.
        is_linear = np.allclose(jacobian, self._jacobian(field, state), rtol=_SAME_SLOPES, atol=0)
        return root if is_linear else None

    def _same_regime(self, smoothed: Smoothed, state: Array, root: Array) -> bool:
        """Whether no threshold lies between the state and the root. One could stop the solution short of the root."""
        flipped = self.conditions.levels(state) != self.conditions.levels(root)
        return set(np.flatnonzero(flipped).tolist()) <= set(smoothed.touched(root))

    def _newton(self, field: Point, state: Array) -> Array | None:
        """Where Newton's method ends, converged or not. None if the rates become undefined on the way."""
        amounts = state[self.free]
        for _ in range(_MAX_NEWTON_STEPS):
            jacobian = self._jacobian(field, self._state(amounts))
            rates = self._rates(field, self._state(amounts))
            if not np.isfinite(jacobian).all() or not np.isfinite(rates).all():
                self.dying_out = self.free[amounts < _ALL_BUT_GONE * self.start[self.free]]
                return None
            step = least_step(jacobian, -rates, _SINGULAR * len(self.free) * np.abs(jacobian).max())
            negligible = _ROUNDING * np.abs(np.append(amounts, self.start)).max()
            amounts = np.where(np.abs(amounts + step) > negligible, amounts + step, 0)
            if (np.abs(step) <= _ROUNDING * np.abs(amounts).max()).all():
                break
        return self._state(amounts)

    def _follow(self, state: Array, span: float) -> tuple[Array, bool]:
        """The state at which the solver stops, and whether it has covered the span."""
        from scipy.integrate import LSODA, Radau

        if self.smoothed:
            # LSODA takes the many corners of a smoothed model several times faster. But when it starts at rest in a
            # band, it can miss the stiffness and creep on with its explicit method.
            reached, finished = self._integrate(LSODA, state, span)
            if finished:
                return reached, True
        return self._integrate(Radau, state, span)

    def _integrate(self, method: Callable[..., OdeSolver], state: Array, span: float) -> tuple[Array, bool]:
        field = self.smoothed or self.point
        max_steps = _MAX_SOLVER_STEPS * (1 + len(self.conditions.switches))
        try:
            solver = method(
                lambda _, amounts: self._rates(field, self._state(amounts)),
                0.0,
                state[self.free],
                span,
                jac=lambda _, amounts: self._jacobian(field, self._state(amounts)),
                rtol=_RTOL_IN_BANDS if self.smoothed else _RTOL,
                atol=_ATOL * (self.conditions.sizes[self.free] if self.smoothed else self.scale),
            )
            for _ in range(max_steps):
                if solver.status != "running":
                    break
                solver.step()
        except ValueError:  # an undefined Jacobian, as when a population that divides a rate has died out
            return state, False
        return self._state(solver.y), solver.status == "finished"

    def _failure(self, state: Array) -> SolverError:
        names = self.point.module.STATES
        gone = [names[i] for i in self.dying_out if state[i] < self.start[i]]
        if gone:
            return SolverError(
                f"without infection '{gone[0]}' dies out, and the rates are then undefined. {ASK_FOR_DISEASE_FREE}"
            )
        rates = self._rates(self.smoothed or self.point, state)
        fastest = names[self.free[np.argmax(np.abs(rates))]]
        return SolverError(
            f"without infection the model does not settle: '{fastest}' keeps changing. {ASK_FOR_DISEASE_FREE}"
        )
