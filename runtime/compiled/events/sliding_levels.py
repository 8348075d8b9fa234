"""Decides when sliding starts and ends: the kernel `levels` of a system that can slide.

A switch slides if the state is on its threshold, and the motion on both sides leads back to the threshold. Its level is
then a half. So the start and the end of sliding are flips like any other, which the integrator locates.

A level of NaN says that no level is right, and makes the integrator give up.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, rk_update
from epiforge.runtime.compiled.events.leaders import leader_finder
from epiforge.runtime.compiled.events.mixtures import (
    COLUMNS,
    GAP,
    GAP_SIZE,
    LEADER,
    LOWER,
    NO_LEADER,
    RATE_DOWN,
    RATE_UP,
    SENSE,
    SHARE,
    is_half,
    is_mixed,
    row_of,
    upper_level,
)
from epiforge.runtime.compiled.events.shares import share_solver, side_comparer, sliding_rhs
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import floor, inf, scratch
from epiforge.runtime.compiled.system import System, inner

# The state is on a threshold if it could reach it within this many instants, which is how closely a flip is located.
_NEAR_INSTANTS = 100.0
# It also is if the gap is this small beside its own terms. On a curved threshold, the solver's error is that large.
_NEAR_SHARE = 1e-7
# Sliding starts this many instants before the threshold. A rate such as 50*S1/(S1 + S2) has no value beyond it.
_EARLY_INSTANTS = 16.0
_AT_REST = 1e-6  # a gap is at rest if its mean rate is less than this share of the difference between the two sides


def sliding_levels(system: System) -> Kernel:
    N = system.states
    FORCING = system.layouts.forcing.size
    FIRST_SWITCH = system.layouts.forcing.first_switch
    INSTANT = system.layouts.forcing.instant
    HAS_INSTANT = system.size("instant") > 0
    SWITCHES = system.layouts.levels.switches
    FIRST_GAP = system.layouts.levels.first_gap
    DUE = system.layouts.levels.size
    MIXTURE = SWITCHES * COLUMNS
    rhs = system.built(sliding_rhs)
    levels_by_signs = system.built(_levels_by_signs)
    find_leaders = system.built(leader_finder)
    drop_distant = system.built(_distant_dropper)
    solve_shares = system.built(share_solver)
    mark_undecided = system.built(_undecided_marker)

    @called
    def levels(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        """As the model's kernel `levels`, but with a half for each switch that slides."""
        instant = forcing[INSTANT] if HAS_INSTANT else 0.0
        levels_by_signs(t, x, forcing, const, out)
        ahead = scratch(x, N)
        due_soon = scratch(x, DUE)
        rhs(t, x, forcing, const, ahead)
        rk_update(ahead, x, _EARLY_INSTANTS * instant, (1.0,), (ahead,), N)
        levels_by_signs(t, ahead, forcing, const, due_soon)

        # A switch may be on its threshold if it slides already, or is about to flip. It is tried at a half.
        trial = scratch(x, FORCING)
        copy(trial, forcing, FORCING)
        for k in range(SWITCHES):
            level = forcing[FIRST_SWITCH + k]
            due = due_soon[k] if out[k] == level else out[k]
            if abs(due - level) == 1.0:
                trial[FIRST_SWITCH + k] = 0.5 * (due + level)
        mixture = scratch(x, MIXTURE)
        if not find_leaders(t, x, trial, const, mixture):
            return
        drop_distant(t, x, trial, const, mixture, instant, out)
        solve_shares(t, x, trial, const, mixture, scratch(x, N))

        # On the threshold, the sign of a gap is a matter of rounding. So the motion on the two sides decides the level.
        for k in range(SWITCHES):
            row = row_of(mixture, k)
            if row[LEADER] == NO_LEADER:
                continue
            leader = row_of(mixture, int(row[LEADER]))
            rises = leader[RATE_DOWN] > 0.0
            falls = leader[RATE_UP] < 0.0
            if rises and falls:
                out[k] = row[LOWER] + 0.5
            elif rises or falls:
                goes_up = rises == (row[SENSE] > 0.0)
                out[k] = row[LOWER] + (1.0 if goes_up else 0.0)
            if is_half(forcing[FIRST_SWITCH + k]):
                # A switch that slides gets a gap that reaches 0 where the sliding ends.
                out[FIRST_GAP + k] = min(leader[RATE_DOWN], -leader[RATE_UP])
        mark_undecided(t, x, trial, const, mixture, instant, out)

    return levels


def _levels_by_signs(system: System) -> Kernel:
    FORCING = system.layouts.forcing.size
    FIRST_SWITCH = system.layouts.forcing.first_switch
    SWITCHES = system.layouts.levels.switches
    LEVELS = system.layouts.levels.count
    DUE = system.layouts.levels.size
    plain_levels = inner(system.module, "levels")

    @called
    def levels_by_signs(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        """The model's own levels, found with all sliding switches down and then with all of them up."""
        regime = scratch(x, FORCING)
        when_down = scratch(x, DUE)
        copy(regime, forcing, FORCING)
        for k in range(SWITCHES):
            regime[FIRST_SWITCH + k] = floor(forcing[FIRST_SWITCH + k])
        plain_levels(t, x, regime, const, when_down)
        for k in range(SWITCHES):
            regime[FIRST_SWITCH + k] = upper_level(forcing[FIRST_SWITCH + k])
        plain_levels(t, x, regime, const, out)
        for k in range(SWITCHES):
            if out[k] != when_down[k]:
                out[k] = inf - inf  # this switch flips whenever a sliding one does, so no level is right for it
        for k in range(SWITCHES, LEVELS):
            out[k] = max(out[k], when_down[k])  # a trigger holds if it holds on either side

    return levels_by_signs


@inlined
def _is_on_threshold(row: Block, instant: float) -> bool:
    speed = max(abs(row[RATE_DOWN]), abs(row[RATE_UP]))
    return bool(abs(row[GAP]) <= _NEAR_INSTANTS * instant * speed + _NEAR_SHARE * row[GAP_SIZE])


def _distant_dropper(system: System) -> Kernel:
    N = system.states
    FIRST_SWITCH = system.layouts.forcing.first_switch
    SWITCHES = system.layouts.levels.switches
    compare_sides = system.built(side_comparer)

    @called
    def drop_distant(
        t: float, x: Block, forcing: Block, const: Block, mixture: Block, instant: float, plain_levels: Block
    ) -> None:
        """Takes the switches that cannot slide out of the mixture, and puts their plain levels into `forcing`.

        A switch cannot slide if the state is far from its threshold, as after an event, or if it does not move its gap.
        """
        down = scratch(x, N)
        up = scratch(x, N)
        for k in range(SWITCHES):
            row = row_of(mixture, k)
            if row[LEADER] != k:
                continue
            compare_sides(t, x, forcing, const, mixture, k, down, up)
            if _is_on_threshold(row, instant) and abs(row[RATE_DOWN] - row[RATE_UP]) > 0.0:
                continue
            for j in range(SWITCHES):
                if row_of(mixture, j)[LEADER] == k:
                    row_of(mixture, j)[LEADER] = NO_LEADER
                    forcing[FIRST_SWITCH + j] = plain_levels[j]

    return drop_distant


def _undecided_marker(system: System) -> Kernel:
    N = system.states
    FIRST_SWITCH = system.layouts.forcing.first_switch
    SWITCHES = system.layouts.levels.switches
    compare_sides = system.built(side_comparer)

    @called
    def moves_own_gap(t: float, x: Block, forcing: Block, const: Block, mixture: Block, k: int) -> bool:
        """Whether the level of switch k, which has no leader, changes the rate of its own gap."""
        row = row_of(mixture, k)
        row[LEADER] = k
        row[SENSE] = 1.0
        row[LOWER] = 0.0
        row[SHARE] = forcing[FIRST_SWITCH + k]
        compare_sides(t, x, forcing, const, mixture, k, scratch(x, N), scratch(x, N))
        row[LEADER] = NO_LEADER
        return bool(row[RATE_DOWN] != row[RATE_UP])

    @called
    def mark_undecided(
        t: float, x: Block, forcing: Block, const: Block, mixture: Block, instant: float, levels: Block
    ) -> None:
        """Gives the level NaN to a switch that only other switches hold on its threshold.

        While A = 5 and B = 5 are both held, for example, `A + B > 10` is on its threshold, and nothing decides it.
        """
        down = scratch(x, N)
        up = scratch(x, N)
        for k in range(SWITCHES):
            if not is_mixed(row_of(mixture, k), k):
                continue
            share = row_of(mixture, k)[SHARE]
            compare_sides(t, x, forcing, const, mixture, k, down, up)
            for j in range(SWITCHES):
                row = row_of(mixture, j)
                if row[LEADER] != NO_LEADER or not _is_on_threshold(row, instant):
                    continue
                mean_rate = share * row[RATE_UP] + (1.0 - share) * row[RATE_DOWN]
                is_held = abs(mean_rate) < _AT_REST * abs(row[RATE_UP] - row[RATE_DOWN])
                if is_held and not moves_own_gap(t, x, forcing, const, mixture, j):
                    levels[j] = inf - inf
                    return

    return mark_undecided
