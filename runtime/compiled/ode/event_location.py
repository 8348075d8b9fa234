"""Locates the moment at which a switch flips, by shortening the steps.

A switch keeps its level during a step. Its *gap* is its event function, which passes through 0 where the level should
change. A step in which that happens is rejected, and the secant of the gap tells how long the next try may be. The
tries aim just short of the flip and then just past it, and each such pair narrows the flip down about 30 times. At last
a step of a few instants holds the flip. That step is accepted, and the run restarts at its end.

So there is no inner search, and each lane can look for its own flip while the other lanes take ordinary steps.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.vector_ops import copy_where, rk_update
from epiforge.runtime.compiled.events.hidden_crossings import hidden_crossings
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, Kernel, Mask, Real, inlined
from epiforge.runtime.compiled.ode.workspace import Job, Run, Step
from epiforge.runtime.compiled.primitives import absolute, inf, maximum, minimum, scratch, select, view
from epiforge.runtime.compiled.system import System, inner

# The entries of `Run.search`.
STEP_CAP = 0  # the greatest length that the next step may have
_OVERSHOT = 1  # 1 if a try has been too long since the last accepted step
_QUICK_FLIPS = 2  # the number of flips that came soon after the one before
_LAST_FLIP = 3  # the time of the last flip
SEARCH_SIZE = 4

# Lengths of steps, in instants.
_LOCATED = 4.0  # a step this short is accepted even if it holds a flip
_GRAZE_RESOLVED = 1e4  # a step this short is accepted even if a gap comes near 0 in it
_MIN_CAP = 2.0  # it keeps the search moving

_AIM_SHORT = 0.99  # of the secant's estimate: a try should end just before the flip
_AIM_PAST = 0.03  # of that try: the next should then hold the flip, even if the secant was a little off
_CAP_GROWTH = 4.0  # after each accepted step that found nothing, so that the cap soon plays no part
_BISECTION = 0.5  # the share of the step to try where the secant is of no use
_MIN_SHARE = 1e-3  # a gap that starts at 0 must not ask for a step of no length

_DIFFERENCE_SHARE = 1e-4  # of the step: the distance over which the slope of a gap is measured
_END_MARGIN = 2e-3  # of the step: a gap that turns this near an end is left to the test of the levels there
_GRAZE_MARGIN = 1.5  # the parabola is only an estimate, so a gap is suspect even if it turns somewhat short of 0

_MAX_QUICK_FLIPS = 200  # more than this many are chatter
_QUICK = 1e5  # instants: a flip is quick if it comes this soon after the last one
_CALM = 1e8  # instants without a flip, after which the count of quick flips starts again


def can_cap_steps(system: System) -> bool:
    """Whether the model has any gap to search, and so uses `Run.search`."""
    return system.layouts.levels.size > 0 or system.size("watched") > 0


@inlined
def start_search(search: Block) -> None:
    search[STEP_CAP] = inf
    search[_OVERSHOT] = 0.0
    search[_QUICK_FLIPS] = 0.0
    search[_LAST_FLIP] = -inf


def safe_share_finder(system: System) -> Kernel:
    N = system.states
    SWITCHES = system.layouts.levels.switches
    FIRST_GAP = system.layouts.levels.first_gap
    DUE = system.layouts.levels.size
    FIRST_SWITCH = system.layouts.forcing.first_switch
    levels = system.levels or inner(system.module, "levels")

    @inlined
    def safe_share(
        t: Real, h: Real, new: Block, slope: Block, forcing: Block, const: Block, before: Block, after: Block
    ) -> tuple[Mask, Real]:
        """Whether a switch has flipped by the end of a step, and the share of the step that seems free of flips.

        The step has length h, and ends at the time t in the state `new`, whose derivative is `slope`. `before` holds
        the levels and gaps at the step's start, and `after` receives those at its end.
        """
        state_near_end = scratch(new, N)
        near_end = scratch(new, DUE)
        levels(t, new, forcing, const, after)
        rk_update(state_near_end, new, h, (-_DIFFERENCE_SHARE,), (slope,), N)
        levels(t - _DIFFERENCE_SHARE * h, state_near_end, forcing, const, near_end)
        crossed = t != t  # false in every lane
        share = h * 0.0 + 1.0
        for k in range(SWITCHES):
            start = before[FIRST_GAP + k]
            end = after[FIRST_GAP + k]
            flips = after[k] != forcing[FIRST_SWITCH + k]
            secant = _AIM_SHORT * start / (start - end)
            secant = select((secant >= 0.0) & (secant < 1.0), maximum(secant, _MIN_SHARE), _BISECTION)

            # A gap can also touch 0 and return. The parabola with its two values and its last slope tells where to
            # look: the vertex lies the share `back` before the end, and has the value end - depth.
            end_slope = (end - near_end[FIRST_GAP + k]) * (1.0 / _DIFFERENCE_SHARE)
            back = 0.5 * end_slope / (start - end + end_slope)
            depth = 0.5 * end_slope * back
            turns_inside = (back > _END_MARGIN) & (back < 1.0 - _END_MARGIN)
            nears_zero = (depth * end > 0.0) & (absolute(end) < _GRAZE_MARGIN * absolute(depth))
            before_graze = select(turns_inside & nears_zero, 1.0 - back, 1.0)

            share = minimum(share, select(flips, secant, before_graze))
            crossed = crossed | flips
        return crossed, share

    return safe_share


def hidden_crossing_guard(system: System) -> Kernel:
    HAS_LEVELS = system.layouts.levels.size > 0
    may_hide_crossing = system.built(hidden_crossings)

    @inlined
    def reject_hidden_crossings(run: Run, job: Job, step: Step, accepted: Mask) -> Mask:
        """Where the step is still accepted. If a gap may cross 0 and return, the next try is half as long."""
        doubtful = may_hide_crossing(
            step.t, step.h, run.x, run.new, run.work, run.forcing, run.const, run.piece, job.has_signals
        )
        rejected = accepted & doubtful & (step.h > _LOCATED * job.instant)
        accepted = accepted & ~rejected
        cap = select(rejected, _BISECTION * step.h, run.search[STEP_CAP])
        if not HAS_LEVELS:  # with levels, `locate_flip` lets the cap grow again
            cap = select(accepted, _CAP_GROWTH * cap, cap)
        run.search[STEP_CAP] = cap
        return accepted

    return reject_hidden_crossings


def flip_locator(system: System) -> Kernel:
    N = system.states
    DUE = system.layouts.levels.size
    HAS_SIGNALS = system.signals > 0
    signals_at = system.built(restart).signals_at
    safe_share = system.built(safe_share_finder)

    @inlined
    def locate_flip(run: Run, job: Job, step: Step, at_stop: Mask, accepted: Mask) -> tuple[Mask, Mask]:
        """Where the step is still accepted, and where it ends just past a flip. Sets the cap on the next step."""
        # A switch that flips exactly at a stop needs no search, because the run restarts there anyway.
        t = select(at_stop, step.end - job.instant, step.end)
        if HAS_SIGNALS and job.has_signals:
            signals_at(t, run.piece, run.forcing)
        crossed, share = safe_share(
            t, step.h, run.new, view(run.work, N), run.forcing, run.const, run.levels_before, run.levels_after
        )
        short_enough = select(crossed, _LOCATED, _GRAZE_RESOLVED) * job.instant
        too_long = accepted & (share < 1.0) & (step.h > short_enough)
        accepted = accepted & ~too_long

        search = run.search
        overshot = search[_OVERSHOT] > 0.0
        # The secant converges slowly on a curved gap. So after it has failed once, the step is at least halved.
        share = select(overshot, minimum(share, _BISECTION), share)
        cap = search[STEP_CAP]
        cap = select(accepted, select(overshot, _AIM_PAST, _CAP_GROWTH) * cap, cap)
        cap = select(too_long, share * step.h, cap)
        search[STEP_CAP] = maximum(cap, _MIN_CAP * job.instant)
        search[_OVERSHOT] = select(too_long | (overshot & ~accepted), 1.0, 0.0)

        copy_where(run.levels_before, run.levels_after, accepted, DUE)
        return accepted, accepted & crossed

    return locate_flip


def chatter_test(system: System) -> Kernel:
    # Flips chatter even if only every other one is quick, as where one side of a threshold pushes far harder. Such a
    # run is solved again with sliding. A system that can slide has nothing to fall back on, so it is more patient.
    CALM = _QUICK if system.can_slide else _CALM

    @inlined
    def chatters(search: Block, t: Real, instant: float, flipped: Mask) -> Mask:
        """Counts the flips of the step from t, and says where too many have come in quick succession."""
        pause = t - search[_LAST_FLIP]
        count = search[_QUICK_FLIPS]
        count = select(flipped & (pause < _QUICK * instant), count + 1.0, count)
        count = select(flipped & (pause >= CALM * instant), 0.0, count)
        search[_QUICK_FLIPS] = count
        search[_LAST_FLIP] = select(flipped, t, search[_LAST_FLIP])
        return count > _MAX_QUICK_FLIPS

    return chatters
