"""Watches for an amount that sinks below what the error control resolves, and then returns.

Down there it hovers near the absolute tolerance instead of falling on, so it comes back too soon.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epiforge.runtime.compiled.kernel import Block, Kernel, Real, inlined
from epiforge.runtime.compiled.ode.stepper import LOWEST_TROUGH
from epiforge.runtime.compiled.primitives import absolute, select
from epiforge.runtime.compiled.system import System

_UNSEEN, _HIGH, _SUNK, _RETURNED = map(float, range(4))


class Troughs(NamedTuple):
    watch: Kernel
    """(x, floor, rtol, phases): after each step. `phases` starts as zeros."""
    returned: Kernel
    """(phases, zero): the number of an amount that has returned, or -1."""
    amounts: int


@inlined
def _next_phase(phase: Real, size: Real, deep: Real, floor: Real) -> Real:
    sinks = (phase == _HIGH) & (size < deep) & (size > 0.0)
    return select(size > 1e3 * floor, select(phase >= _SUNK, _RETURNED, _HIGH), select(sinks, _SUNK, phase))


def troughs(system: System) -> Troughs:
    """The amount is the total of the infected. Without those it is each compartment, unless jumps could refill it."""
    infected, jumps = np.array(system.module.INFECTED, np.intp), system.size("switches") or system.module.TRIGGERS
    INFECTED = len(infected)
    COUNT = 1 if INFECTED else 0 if jumps else system.size("compartments")

    @inlined
    def watch(x: Block, floor: Real, rtol: float, phases: Block) -> None:
        if INFECTED:
            total = floor * 0.0
            for k in range(INFECTED):
                total = total + absolute(x[infected[k]])
            phases[0] = _next_phase(phases[0], total, LOWEST_TROUGH, floor)
        else:
            for i in range(COUNT):
                phases[i] = _next_phase(phases[i], absolute(x[i]), min(100.0 * rtol, 1.0) * floor, floor)

    @inlined
    def returned(phases: Block, zero: Real) -> Real:
        found = zero - 1.0
        for i in range(COUNT - 1, -1, -1):
            found = select(phases[i] == _RETURNED, zero + i, found)
        return found

    return Troughs(watch, returned, COUNT)
