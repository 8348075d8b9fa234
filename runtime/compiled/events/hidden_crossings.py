"""Shows that no watched gap changes sign, and back again, inside a step. A step for which that fails is shortened.

The state along the step is taken as the cubic that has its values and slopes at the two ends. Each linear term of a
gap is then a cubic too, and lies between the least and the greatest of its Bernstein coefficients. The generated kernel
`enclosures` carries those bounds through the rest of the gap's formula by interval arithmetic. A gap hides no crossing
if it keeps its sign by those bounds, if it is monotone, or if its slope is too small for it to reach 0 and return
(the mean value form: Moore, Kearfott and Cloud, Introduction to Interval Analysis, 2009).

Slopes here are with respect to the share of the step, which runs from 0 to 1.
"""

from __future__ import annotations

import numpy as np

from epiforge.runtime.compiled.arithmetic.vector_ops import anywhere, copy, linear_combination, rk_update
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, Kernel, Mask, Real, called, inlined
from epiforge.runtime.compiled.primitives import (
    absolute,
    allocate,
    inf,
    maximum,
    minimum,
    release,
    scratch,
    view,
)
from epiforge.runtime.compiled.system import System, inner
from epiforge.runtime.support.arrays import Array

# A vector of enclosures holds all the lows, then all the highs, and so on.
LOW, HIGH, SLOPE_LOW, SLOPE_HIGH = range(4)
_BOUNDS = 4
_SAMPLES = 4  # the values at 0, 1/3, 2/3 and 1 of the step determine a cubic

# A gap can run along 0, as where two groups are alike, and then no step is short enough to settle its sign. So it may
# bend by as much as it would move if the state were off by this share, which is about the solver's own error.
_STATE_ERROR = 1e-7
# That holds only for a gap that bends this little beside its range. One that passes through a narrow band does not.
_NEARLY_STRAIGHT = 1e-2
_ROUNDING = 1e-12  # a bend that an error of this share in the state would explain is always negligible
_MAX_ON_STACK = 4096  # entries: a thread's stack is small, so more go on the heap


def scattered(count: int) -> Array:
    """Numbers in [-1, 1] with no pattern, so that a sum of states with small whole weights does not cancel on them."""
    golden_angle = np.pi * (3 - np.sqrt(5))
    return np.asarray(np.cos(golden_angle * np.arange(1, count + 1)))


@inlined
def _bound_cubics(samples: Block, stride: int, count: int, bounds: Block) -> None:
    """Encloses `count` cubics and their slopes. The four rows of `samples` hold their values at 0, 1/3, 2/3 and 1."""
    for k in range(count):
        start = samples[k]
        first = samples[stride + k] - start
        second = samples[2 * stride + k] - start
        end = samples[3 * stride + k] - start
        # The inner Bernstein coefficients. Working from the start keeps a constant exactly so.
        early = 3.0 * first - 1.5 * second + end / 3.0
        late = 3.0 * second - 1.5 * first - end * (5.0 / 6.0)
        bounds[LOW * count + k] = start + minimum(minimum(early, late), minimum(end, 0.0))
        bounds[HIGH * count + k] = start + maximum(maximum(early, late), maximum(end, 0.0))
        bounds[SLOPE_LOW * count + k] = 3.0 * minimum(minimum(early, late - early), end - late)
        bounds[SLOPE_HIGH * count + k] = 3.0 * maximum(maximum(early, late - early), end - late)


@inlined
def _is_settled(start: Real, end: Real, bounds: Block, stride: int) -> Mask:
    """Whether a gap with these values at the ends crosses 0 only if they differ in sign, and then only once."""
    falling = bounds[SLOPE_LOW * stride]
    rising = bounds[SLOPE_HIGH * stride]
    monotone = (falling >= 0.0) | (rising <= 0.0)
    # The extremes that a path from start to end can reach with slopes between those two.
    lowest = (start * rising - end * falling + falling * rising) / (rising - falling)
    highest = (end * rising - start * falling - falling * rising) / (rising - falling)
    stays_above = (bounds[LOW * stride] > 0.0) | (lowest > 0.0)
    stays_below = (bounds[HIGH * stride] <= 0.0) | (highest <= 0.0)
    # A gap that is undefined, as a share of nobody is, has no sign to settle.
    undefined = (end - start) * 0.0 != 0.0
    return monotone | stays_above | stays_below | undefined


@inlined
def _is_negligible(bounds: Block, stride: int, uncertainty: Real) -> Mask:
    """Whether a gap bends too little to matter. It moves by `uncertainty` when the state is off by _STATE_ERROR."""
    bend = bounds[SLOPE_HIGH * stride] - bounds[SLOPE_LOW * stride]
    width = bounds[HIGH * stride] - bounds[LOW * stride]
    within_error = (bend <= uncertainty) & (bend <= _NEARLY_STRAIGHT * width)
    within_rounding = bend <= (_ROUNDING / _STATE_ERROR) * uncertainty
    return (within_error | within_rounding) & (uncertainty < inf)


def hidden_crossings(system: System) -> Kernel:
    N = system.states
    TERMS = system.size("terms")
    GAPS = system.size("watched")
    ROW = TERMS + GAPS  # the kernel `watch` writes the linear terms, and then the gaps
    WORK = _SAMPLES * ROW + _BOUNDS * TERMS + _BOUNDS * GAPS
    ON_HEAP = WORK > _MAX_ON_STACK
    HAS_SIGNALS = system.signals > 0
    watch = inner(system.module, "watch")
    enclosures = inner(system.module, "enclosures")
    signals_at = system.built(restart).signals_at
    nudge = 1.0 + _STATE_ERROR * scattered(N)

    @inlined
    def state_at(share: float, h: Real, x: Block, new: Block, slopes: Block, out: Block) -> None:
        """Writes the state at a share of the step, by Hermite's cubic."""
        rest = 1.0 - share
        linear_combination(out, (1.0, -1.0), (new, x), N)
        rk_update(out, x, share * share * (3.0 - 2.0 * share), (1.0,), (out,), N)
        rk_update(out, out, h * share * rest, (rest, -share), (slopes, view(slopes, N)), N)

    @called
    def may_hide_crossing(
        t: Real, h: Real, x: Block, new: Block, slopes: Block, forcing: Block, const: Block, piece: Block, varying: bool
    ) -> Mask:
        """Whether a gap may cross 0 and return in the step from x to `new`.

        `slopes` holds the derivatives at x and at `new`. The signals in `forcing` are left at the end of the step.
        """
        samples = allocate(x, WORK) if ON_HEAP else scratch(x, WORK)
        term_bounds = view(samples, _SAMPLES * ROW)
        gap_bounds = view(term_bounds, _BOUNDS * TERMS)
        state = scratch(x, N)
        for third in range(_SAMPLES):
            share = third / 3.0
            state_at(share, h, x, new, slopes, state)
            if HAS_SIGNALS and varying:
                signals_at(t + share * h, piece, forcing)
            watch(t + share * h, state, forcing, const, view(samples, third * ROW))
        _bound_cubics(samples, ROW, TERMS, term_bounds)
        enclosures(t, x, forcing, const, term_bounds, gap_bounds)

        starts = view(samples, TERMS)
        ends = view(samples, 3 * ROW + TERMS)
        nowhere = t != t
        doubtful = nowhere
        for k in range(GAPS):
            doubtful = doubtful | ~_is_settled(starts[k], ends[k], view(gap_bounds, k), GAPS)
        if anywhere(doubtful):
            # Measure how far each gap moves if the state is slightly off. The second row of samples is free for that.
            copy(state, new, N)
            for i in range(N):
                state[i] = state[i] * nudge[i]
            watch((t + h) * (1.0 + _STATE_ERROR), state, forcing, const, view(samples, ROW))
            nudged = view(samples, ROW + TERMS)
            doubtful = nowhere
            for k in range(GAPS):
                settled = _is_settled(starts[k], ends[k], view(gap_bounds, k), GAPS)
                negligible = _is_negligible(view(gap_bounds, k), GAPS, absolute(nudged[k] - ends[k]))
                doubtful = doubtful | ~(settled | negligible)
        if ON_HEAP:
            release(samples)
        return doubtful

    return may_hide_crossing
