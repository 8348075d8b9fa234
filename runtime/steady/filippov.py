"""The motion of a state that rests on thresholds (Filippov, 1988).

Under `doses if S > 0 else 0` the susceptible run out, and from then on just those who become susceptible again are
vaccinated. No regime, on either side of the threshold, has an equilibrium there. A mixture of regimes has: that which
keeps the state on the threshold. Such a state exists where the mixture needs no negative share of any regime.

With c(x) = 0 on the surface and C its gradient, `Sliding` is the smooth field

    g(x) = f_0 + B w,    where w solves    C g = -kappa c(x).

The f_r are the regimes' rates at the nearest point of the surface, and the columns of B are the f_r - f_0. On the
surface g is Filippov's field. Off it, the term in kappa draws the state back (Baumgarte, 1972), so that every root of g
is on the surface and Newton's method needs to know nothing of thresholds.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epiforge.runtime.point import Point
from epiforge.runtime.steady.conditions import Conditions, Surface
from epiforge.runtime.support.arrays import Array

JUST_FILLED = 1e-60
JUST_OVERDRAWN = -1e-70
"""The two sides of an empty compartment. The second is the smaller, so that a sum is positive if any term is."""
_BESIDE = 1e-13  # of the size of a gap's terms: the step to either side of a threshold, which must clear rounding
_ON_THRESHOLD = 1e-10  # likewise: a state nearer than this is on the threshold
_NO_JUMP = 1e-9  # of the rates: a smaller difference between regimes is rounding
_NO_SHARE = 1e-13  # a share of a regime that is rounding
_IN_HULL = 1e-8  # of the jumps between regimes: how closely a mixture must give the motion
_MOST_PROJECTIONS = 20  # Newton steps onto a curved threshold

Sides = tuple[bool, ...]
"""A regime: for each of a surface's thresholds, whether the state is on its positive side."""


class Sliding(Point):
    """A model's kernels as they are on a surface. `through` makes one. Its time is that of the conditions."""

    def __init__(self, conditions: Conditions, surface: Surface) -> None:
        super().__init__(conditions.point.runs)
        self.conditions = conditions
        self.surface = surface
        self.regimes: list[Sides] = []
        self.repels = False
        """Whether the two sides of some threshold lead away from it."""
        self.kappa = 1.0

    @staticmethod
    def through(conditions: Conditions, surface: Surface, state: Array) -> Sliding | None:
        """On those of the thresholds across which the motion jumps, near this state. None if there are none."""
        while len(surface):
            sliding = Sliding(conditions, surface)
            jumps = sliding._choose_regimes(state).tolist()
            if len(sliding.regimes) > len(surface):
                return sliding
            if all(jumps):
                break
            empty = tuple(i for i, jump in zip(surface.empty, jumps, strict=False) if jump)
            switches = tuple(k for k, jump in zip(surface.switches, jumps[len(surface.empty) :], strict=True) if jump)
            surface = replace(surface, empty=empty, switches=switches)
        return None

    def rhs(self, state: Array, t: float | None = None) -> Array:
        return self.motion(state)[0]

    def jacobian(self, state: Array, t: float | None = None) -> Array:
        return self.motion(state)[1]

    def next_generation(self, state: Array, t: float | None = None) -> Array:
        place = _Place(self, state)
        shares = self._shares(place)[0]
        count = len(self.module.INFECTED)
        matrices = [place.evaluate("next_generation", 2 * count**2, sides) for sides in self.regimes]
        return np.asarray(shares @ matrices).reshape(2, count, count)

    def motion(self, state: Array) -> tuple[Array, Array]:
        """g, and its Jacobian, which is exact at a root."""
        place = _Place(self, state)
        shares, rates, steering = self._shares(place)
        slopes = np.tensordot(shares, [place.jacobian(sides) for sides in self.regimes], 1)
        slopes -= (slopes @ place.crossings) @ place.normals
        jacobian = slopes - steering @ (place.normals @ slopes + self.kappa * place.normals)
        velocity = rates[0] + shares[1:] @ (rates[1:] - rates[0])
        # These rows are known exactly, and rounding must not fill an empty compartment.
        empty = list(self.surface.empty)
        velocity[empty] = -self.kappa * state[empty]
        jacobian[empty] = -self.kappa * place.normals[: len(empty)]
        return velocity, jacobian

    def holds(self, state: Array) -> bool:
        """Whether a mixture of regimes, with no negative share, gives this motion."""
        place = _Place(self, state)
        shares, rates, _ = self._shares(place)
        if not np.isfinite(shares).all():
            return False
        if (shares >= -_IN_HULL).all():
            return True
        # The regimes at hand span the mixtures but do not enclose them all: two groups can both be served at once.
        size = self.system.size("compartments")
        jumps = np.abs(rates - rates[0]).max(axis=0)[:size]
        jumps = np.where(jumps > 0, jumps, jumps.max())
        wanted = shares @ rates
        return _encloses_zero(lambda sides: (place.rhs(sides) - wanted)[:size] / jumps, self.regimes)

    def resting_side(self, state: Array) -> Array | None:
        """A state just beside this one, in a regime that is at rest by itself. Never one with a negative amount."""
        if not self.surface.switches:
            return None
        place = _Place(self, state)
        shares = self._shares(place)[0]
        if shares.max() < 1 - _IN_HULL or np.abs(shares).sum() > 1 + _IN_HULL:
            return None
        beside = place.beside(self.regimes[int(np.argmax(shares))])
        beside[list(self.surface.empty)] = 0
        return beside

    def _shares(self, place: _Place) -> tuple[Array, Array, Array]:
        """The share of each regime; their rates, in rows; and B (C B)^-1, which turns a change of C g into one of g."""
        rates = np.array([place.rhs(sides) for sides in self.regimes])
        jumps = (rates[1:] - rates[0]).T
        try:
            inverse = np.linalg.inv(place.normals @ jumps)
        except np.linalg.LinAlgError:
            inverse = np.full((len(self.surface),) * 2, np.nan)
        shares = -inverse @ (place.normals @ rates[0] + self.kappa * place.gaps)
        shares[np.abs(shares) < _NO_SHARE] = 0
        return np.append(1 - shares.sum(), shares), rates, jumps @ inverse

    def _choose_regimes(self, state: Array) -> Array:
        """Takes regimes, one flip at a time, until they can steer across every threshold. Says which they can cross."""
        place = _Place(self, state)
        count = len(self.surface)
        self.regimes = [(False,) * count]
        base = place.rhs(self.regimes[0])
        pushes: list[Array] = []
        pending = [self.regimes[0], (True,) * count]
        while pending and len(pushes) < count:
            parent = pending.pop(0)
            for k, sides in enumerate(_neighbours(parent)):
                rates = place.rhs(sides)
                size = np.abs(place.normals) @ (np.abs(rates) + np.abs(base)) + np.finfo(float).tiny
                push = np.nan_to_num(place.normals @ (rates - base))
                push[~(np.abs(push) > _NO_JUMP * size)] = 0
                if _rank([*pushes, push]) > len(pushes):
                    outwards = place.normals[k] @ (rates - place.rhs(parent)) * (1 if sides[k] else -1)
                    self.repels |= bool(outwards > _NO_JUMP * size[k])
                    pushes.append(push)
                    self.regimes.append(sides)
                    pending.insert(-1, sides)
        if len(pushes) == count:
            # Any rate would do. One near the model's own keeps matrices well scaled; e keeps it off their eigenvalues.
            own = max(np.abs(np.nan_to_num(place.jacobian(sides))).max() for sides in self.regimes)
            crossing = (np.abs(pushes) / (np.abs(place.normals) @ self.conditions.sizes)).max()
            self.kappa = float(np.e * max(own, crossing))
        return np.asarray(np.reshape(pushes, (-1, count)).any(axis=0))


class _Place:
    """The point of a surface that is nearest to a state, and the regimes that meet there.

    `gaps` is c at the state. `normals` is C, and the columns of `crossings` each change one entry of c by 1.
    """

    def __init__(self, sliding: Sliding, state: Array) -> None:
        self.sliding = sliding
        self.empty = list(sliding.surface.empty)
        self.state = np.array(state, dtype=np.float64)
        self.state[self.empty] = 0
        self.gaps = np.asarray(state, dtype=np.float64)[self.empty]
        self.normals = np.equal.outer(self.empty, np.arange(len(state))).astype(np.float64)
        self.crossings = self.normals.T
        self._forcings: dict[Sides, Array] = {}
        if sliding.surface.switches:
            self._project(list(sliding.surface.switches))

    def _project(self, switches: list[int]) -> None:
        """Amounts move in proportion to their sizes, so an empty compartment stays empty."""
        conditions = self.sliding.conditions
        gaps = conditions.levels_and_gaps(self.state)[1][switches]
        self.gaps = np.append(self.gaps, gaps)
        weights = self.state**2
        for _ in range(_MOST_PROJECTIONS):
            normals = conditions.normals(self.state)[switches]
            weighted = (normals * weights).T
            try:
                crossings = weighted @ np.linalg.inv(normals @ weighted)
            except np.linalg.LinAlgError:
                crossings = weighted * np.nan
            self.state = self.state - crossings @ gaps
            gaps = conditions.levels_and_gaps(self.state)[1][switches]
            if not (np.abs(gaps) > 0.1 * _BESIDE * (np.abs(normals) @ np.abs(self.state))).any():
                break
        self.normals = np.vstack([self.normals, normals])
        self.crossings = np.hstack([self.crossings, crossings])

    def beside(self, sides: Sides) -> Array:
        """A state in that regime, as near as can be."""
        steps = np.where(sides, _BESIDE, -_BESIDE) * (np.abs(self.normals) @ np.abs(self.state))
        state = self.state + self.crossings @ steps
        state[self.empty] = np.where(sides[: len(self.empty)], JUST_FILLED, JUST_OVERDRAWN)
        return np.asarray(state)

    def evaluate(self, kernel: str, size: int, sides: Sides) -> Array:
        sliding = self.sliding
        t = sliding.conditions.t
        if sides not in self._forcings:
            self._forcings[sides] = sliding.forcing(self.beside(sides), t)
        out = np.empty(size)
        getattr(sliding.module, kernel)(t, self.state, self._forcings[sides], sliding.const, out)
        if not np.isfinite(out).all():
            # Doses that are shared in proportion to those left are 0/0 on the surface itself.
            getattr(sliding.module, kernel)(t, self.beside(sides), self._forcings[sides], sliding.const, out)
        return out

    def rhs(self, sides: Sides) -> Array:
        return self.evaluate("rhs", len(self.state), sides)

    def jacobian(self, sides: Sides) -> Array:
        """Without the slopes by the empty compartments, which do not move."""
        matrix = self.evaluate("jacobian", len(self.state) ** 2, sides).reshape(len(self.state), -1)
        matrix[:, self.empty] = 0
        return matrix


def _neighbours(sides: Sides) -> list[Sides]:
    return [(*sides[:k], not side, *sides[k + 1 :]) for k, side in enumerate(sides)]


def _rank(rows: list[Array]) -> int:
    matrix = np.array(rows)
    matrix /= np.abs(matrix).max(axis=0) + np.finfo(float).tiny
    return int(np.linalg.matrix_rank(matrix, _NO_JUMP))


def _encloses_zero(vector: Callable[[Sides], Array], regimes: list[Sides]) -> bool:
    """Whether 0 is in the convex hull of the vectors of all regimes, which are too many to list.

    By column generation: find the nearest point of the hull of some, and add a regime that lies further towards 0.
    """
    from scipy.optimize import nnls

    known = {sides: vector(sides) for sides in regimes}
    while True:
        columns = np.array(list(known.values())).T
        shares = nnls(np.vstack([columns, np.ones(len(known))]), np.append(np.zeros(len(columns)), 1.0))[0]
        nearest = columns @ shares / shares.sum()
        if np.abs(nearest).max() <= _IN_HULL:
            return True
        best = min(known, key=lambda sides: nearest @ known[sides])
        while True:
            better = min([best, *_neighbours(best)], key=lambda sides: nearest @ vector(sides))
            if better == best:
                break
            best = better
        if best in known or not nearest @ vector(best) < (1 - _IN_HULL) * (nearest @ nearest):
            return False
        known[best] = vector(best)


def sliding_at(conditions: Conditions, state: Array) -> Sliding | None:
    """The motion on the thresholds that hold this state, if any do."""
    if not conditions.switches:
        return None
    gaps = conditions.levels_and_gaps(state)[1]
    reach = _ON_THRESHOLD * (np.abs(np.nan_to_num(conditions.normals(state))) @ np.abs(state))
    touched = [k for k in conditions.switches if abs(gaps[k]) <= reach[k]]
    sliding = Sliding.through(conditions, conditions.surface(touched, state), state)
    if sliding is None or (sliding.repels and not sliding.surface.switches):
        return None
    return sliding if sliding.holds(state) else None
