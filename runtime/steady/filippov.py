"""The motion of a state that rests on thresholds (Filippov, 1988).

Under `doses if S > 0 else 0` the susceptible run out, and from then on just those who become susceptible again are
vaccinated. No regime, on either side of the threshold, has an equilibrium there. A mixture of regimes has: that which
keeps the state on the threshold. Such a state exists where the mixture needs no negative share of any regime.

Let a surface of m thresholds be c(x) = 0, and let C be the gradient of c, of shape (m, states). Of the 2^m regimes that
meet there, m + 1 are chosen, with the rates f_0 to f_m at the nearest point of the surface. The columns of B are the
jumps f_r - f_0. `Sliding` is then the smooth field

    g(x) = f_0 + B w,    where the shares w solve    C g = -kappa c(x).

On the surface g is Filippov's field. Off it, the term in kappa draws the state back (Baumgarte, 1972), so that every
root of g is on the surface and Newton's method needs to know nothing of thresholds.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import compress
from typing import NamedTuple, TypeAlias

import numpy as np

from epiforge.runtime.point import Point
from epiforge.runtime.steady.conditions import Conditions, Surface
from epiforge.runtime.support.arrays import Array

# The two sides of an empty compartment. The second is the smaller, so that a sum is positive if any term is.
_JUST_FILLED = 1e-60
JUST_OVERDRAWN = -1e-70

# These three are shares of the size of a gap's terms.
_BESIDE = 1e-13  # the step to either side of a threshold, which must clear rounding
_PROJECTED = 0.1 * _BESIDE  # how near a projection comes to a threshold, so that this step leads to both sides
_ON_THRESHOLD = 1e-10  # a state nearer than this is on the threshold

_NO_JUMP = 1e-9  # of the rates: a smaller difference between regimes is rounding
_NO_SHARE = 1e-13  # a share of a regime that is rounding
_IN_HULL = 1e-8  # of the jumps between regimes: how closely a mixture must give the motion
_MAX_PROJECTIONS = 20  # Newton steps onto a curved threshold

Regime: TypeAlias = tuple[bool, ...]
"""For each threshold of a surface, whether the state is on its positive side. The empty compartments come first."""


class _Mixture(NamedTuple):
    shares: Array
    """The share of each chosen regime: 1 - sum(w), and then w."""
    rates: Array
    """The rates f_r, a row for each chosen regime."""
    steering: Array
    """B (C B)^-1, which turns a change of C g into a change of g."""


def sliding_at(conditions: Conditions, state: Array) -> Sliding | None:
    """The motion on the thresholds that hold this state, or None if none do."""
    if not conditions.switches:
        return None
    gaps = conditions.gaps(state)
    sizes = np.abs(np.nan_to_num(conditions.normals(state))) @ np.abs(state)
    touched = [k for k in conditions.switches if abs(gaps[k]) <= _ON_THRESHOLD * sizes[k]]
    sliding = Sliding.through(conditions, conditions.surface(touched, state), state)
    if sliding is None:
        return None
    # An empty compartment has only one real side. If the rates there lead away, nothing holds the state.
    if sliding.repels and not sliding.surface.switches:
        return None
    return sliding if sliding.is_admissible(state) else None


class Sliding(Point):
    """A model's kernels as they are on a surface, at the time of the conditions. `through` makes one."""

    def __init__(self, conditions: Conditions, surface: Surface) -> None:
        super().__init__(conditions.point.runs)
        self.conditions = conditions
        self.surface = surface
        self.regimes: list[Regime] = []
        """The chosen regimes. The first has the rates f_0."""
        self.repels = False
        """Whether the two sides of some threshold lead away from it."""
        self.kappa = 1.0

    @staticmethod
    def through(conditions: Conditions, surface: Surface, state: Array) -> Sliding | None:
        """Sliding on those of the thresholds across which the motion jumps, near this state. None if there is none."""
        while len(surface):
            sliding = Sliding(conditions, surface)
            has_jump = sliding._choose_regimes(state)
            if len(sliding.regimes) == len(surface) + 1:
                return sliding
            if all(has_jump):  # the jumps are too few to hold the state on all the thresholds at once
                return None
            empty = compress(surface.empty, has_jump)
            switches = compress(surface.switches, has_jump[len(surface.empty) :])
            surface = Surface(tuple(empty), tuple(switches))
        return None

    def rhs(self, state: Array, t: float | None = None) -> Array:
        return self.motion(state)[0]

    def jacobian(self, state: Array, t: float | None = None) -> Array:
        return self.motion(state)[1]

    def next_generation(self, state: Array, t: float | None = None) -> Array:
        projection = _Projection(self, state)
        count = len(self.module.INFECTED)
        shares = self._mixture(projection).shares
        matrices = [projection.evaluate("next_generation", 2 * count**2, regime) for regime in self.regimes]
        return np.asarray(shares @ matrices).reshape(2, count, count)

    def motion(self, state: Array) -> tuple[Array, Array]:
        """The field g, and its Jacobian, which is exact at a root."""
        projection = _Projection(self, state)
        normals = projection.normals
        mixture = self._mixture(projection)
        velocity = mixture.rates[0] + mixture.shares[1:] @ (mixture.rates[1:] - mixture.rates[0])

        # The rates are taken on the surface, so only a move along the surface changes them.
        slopes = np.tensordot(mixture.shares, [projection.jacobian(regime) for regime in self.regimes], 1)
        slopes -= (slopes @ projection.crossings) @ normals
        # The shares change too, by as much as keeps C g = -kappa c.
        jacobian = slopes - mixture.steering @ (normals @ slopes + self.kappa * normals)

        # These rows are known exactly, and rounding must not fill an empty compartment.
        empty = list(self.surface.empty)
        velocity[empty] = -self.kappa * state[empty]
        jacobian[empty] = -self.kappa * normals[: len(empty)]
        return velocity, jacobian

    def is_admissible(self, state: Array) -> bool:
        """Whether a mixture of regimes, with no negative share, gives the motion at this state."""
        projection = _Projection(self, state)
        mixture = self._mixture(projection)
        if not np.isfinite(mixture.shares).all():
            return False
        if (mixture.shares >= -_IN_HULL).all():
            return True
        # The chosen regimes span the mixtures but do not enclose them all: two groups can both be served at once.
        size = self.system.size("compartments")
        jumps = np.abs(mixture.rates - mixture.rates[0]).max(axis=0)[:size]
        jumps = np.where(jumps > 0, jumps, jumps.max())
        wanted = mixture.shares @ mixture.rates
        return _hull_holds_zero(lambda regime: (projection.rhs(regime) - wanted)[:size] / jumps, self.regimes)

    def resting_side(self, state: Array) -> Array | None:
        """A state just beside this one, in a regime that is at rest by itself. None if it takes a mixture to rest.

        The state that is returned has no negative amount.
        """
        if not self.surface.switches:
            return None
        projection = _Projection(self, state)
        shares = self._mixture(projection).shares
        if shares.max() < 1 - _IN_HULL or np.abs(shares).sum() > 1 + _IN_HULL:
            return None
        beside = projection.beside(self.regimes[int(np.argmax(shares))])
        beside[list(self.surface.empty)] = 0
        return beside

    def _mixture(self, projection: _Projection) -> _Mixture:
        """Solves C (f_0 + B w) = -kappa c for the shares w. They are NaN if it has no single solution."""
        rates = np.array([projection.rhs(regime) for regime in self.regimes])
        jumps = (rates[1:] - rates[0]).T
        try:
            inverse = np.linalg.inv(projection.normals @ jumps)
        except np.linalg.LinAlgError:
            inverse = np.full((len(self.surface), len(self.surface)), np.nan)
        shares = -inverse @ (projection.normals @ rates[0] + self.kappa * projection.gaps)
        shares[np.abs(shares) < _NO_SHARE] = 0
        return _Mixture(shares=np.append(1 - shares.sum(), shares), rates=rates, steering=jumps @ inverse)

    def _choose_regimes(self, state: Array) -> list[bool]:
        """Sets `regimes`, `repels` and `kappa`. Returns, for each threshold, whether the motion across it jumps.

        The *push* of a regime is C (f_r - f_0), its column of C B. Regimes are tried one flip at a time, outwards from
        that in which every condition is false. One is chosen if its push is independent of those before it. The
        neighbours of the regime in which every condition is true are tried last.
        """
        projection = _Projection(self, state)
        normals = projection.normals
        count = len(self.surface)
        all_false = (False,) * count
        all_true = (True,) * count
        self.regimes = [all_false]
        base_rates = projection.rhs(all_false)
        pushes: list[Array] = []
        pending = [all_false, all_true]
        while pending and len(pushes) < count:
            parent = pending.pop(0)
            for flipped, regime in enumerate(_neighbours(parent)):
                rates = projection.rhs(regime)
                rounding = _NO_JUMP * (np.abs(normals) @ (np.abs(rates) + np.abs(base_rates)) + np.finfo(float).tiny)
                push = np.nan_to_num(normals @ (rates - base_rates))
                push[~(np.abs(push) > rounding)] = 0
                if _rank([*pushes, push]) <= len(pushes):
                    continue
                side = 1 if regime[flipped] else -1
                outwards = normals[flipped] @ (rates - projection.rhs(parent)) * side
                self.repels |= bool(outwards > rounding[flipped])
                pushes.append(push)
                self.regimes.append(regime)
                pending.insert(-1, regime)
        if len(pushes) == count:
            self.kappa = self._rate_of_return(projection, pushes)
        return [any(push[k] != 0 for push in pushes) for k in range(count)]

    def _rate_of_return(self, projection: _Projection, pushes: list[Array]) -> float:
        """The rate kappa. Any would do, but one near the model's own rates keeps matrices well scaled."""
        fastest = max(np.abs(np.nan_to_num(projection.jacobian(regime))).max() for regime in self.regimes)
        crossing = (np.abs(pushes) / (np.abs(projection.normals) @ self.conditions.sizes)).max()
        # The factor e keeps -kappa apart from the model's own eigenvalues.
        return float(np.e * max(fastest, crossing))


class _Projection:
    """The point of a surface that is nearest to a state, and the rates of the regimes that meet there."""

    def __init__(self, sliding: Sliding, state: Array) -> None:
        self.sliding = sliding
        self.empty = list(sliding.surface.empty)
        self.state = np.array(state, dtype=np.float64)
        """The point on the surface."""
        self.state[self.empty] = 0
        self.gaps = np.asarray(state, dtype=np.float64)[self.empty]
        """c, at the state that was given."""
        self.normals = np.equal.outer(self.empty, np.arange(len(state))).astype(np.float64)
        """C, of shape (m, states)."""
        self.crossings = self.normals.T
        """Of shape (states, m). Each column is a move that changes one entry of c by 1."""
        self._forcings: dict[Regime, Array] = {}
        if sliding.surface.switches:
            self._project(list(sliding.surface.switches))

    def _project(self, switches: list[int]) -> None:
        """Moves the point onto the thresholds of these switches by Newton's method, and adds them to c and C.

        Each step is the least in relative terms, so an empty compartment stays empty.
        """
        conditions = self.sliding.conditions
        gaps = conditions.gaps(self.state)[switches]
        self.gaps = np.append(self.gaps, gaps)
        weights = self.state**2
        for _ in range(_MAX_PROJECTIONS):
            normals = conditions.normals(self.state)[switches]
            weighted = (normals * weights).T
            try:
                crossings = weighted @ np.linalg.inv(normals @ weighted)
            except np.linalg.LinAlgError:
                crossings = weighted * np.nan
            self.state = self.state - crossings @ gaps
            gaps = conditions.gaps(self.state)[switches]
            if not (np.abs(gaps) > _PROJECTED * (np.abs(normals) @ np.abs(self.state))).any():
                break
        self.normals = np.vstack([self.normals, normals])
        self.crossings = np.hstack([self.crossings, crossings])

    def beside(self, regime: Regime) -> Array:
        """A state in that regime, as near to the point as can be."""
        steps = np.where(regime, _BESIDE, -_BESIDE) * (np.abs(self.normals) @ np.abs(self.state))
        state = self.state + self.crossings @ steps
        state[self.empty] = np.where(regime[: len(self.empty)], _JUST_FILLED, JUST_OVERDRAWN)
        return np.asarray(state)

    def evaluate(self, kernel: str, size: int, regime: Regime) -> Array:
        """A kernel at the point, with the switches at their levels in that regime."""
        sliding = self.sliding
        t = sliding.conditions.t
        if regime not in self._forcings:
            self._forcings[regime] = sliding.forcing(self.beside(regime), t)
        out = np.empty(size)
        function = getattr(sliding.module, kernel)
        function(t, self.state, self._forcings[regime], sliding.const, out)
        if not np.isfinite(out).all():
            # Doses that are shared in proportion to those left are 0/0 on the surface itself.
            function(t, self.beside(regime), self._forcings[regime], sliding.const, out)
        return out

    def rhs(self, regime: Regime) -> Array:
        return self.evaluate("rhs", len(self.state), regime)

    def jacobian(self, regime: Regime) -> Array:
        """The regime's Jacobian, without the slopes by the empty compartments, which do not move."""
        matrix = self.evaluate("jacobian", len(self.state) ** 2, regime).reshape(len(self.state), -1)
        matrix[:, self.empty] = 0
        return matrix


def _neighbours(regime: Regime) -> list[Regime]:
    """The regimes that lie across one threshold, in the order of the thresholds."""
    return [(*regime[:k], not side, *regime[k + 1 :]) for k, side in enumerate(regime)]


def _rank(rows: list[Array]) -> int:
    matrix = np.array(rows)
    matrix /= np.abs(matrix).max(axis=0) + np.finfo(float).tiny
    return int(np.linalg.matrix_rank(matrix, _NO_JUMP))


def _hull_holds_zero(vector_of: Callable[[Regime], Array], regimes: list[Regime]) -> bool:
    """Whether 0 is in the convex hull of the vectors of all regimes, which are too many to list.

    The method is column generation. It finds the point nearest to 0 in the hull of the known regimes, starting with
    those given. It then adds a regime that lies further towards 0, until it reaches 0 or finds no such regime.
    """
    from scipy.optimize import nnls

    known = {regime: vector_of(regime) for regime in regimes}
    while True:
        columns = np.array(list(known.values())).T
        # The last equation asks that the shares add up to 1.
        shares = nnls(np.vstack([columns, np.ones(len(known))]), np.append(np.zeros(len(columns)), 1.0))[0]
        nearest = columns @ shares / shares.sum()
        if np.abs(nearest).max() <= _IN_HULL:
            return True
        best = min(known, key=lambda regime: nearest @ known[regime])
        best = _descend(best, nearest, vector_of)
        is_further = nearest @ vector_of(best) < (1 - _IN_HULL) * (nearest @ nearest)
        if best in known or not is_further:
            return False
        known[best] = vector_of(best)


def _descend(regime: Regime, direction: Array, vector_of: Callable[[Regime], Array]) -> Regime:
    """Flips one threshold at a time, for as long as that lowers the regime's vector in the direction."""
    while True:
        lowest = min([regime, *_neighbours(regime)], key=lambda other: direction @ vector_of(other))
        if lowest == regime:
            return regime
        regime = lowest
