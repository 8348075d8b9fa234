"""The cycle that a periodic model settles into without infection.

It is a fixed point of the map P that takes a state to the state one period later. The map is iterated for a while, and
then Newton's method solves P(x) = x, with the monodromy matrix dP/dx from finite differences (single shooting). A fixed
point counts only if it is stable. Amounts are measured in the size of their own population, so that a small population
is as accurate as a large one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiforge.errors import SolverError
from epiforge.runtime.compiled.events.instant import instant_of
from epiforge.runtime.compiled.events.resumed import resumed
from epiforge.runtime.point import Point
from epiforge.runtime.reproduction.disease_free import require_no_infection, uninfected
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.single import Tolerance, simulate
from epiforge.runtime.steady.equations import Rates, conserved
from epiforge.runtime.steady.settling import ASK_FOR_DISEASE_FREE, least_step
from epiforge.runtime.support.arrays import Array

TIGHT = Tolerance(1e-11)
"""Finite differences of a run lose five of its digits."""

_PERIODS_BEFORE_EACH_TRY = (1, 10, 100, 1000)
_NEWTON_STEPS = 12
_CONVERGED = 1e-8  # of an amount: a hundredth of the accuracy of R0
_NUDGE = 1e-5  # of an amount: about the square root of the error of a run
_LEAST_AMOUNT = 1e-3  # of a population: a smaller amount is nudged and judged as if it were this large
_NEUTRAL = 1e-7  # a multiplier this close to 1 belongs to a family of cycles, along which no step is taken
_UNSTABLE = 1 + 1e-5  # a multiplier that exceeds 1 by more than the error of a finite difference
_NEGATIVE = -1e-9  # of a population: a hundred times the error of a run
_EMPTY = 1e-13  # of a population: what a linear solve leaves in an empty compartment
_DRIFT = 1e-9  # of a population: the most that rounding moves a conserved total in a period of a stiff model
_FALSE_LEAK = 1e-4  # the most that rounding puts into a finite difference of a conserved total
_MARGIN_INSTANTS = 16  # the solver locates a flip to within about five
_PHASES = (0.0, 0.236, 0.618, 0.854)  # of a period: times at which to look for conserved totals, unevenly spaced


def margin(runs: Runs, period: float) -> float:
    """A time that is negligible in the period, but keeps an output clear of an event for the solver."""
    return _MARGIN_INSTANTS * instant_of(runs.start, runs.start + period)


def end_of_period(runs: Runs, period: float) -> Array:
    """The end of the first period as an output time. It comes just before the events that open the second."""
    return np.array([runs.start + period - margin(runs, period)])


def continuing(runs: Runs, state: Array, t: float) -> Runs:
    """The run that takes up a solution at this state and time. A condition that holds already sets off no event."""
    return replace(runs.starting(state, t), system=resumed(runs.system))


def cycle_from(runs: Runs, state: Array, period: float) -> Array:
    """The start of the cycle that a state without infection leads to."""
    shooting = _Shooting(runs, period)
    for periods in _PERIODS_BEFORE_EACH_TRY:
        for _ in range(periods):
            state = shooting.one_period_later(state)
        cycle = shooting.stable_fixed_point(state)
        if cycle is not None:
            return cycle
    raise SolverError(
        f"without infection the model does not settle into a cycle of period {period:g}. {ASK_FOR_DISEASE_FREE}"
    )


class _Shooting:
    def __init__(self, runs: Runs, period: float) -> None:
        self.runs = runs
        self.end = end_of_period(runs, period)
        self.point = Point(runs)
        self.free = uninfected(self.point)
        frozen = [Rates(runs.starting(runs.initial, runs.start + phase * period)) for phase in _PHASES]
        self.totals = conserved(frozen, self.free).weights[:, self.free]
        """Rows of weights, for the sums that the flows keep. An event may still change them."""

    def one_period_later(self, state: Array) -> Array:
        reached = simulate(continuing(self.runs, state, self.runs.start), self.end, TIGHT).states[:, 0]
        require_no_infection(self.point, reached)
        reached[self.point.system.size("compartments") :] = 0  # cumulatives start again
        return reached

    def stable_fixed_point(self, state: Array) -> Array | None:
        """By Newton's method from this state. None if it finds none, or an unstable or negative one."""
        non_negative = list(self.point.module.NON_NEGATIVE)
        for _ in range(_NEWTON_STEPS):
            populations = self._population_sizes(state)
            amounts = np.abs(state) + _LEAST_AMOUNT * populations
            image = self.one_period_later(state)
            step, monodromy = self._newton_step(state, image, _NUDGE * amounts, populations)
            state = state + step
            if (state < _NEGATIVE * populations)[non_negative].any():
                return None
            if (np.abs(step) + np.abs(image - state) <= _CONVERGED * amounts).all():
                if np.abs(np.linalg.eigvals(monodromy)).max() > _UNSTABLE:
                    return None
                return np.where(np.abs(state) > _EMPTY * populations, state, 0.0)
        return None

    def _population_sizes(self, state: Array) -> Array:
        """For each compartment, the largest amount in its population, now or at the start."""
        amounts = np.maximum(np.abs(state), np.abs(self.runs.initial))
        largest = amounts.max() or 1.0
        sizes = np.full(len(state), largest)
        for members in map(list, self.point.module.POPULATIONS):
            sizes[members] = amounts[members].max() or largest
        return sizes

    def _newton_step(self, state: Array, image: Array, nudges: Array, populations: Array) -> tuple[Array, Array]:
        """The step, and the monodromy matrix of the free compartments, in shares of their populations."""
        free = self.free
        sizes = populations[free]
        images = np.array([self.one_period_later(state + nudge) for nudge in np.diag(nudges)[free]])
        monodromy = ((images - image)[:, free] / sizes).T / (nudges[free] / sizes)

        # In a stiff model, rounding in the finite differences looks like a slow leak from a conserved total. Newton's
        # method would follow it to a population of another size, so the matrix is made to keep such totals exactly.
        change = monodromy - np.eye(len(free))
        drift = (image - state)[free] / sizes
        kept = _kept_totals(self.totals * sizes, change, drift)
        change -= kept.T @ (kept @ change)

        step = np.zeros_like(state)
        if np.linalg.norm(change, 2) > _NEUTRAL:
            step[free] = sizes * least_step(change, -drift, _NEUTRAL)
        return step, change + np.eye(len(free))


def _kept_totals(totals: Array, change: Array, drift: Array) -> Array:
    """Orthonormal rows of weights, for those combinations of the flows' totals that the events keep too.

    Such a combination changes by no more than rounding, both from this state (`drift`) and from its neighbours.
    """
    basis = np.linalg.qr(totals.T).Q.T
    in_roundings = basis @ np.column_stack([change / _FALSE_LEAK, drift / _DRIFT])
    combinations, sizes, _ = np.linalg.svd(in_roundings, full_matrices=False)
    return np.asarray(combinations[:, sizes < 1].T @ basis)
