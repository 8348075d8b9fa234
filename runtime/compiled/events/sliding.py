"""Sliding along thresholds (Filippov, 1988), as a system for the ordinary integrator.

A rule such as "give 50 doses a day while S > 0" can push the state back onto its threshold from both sides. The state
then stays there, under the one mixture of the two sides that holds it. The parts are:

- `mixtures.py`: what a mixture is, and the average of a kernel under it.
- `leaders.py`: which switches share a threshold.
- `shares.py`: the mixture that holds the state on its thresholds, and so the derivative of the state.
- `sliding_levels.py`: when sliding starts and ends.
"""

from __future__ import annotations

from dataclasses import replace

from epiforge.runtime.compiled.arithmetic.vector_ops import copy
from epiforge.runtime.compiled.events.shares import sliding_rhs
from epiforge.runtime.compiled.events.sliding_levels import sliding_levels
from epiforge.runtime.compiled.kernel import Block, called
from epiforge.runtime.compiled.primitives import scratch
from epiforge.runtime.compiled.system import System

_DIFFERENCE_STEP = 1e-7  # as a share of the state: about the square root of the error in a rate


def sliding(system: System) -> System:
    """The system whose switches can slide."""
    N = system.states
    rhs = system.built(sliding_rhs)

    @called
    def jacobian(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        """The Jacobian by forward differences. The generated one would miss that the shares change with the state."""
        moved = scratch(x, N)
        here = scratch(x, N)
        there = scratch(x, N)
        copy(moved, x, N)
        rhs(t, x, forcing, const, here)
        largest = 0.0
        for j in range(N):
            largest = max(largest, abs(x[j]))
        size_if_zero = _DIFFERENCE_STEP * largest or 1.0
        for j in range(N):
            moved[j] = x[j] + _DIFFERENCE_STEP * (abs(x[j]) or size_if_zero)
            rhs(t, moved, forcing, const, there)
            for i in range(N):
                out[i * N + j] = (there[i] - here[i]) / (moved[j] - x[j])
            moved[j] = x[j]

    return replace(system, rhs=rhs, jacobian=jacobian, levels=system.built(sliding_levels))
