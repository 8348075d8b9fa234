"""Notices that a step holds the flip of a switch, or a kink in a rate."""

from __future__ import annotations

from typing import Any

from epiforge.runtime.compiled.arithmetic.vector_ops import anywhere, combine, weigh
from epiforge.runtime.compiled.kernel import Block, Kernel, Real, inlined
from epiforge.runtime.compiled.ode.stepper import WHEN_EMPTY, error_norm, sizes
from epiforge.runtime.compiled.primitives import absolute, maximum, minimum, positive, scratch, select, view
from epiforge.runtime.compiled.system import System, inner

_PROBE = 1e-4


def crossing(system: System) -> Kernel:
    N, SIGNALS, SWITCHES = system.states, system.signals, system.size("switches")
    GAPS = SWITCHES + len(system.module.TRIGGERS)
    DUE, levels = GAPS + SWITCHES, system.levels or inner(system.module, "levels")

    @inlined
    def safe_share(
        t: Real, h: Real, new: Block, slope: Block, forcing: Block, const: Block, before: Block, after: Block
    ) -> tuple[Any, Real]:
        """Where a level differs at the step's end t, and the share of the step before the first flip, or 1.

        `before` holds the levels and gaps at the step's start, and `after` receives those at its end.
        """
        nearby, earlier = scratch(new, N), scratch(new, DUE)
        levels(t, new, forcing, const, after)
        combine(nearby, new, h, (-_PROBE,), (slope,), N)
        levels(t - _PROBE * h, nearby, forcing, const, earlier)
        crossed, share = t != t, h * 0.0 + 1.0
        for k in range(SWITCHES):
            start, end = before[GAPS + k], after[GAPS + k]
            flips = after[k] != forcing[SIGNALS + k]
            secant = 0.99 * start / (start - end)
            secant = select((secant >= 0.0) & (secant < 1.0), maximum(secant, 1e-3), 0.5)
            # A gap can also touch 0 and return. Its parabola through the two ends tells where to look.
            rate = (end - earlier[GAPS + k]) * (1.0 / _PROBE)
            back = 0.5 * rate / (start - end + rate)
            depth = 0.5 * rate * back
            grazes = (back > 2e-3) & (back < 0.998) & (depth * end > 0.0) & (absolute(end) < 1.5 * absolute(depth))
            share = minimum(share, select(flips, secant, select(grazes, 1.0 - back, 1.0)))
            crossed = crossed | flips
        return crossed, share

    return safe_share


def kink_error(system: System) -> Kernel:
    """A pair's error estimate assumes smooth rates, and across a kink it can vanish by chance.

    The trapezoid rule's error does not, wherever in the step the kink lies. So such a step must pass that test too.
    """
    N, KINKS = system.states, system.size("kinks")
    kinks, squared_norm = inner(system.module, "kinks"), system.built(error_norm)
    low_floor = system.built(sizes).low_floor

    @inlined
    def across_kinks(
        size: Real, t: Real, h: Real, x: Block, new: Block, work: Block, error: Block, forcing: Block, const: Block,
        before: Block, after: Block, rtol: float, floor: Real, troughs: bool,
    ) -> Real:  # fmt: skip
        """The squared norm `size` of the step's error, revised where the gaps before and after differ in sign."""
        kinks(t + h, new, forcing, const, after)
        crossed, rough = t != t, scratch(x, N)
        for k in range(KINKS):
            crossed = crossed | (positive(before[k]) != positive(after[k]))
        if not anywhere(crossed):
            return size
        weigh(rough, (1.0, -1.0, -0.5 * h, -0.5 * h), (new, x, work, view(work, N)), N)
        for i in range(N):
            rough[i] = maximum(absolute(error[i]), absolute(rough[i]))
        # Infection that begins at a kink is all error at first, however short the step.
        begins = low_floor(x, floor, troughs) <= WHEN_EMPTY
        usual, loose = (
            squared_norm(x, new, rough, rtol, floor, troughs),
            squared_norm(x, new, rough, rtol, floor, False),
        )
        return select(crossed, select(begins, loose, usual), size)

    return across_kinks
