"""The norm in which all methods measure the error of a step.

The error of a state is divided by rtol * (the size of the state + floor). So an error is relative for a state above the
*floor*, and absolute for a state below it. If the user gives `atol`, the floor is atol / rtol.

Otherwise the floor is automatic, and follows the scale of the initial state. An epidemic can also fall by many orders
of magnitude and return, at a time that is set by how far it fell. So the automatic floor of the infected compartments
falls with their total.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epiforge.runtime.compiled.arithmetic.fast_approx import rough_reciprocal
from epiforge.runtime.compiled.kernel import Block, Kernel, Real, inlined
from epiforge.runtime.compiled.ode.arguments import ATOL, AUTOMATIC_ATOL, RTOL
from epiforge.runtime.compiled.primitives import absolute, inf, maximum, minimum, select
from epiforge.runtime.compiled.system import System
from epiforge.runtime.support.arrays import Array

FLOOR = 1e-6
"""The automatic floor, as a share of the smallest initial amount that is not 0."""
_TROUGH_SHARE = 1e-2  # the floor of the infected compartments is at most this share of their total
LOWEST_TROUGH = 1e-150
"""The floor follows the infected down to this total, whose square is still within the range of a float."""
FLOOR_WITHOUT_INFECTED = _TROUGH_SHARE * LOWEST_TROUGH
"""The floor of the infected compartments while nobody is in them."""


class ErrorScale(NamedTuple):
    rtol: float
    floor: Real
    is_automatic: bool


class Extremes(NamedTuple):
    """Of the compartments in a state."""

    smallest: Real
    """The smallest size that is not 0, or 1 if all sizes are 0."""
    largest: Real
    most_negative: Real
    """The lowest value of a compartment that must not be negative, or 0 if none is negative."""


@inlined
def error_scale(settings: Block, smallest_amount: Real) -> ErrorScale:
    """The scale for a run whose smallest initial amount, other than 0, is given."""
    is_automatic = settings[AUTOMATIC_ATOL] > 0.0
    floor = select(is_automatic, FLOOR * smallest_amount, settings[ATOL] / settings[RTOL])
    return ErrorScale(settings[RTOL], floor, is_automatic)


def extremes_finder(system: System) -> Kernel:
    COMPARTMENTS = system.size("compartments")
    is_amount = np.isin(np.arange(COMPARTMENTS), system.module.NON_NEGATIVE).astype(float)

    @inlined
    def extremes(x: Block) -> Extremes:
        zero = x[0] * 0.0
        smallest = zero + inf
        largest = zero
        most_negative = zero
        for i in range(COMPARTMENTS):
            size = absolute(x[i])
            smallest = select(size > 0.0, minimum(smallest, size), smallest)
            largest = maximum(largest, size)
            most_negative = minimum(most_negative, is_amount[i] * x[i])
        return Extremes(select(largest > 0.0, smallest, 1.0), largest, most_negative)

    return extremes


def infected_states(system: System) -> Array:
    """1 for each infected compartment, and 0 for the other states."""
    return np.isin(np.arange(system.states), system.module.INFECTED).astype(float)


def infected_floor_finder(system: System) -> Kernel:
    N = system.states
    is_infected = infected_states(system)
    HAS_INFECTED = bool(is_infected.any())

    @inlined
    def infected_floor(x: Block, floor: Real, is_automatic: bool) -> Real:
        """The floor of the infected compartments at the state x, given the floor of the others."""
        if HAS_INFECTED and is_automatic:
            total = floor * 0.0 + LOWEST_TROUGH
            for i in range(N):
                if is_infected[i]:
                    total = total + absolute(x[i])
            return minimum(floor, _TROUGH_SHARE * total)
        return floor

    return infected_floor


def error_norm(system: System) -> Kernel:
    N = system.states
    is_infected = infected_states(system)
    infected_floor = system.built(infected_floor_finder)

    @inlined
    def squared_norm(x: Block, new: Block, error: Block, scale: ErrorScale) -> Real:
        """The mean square of the scaled errors of a step from x to `new`. The step is accurate if this is at most 1."""
        rtol, floor, is_automatic = scale
        low_floor = infected_floor(new, floor, is_automatic)
        squares = floor * 0.0
        total = squares
        for i in range(N):
            size = maximum(absolute(new[i]), absolute(x[i])) + (low_floor if is_infected[i] else floor)
            squares = squares + (error[i] * rough_reciprocal(size)) ** 2
            total = total + new[i]
        # The last term is 0 unless the new state is infinite, which must not pass for a small relative error.
        return squares * (1.0 / (N * rtol * rtol)) + 0.0 * total

    return squared_norm
