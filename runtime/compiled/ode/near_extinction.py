"""Watches for an amount that sinks below what the error control resolves, and then returns.

Down there the amount hovers near the absolute tolerance instead of falling further, so it comes back too soon. The
watched amount is the total of the infected. A model without infected compartments has each compartment watched, unless
it has switches or events, which could rightly refill an empty compartment.

A block `phases` holds the phase of each watched amount. It starts as zeros, and a phase can only move forwards.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epiforge.runtime.compiled.kernel import Block, Kernel, Real, inlined
from epiforge.runtime.compiled.ode.error_norm import LOWEST_TROUGH
from epiforge.runtime.compiled.primitives import absolute, select
from epiforge.runtime.compiled.system import System

# The phases. An amount is in phase 0 until it is first high.
_HIGH = 1.0
_SUNK = 2.0
_RETURNED = 3.0

_HIGH_FLOORS = 1e3  # an amount is high if it is this many times the floor, where its error is relative
_DEEP_TOLERANCES = 100.0  # a compartment has sunk below this many absolute tolerances, where few digits are left


class TroughWatch(NamedTuple):
    watch: Kernel
    """(x, floor, rtol, phases): updates the phases after a step."""
    returned_amount: Kernel
    """(phases, zero): the number of the first amount that has returned, or -1. `zero` gives the type of the result."""
    amounts: int
    """The number of watched amounts."""


@inlined
def _next_phase(phase: Real, size: Real, deep: Real, floor: Real) -> Real:
    sinks = (phase == _HIGH) & (size < deep) & (size > 0.0)
    if_high = select(phase >= _SUNK, _RETURNED, _HIGH)
    if_low = select(sinks, _SUNK, phase)
    return select(size > _HIGH_FLOORS * floor, if_high, if_low)


def _count_watched_amounts(system: System) -> int:
    if system.module.INFECTED:
        return 1
    if system.layouts.levels.size:
        return 0
    return system.size("compartments")


def trough_watch(system: System) -> TroughWatch:
    infected = np.array(system.module.INFECTED, np.intp)
    INFECTED = len(infected)
    AMOUNTS = _count_watched_amounts(system)

    @inlined
    def watch(x: Block, floor: Real, rtol: float, phases: Block) -> None:
        if INFECTED:
            total = floor * 0.0
            for k in range(INFECTED):
                total = total + absolute(x[infected[k]])
            phases[0] = _next_phase(phases[0], total, LOWEST_TROUGH, floor)
        else:
            deep = min(_DEEP_TOLERANCES * rtol, 1.0) * floor
            for i in range(AMOUNTS):
                phases[i] = _next_phase(phases[i], absolute(x[i]), deep, floor)

    @inlined
    def returned_amount(phases: Block, zero: Real) -> Real:
        found = zero - 1.0
        for i in range(AMOUNTS - 1, -1, -1):
            found = select(phases[i] == _RETURNED, zero + i, found)
        return found

    return TroughWatch(watch, returned_amount, AMOUNTS)
