"""What the integration loop needs of a one-step method, and the error norm that all methods share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epiforge.runtime.compiled.arithmetic.fast_approx import rough_reciprocal
from epiforge.runtime.compiled.kernel import Block, Kernel, Real, inlined
from epiforge.runtime.compiled.primitives import absolute, inf, maximum, minimum, select
from epiforge.runtime.compiled.system import System
from epiforge.runtime.support.arrays import Array

_TROUGH_SHARE = 1e-2
LOWEST_TROUGH = 1e-150
WHEN_EMPTY = _TROUGH_SHARE * LOWEST_TROUGH
"""The floor of the infected compartments while nobody is in them."""


class Stepper(NamedTuple):
    """`work` is a block of `size` entries. It starts with the derivative at x, and then that at `new`."""

    attempt: Kernel
    """(t, h, x, forcing, const, piece, varying, work, new, error): one step, and an estimate of its error."""
    dense: Kernel | None
    """(h, share, x, work, out): the state part of the way through the step. Without it, steps land on the outputs."""
    stiffness: Kernel | None
    """(x, work): h times the size of the Jacobian's largest eigenvalue, roughly, squared."""
    size: int
    order: int
    """Of the error estimate: it shrinks as h to this power."""


@inlined
def squared_ratio(slope: Block, other: Block, apart: Block, x: Block, count: int) -> Real:
    """Two stages share a time and lie h times `apart`, so their slopes probe the Jacobian (Hairer and Wanner, IV.2)."""
    response = distance = x[0] * 0.0
    for i in range(count):
        size = absolute(x[i]) + 1e-100
        response, distance = response + ((slope[i] - other[i]) / size) ** 2, distance + (apart[i] / size) ** 2
    return response / distance


def stiff_steps(system: System) -> float:
    """The number of steps, held back by stability, that costs more than a run of the stiff method."""
    return 5000.0 + 2.0 * system.states**2


class Sizes(NamedTuple):
    extremes: Kernel
    """(x): the smallest size that is not 0, the largest, and the lowest of the amounts."""
    low_floor: Kernel
    """(x, floor, troughs): the size below which errors in the infected compartments are absolute."""
    infected: Array
    """1 for each of those, and 0 for the other states."""


def sizes(system: System) -> Sizes:
    N, COMPARTMENTS = system.states, system.size("compartments")
    amounts = np.isin(np.arange(COMPARTMENTS), system.module.NON_NEGATIVE).astype(float)
    infected = np.isin(np.arange(N), system.module.INFECTED).astype(float)
    TRACKS = bool(infected.any())

    @inlined
    def extremes(x: Block) -> tuple[Real, Real, Real]:
        least, most, lowest = x[0] * 0.0 + inf, x[0] * 0.0, x[0] * 0.0
        for i in range(COMPARTMENTS):
            size = absolute(x[i])
            least, most = select(size > 0.0, minimum(least, size), least), maximum(most, size)
            lowest = minimum(lowest, amounts[i] * x[i])
        return select(most > 0.0, least, 1.0), most, lowest

    @inlined
    def low_floor(x: Block, floor: Real, troughs: bool) -> Real:
        """An epidemic can fall by many orders of magnitude and return, at a time set by how far it fell.

        So with `troughs`, the floor of the infected compartments falls with their total.
        """
        if TRACKS and troughs:
            total = floor * 0.0 + LOWEST_TROUGH
            for i in range(N):
                if infected[i]:
                    total = total + absolute(x[i])
            return minimum(floor, _TROUGH_SHARE * total)
        return floor

    return Sizes(extremes, low_floor, infected)


def error_norm(system: System) -> Kernel:
    N, (_, low_floor, infected) = system.states, system.built(sizes)

    @inlined
    def squared_norm(x: Block, new: Block, error: Block, rtol: float, floor: Real, troughs: bool) -> Real:
        """The mean square of each state's error over rtol times (its size + floor)."""
        low = low_floor(new, floor, troughs)
        squares = total = floor * 0.0
        for i in range(N):
            size = maximum(absolute(new[i]), absolute(x[i])) + (low if infected[i] else floor)
            squares, total = squares + (error[i] * rough_reciprocal(size)) ** 2, total + new[i]
        # The last term is 0 unless the new state is infinite, which must not pass for a small relative error.
        return squares * (1.0 / (N * rtol * rtol)) + 0.0 * total

    return squared_norm
