"""Sliding along thresholds (Filippov, 1988).

A rule such as "give 50 doses a day while S > 0" can push the state back onto its threshold from both sides. The state
then stays there, under the one mixture of the two sides that holds it. `mixtures.py` has the layout of a mixture.

With several thresholds at once, as for priority groups, the shares are found by projected Gauss-Seidel sweeps. Each
share in turn is set so that its own gap stands still, or to 0 or 1 where no share can do that.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.arithmetic.vector_ops import (
    combine,
    copy,
    fill,
    in_dual,
    store_slopes,
    value_of,
    with_slopes,
)
from epiforge.runtime.compiled.events.hidden_crossings import scattered
from epiforge.runtime.compiled.events.mixtures import (
    COLUMNS,
    GAP,
    LEADER,
    LOWER,
    NO_LEADER,
    RATE_DOWN,
    RATE_UP,
    SENSE,
    SHARE,
    SIZE,
    averages,
    is_mixed,
    row_of,
)
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import floor, inf, scratch, view
from epiforge.runtime.compiled.system import System, inner

# The state is on a threshold if it could reach it within this many instants, which is how closely a flip is located,
_NEAR_INSTANTS = 100.0
# or if the gap is this small beside its own terms. Along a curved threshold, the solver's error moves it that much.
_NEAR_SHARE = 1e-7
# Sliding starts this many instants before the threshold. A rate such as 50*S1/(S1 + S2) has no value beyond it.
_EARLY_INSTANTS = 16.0
_AT_REST = 1e-6  # of the change in a gap's rate between the two sides: a smaller mean rate is none
_SAME_THRESHOLD = 1e-6  # the difference in direction below which two thresholds are one
_SHARE_TOLERANCE = 1e-13
_MOST_SWEEPS = 500
# A rate that is this small beside its values on the two sides is 0 but for rounding, which would defeat error control.
_CANCELLED = 1e-12
_DIFFERENCE_STEP = 1e-7  # relative; about the square root of the error in a rate

# The directions in which the gaps are differentiated.
_ALONG_STATE, _ALONG_SCATTERED_STATE, _ARBITRARY, _ALSO_ARBITRARY = range(4)
_DOWN, _UP = range(2)


class Sliding(NamedTuple):
    """Each takes (t, x, forcing, const, mixture), and then any more arguments."""

    find_leaders: Kernel
    """Sets up the mixture of the switches whose levels in `forcing` are halves. Says whether there are any."""
    weigh_sides: Kernel
    """(k, down, up): the rates with leader k down and up. It notes those of its gap, and of gaps with no leader."""
    balance: Kernel
    """(out): finds the shares, and the rates under them. Those are NaN if no shares can be found."""


@inlined
def _is_half(level: float) -> bool:
    return bool(level != floor(level))


def _gap_differentiator(system: System) -> Kernel:
    N = system.states
    FORCING = system.size("forcing")
    SIGNALS = system.signals
    SWITCHES = system.size("switches")
    GAPS = SWITCHES + len(system.module.TRIGGERS)
    DUE = GAPS + SWITCHES
    levels = inner(system.module, "levels")

    @called
    def differentiate(
        t: float, x: Block, forcing: Block, const: Block, seeds: Block, gaps: Block, slopes: Block
    ) -> None:
        """`seeds` has a row of WIDTH directions for time, each signal and each state; `slopes` gets one for each gap.

        Switches on their thresholds are taken as up, where even the gap of a floor rises with its argument.
        """
        like = in_dual(0.0, -1)
        state = scratch(like, N)
        regime = scratch(like, FORCING)
        due = scratch(like, DUE)
        copy(regime, forcing, FORCING)
        for j in range(SIGNALS):
            regime[j] = with_slopes(forcing[j], view(seeds, (1 + j) * WIDTH))
        for k in range(SWITCHES):
            regime[SIGNALS + k] = -floor(-forcing[SIGNALS + k])
        for i in range(N):
            state[i] = with_slopes(x[i], view(seeds, (1 + SIGNALS + i) * WIDTH))
        levels(with_slopes(t, seeds), state, regime, const, due)
        for k in range(SWITCHES):
            gaps[k] = value_of(due[GAPS + k])
            store_slopes(view(slopes, k * WIDTH), due[GAPS + k])

    return differentiate


@called
def _sense(gap: float, slopes: Block, leading_gap: float, leading_slopes: Block) -> float:
    """1 if two gaps are positive multiples of each other near this state, -1 if negative multiples, and else 0."""
    first = leading_slopes[_ARBITRARY]
    second = leading_slopes[_ALSO_ARBITRARY]
    ratio = (slopes[_ARBITRARY] * first + slopes[_ALSO_ARBITRARY] * second) / (first * first + second * second)
    skew = abs(slopes[_ARBITRARY] - ratio * first) + abs(slopes[_ALSO_ARBITRARY] - ratio * second)
    parallel = skew < _SAME_THRESHOLD * abs(ratio) * (abs(first) + abs(second))
    size = abs(slopes[_ALONG_STATE]) + abs(slopes[_ALONG_SCATTERED_STATE])
    touching = abs(gap - ratio * leading_gap) <= _SAME_THRESHOLD * abs(gap) + _CANCELLED * size
    if not (parallel and touching):
        return 0.0
    return 1.0 if ratio > 0.0 else -1.0


def _leader_finder(system: System) -> Kernel:
    N = system.states
    SIGNALS = system.signals
    SWITCHES = system.size("switches")
    VARIABLES = 1 + SIGNALS + N
    SEEDS, SLOPES, MIXTURE = VARIABLES * WIDTH, SWITCHES * WIDTH, SWITCHES * COLUMNS
    differentiate = system.built(_gap_differentiator)
    arbitrary = scattered(2 * VARIABLES)
    is_floor = np.isin(np.arange(SWITCHES), getattr(system.module, "FLOORS", ()))

    @called
    def find_leaders(t: float, x: Block, forcing: Block, const: Block, mixture: Block) -> bool:
        levels = view(forcing, SIGNALS)
        halves = 0
        for k in range(SWITCHES):
            halves += _is_half(levels[k])
        if halves == 0:
            return False
        seeds = scratch(x, SEEDS)
        fill(seeds, 0.0, SEEDS)
        for j in range(VARIABLES):
            seeds[j * WIDTH + _ARBITRARY] = arbitrary[j]
            seeds[j * WIDTH + _ALSO_ARBITRARY] = arbitrary[VARIABLES + j]
        for i in range(N):
            seeds[(1 + SIGNALS + i) * WIDTH + _ALONG_STATE] = x[i]
            seeds[(1 + SIGNALS + i) * WIDTH + _ALONG_SCATTERED_STATE] = x[i] * arbitrary[i]
        gaps = scratch(x, SWITCHES)
        slopes = scratch(x, SLOPES)
        differentiate(t, x, forcing, const, seeds, gaps, slopes)

        fill(mixture, 0.0, MIXTURE)
        for k in range(SWITCHES):
            row = row_of(mixture, k)
            row[LEADER] = NO_LEADER
            row[GAP] = gaps[k]
            row[SIZE] = abs(slopes[k * WIDTH + _ALONG_STATE]) + abs(slopes[k * WIDTH + _ALONG_SCATTERED_STATE])
        for k in range(SWITCHES):
            row = row_of(mixture, k)
            if row[LEADER] != NO_LEADER or not _is_half(levels[k]):
                continue
            own = view(slopes, k * WIDTH)
            row[SHARE] = 0.5
            for j in range(SWITCHES):
                other = row_of(mixture, j)
                # A floor has many thresholds, and only a level of a half says which one it is on.
                if other[LEADER] != NO_LEADER or (is_floor[j] and not _is_half(levels[j])):
                    continue
                sense = 1.0 if j == k else _sense(gaps[j], view(slopes, j * WIDTH), gaps[k], own)
                if sense:
                    other[LEADER] = k
                    other[SENSE] = sense
                    other[LOWER] = floor(levels[j]) if _is_half(levels[j]) else 0.0
        return True

    return find_leaders


def sliding_parts(system: System) -> Sliding:
    N = system.states
    SIGNALS = system.signals
    SWITCHES = system.size("switches")
    SIGNAL_SLOPES, FIRST_SLOPE = system.size("slopes"), system.layouts.forcing.first_slope
    SEEDS, SLOPES = (1 + SIGNALS + N) * WIDTH, SWITCHES * WIDTH
    differentiate = system.built(_gap_differentiator)
    average, find_curved = averages(system, system.rhs, N)

    @called
    def weigh_sides(
        t: float, x: Block, forcing: Block, const: Block, mixture: Block, k: int, down: Block, up: Block
    ) -> None:
        row = row_of(mixture, k)
        share = row[SHARE]
        row[SHARE] = 0.0
        average(t, x, forcing, const, mixture, down)
        row[SHARE] = 1.0
        average(t, x, forcing, const, mixture, up)
        row[SHARE] = share

        seeds = scratch(x, SEEDS)
        fill(seeds, 0.0, SEEDS)
        fill(seeds, 1.0, WIDTH)
        for j in range(SIGNAL_SLOPES):
            fill(view(seeds, (1 + j) * WIDTH), forcing[FIRST_SLOPE + j], WIDTH)
        for i in range(N):
            seeds[(1 + SIGNALS + i) * WIDTH + _DOWN] = down[i]
            seeds[(1 + SIGNALS + i) * WIDTH + _UP] = up[i]
        slopes = scratch(x, SLOPES)
        differentiate(t, x, forcing, const, seeds, scratch(x, SWITCHES), slopes)
        for j in range(SWITCHES):
            other = row_of(mixture, j)
            if j == k or other[LEADER] == NO_LEADER:
                other[RATE_DOWN] = slopes[j * WIDTH + _DOWN]
                other[RATE_UP] = slopes[j * WIDTH + _UP]

    @called
    def sweep(t: float, x: Block, forcing: Block, const: Block, mixture: Block, largest: Block) -> bool:
        """Says whether the shares have settled. `largest` keeps the greatest size of each rate on any side."""
        down = scratch(x, N)
        up = scratch(x, N)
        leaders = 0
        change = 0.0
        for k in range(SWITCHES):
            row = row_of(mixture, k)
            if row[LEADER] != k:
                continue
            weigh_sides(t, x, forcing, const, mixture, k, down, up)
            share = _holding_share(row)
            # Rates that nearly cancel fix the share less well, and its error then matters less.
            leverage = abs(row[RATE_DOWN] - row[RATE_UP]) / (abs(row[RATE_DOWN]) + abs(row[RATE_UP]) + 1e-300)
            change = max(change, abs(share - row[SHARE]) if leverage == 0.0 else leverage * abs(share - row[SHARE]))
            row[SHARE] = share
            leaders += 1
            for i in range(N):
                largest[i] = max(largest[i], abs(down[i]), abs(up[i]))
        return leaders == 1 or change <= _SHARE_TOLERANCE

    @called
    def balance(t: float, x: Block, forcing: Block, const: Block, mixture: Block, out: Block) -> None:
        largest = scratch(x, N)
        fill(largest, 0.0, N)
        for _ in range(_MOST_SWEEPS):
            if not sweep(t, x, forcing, const, mixture, largest):
                continue
            average(t, x, forcing, const, mixture, out)
            if not find_curved(t, x, forcing, const, mixture, out):
                for i in range(N):
                    out[i] = 0.0 if abs(out[i]) < _CANCELLED * largest[i] else out[i]
                return
        fill(out, inf - inf, N)

    return Sliding(system.built(_leader_finder), weigh_sides, balance)


@inlined
def _holding_share(row: Block) -> float:
    """The share at which the gap stands still, or else that of the side to which it moves."""
    down = row[RATE_DOWN]
    up = row[RATE_UP]
    if down > 0.0 and up < 0.0:
        return float(down / (down - up))
    if down > 0.0 or up < 0.0:
        return 1.0 if down > 0.0 else 0.0
    return 1.0 if row[GAP] > 0.0 else 0.0


@inlined
def _is_near(row: Block, instant: float) -> bool:
    speed = max(abs(row[RATE_DOWN]), abs(row[RATE_UP]))
    return bool(abs(row[GAP]) <= _NEAR_INSTANTS * instant * speed + _NEAR_SHARE * row[SIZE])


def _rhs(system: System) -> Kernel:
    MIXTURE = system.size("switches") * COLUMNS
    plain_rhs = system.rhs
    find_leaders, _, balance = system.built(sliding_parts)

    @called
    def rhs(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        mixture = scratch(x, MIXTURE)
        if find_leaders(t, x, forcing, const, mixture):
            balance(t, x, forcing, const, mixture, out)
        else:
            plain_rhs(t, x, forcing, const, out)

    return rhs


def _undecided(system: System) -> Kernel:
    """With A = 5 and B = 5 both held, `A + B > 10` lies on its threshold too, and nothing decides its level."""
    N = system.states
    SIGNALS = system.signals
    SWITCHES = system.size("switches")
    weigh_sides = system.built(sliding_parts).weigh_sides

    @called
    def moves_own_gap(t: float, x: Block, forcing: Block, const: Block, mixture: Block, k: int) -> bool:
        row = row_of(mixture, k)
        row[LEADER] = k
        row[SENSE] = 1.0
        row[LOWER] = 0.0
        row[SHARE] = forcing[SIGNALS + k]
        weigh_sides(t, x, forcing, const, mixture, k, scratch(x, N), scratch(x, N))
        row[LEADER] = NO_LEADER
        return bool(row[RATE_DOWN] != row[RATE_UP])

    @called
    def mark_undecided(
        t: float, x: Block, forcing: Block, const: Block, mixture: Block, instant: float, levels: Block
    ) -> None:
        """Gives such switches the level NaN, at which the solver gives up."""
        down = scratch(x, N)
        up = scratch(x, N)
        for k in range(SWITCHES):
            if not is_mixed(row_of(mixture, k), k):
                continue
            share = row_of(mixture, k)[SHARE]
            weigh_sides(t, x, forcing, const, mixture, k, down, up)
            for j in range(SWITCHES):
                row = row_of(mixture, j)
                if row[LEADER] != NO_LEADER or not _is_near(row, instant):
                    continue
                mean_rate = share * row[RATE_UP] + (1.0 - share) * row[RATE_DOWN]
                is_held = abs(mean_rate) < _AT_REST * abs(row[RATE_UP] - row[RATE_DOWN])
                if is_held and not moves_own_gap(t, x, forcing, const, mixture, j):
                    levels[j] = inf - inf
                    return

    return mark_undecided


def _levels(system: System) -> Kernel:
    """The module's `levels`, with a half for each switch that slides."""
    N = system.states
    FORCING = system.size("forcing")
    SIGNALS = system.signals
    SWITCHES = system.size("switches")
    GAPS = SWITCHES + len(system.module.TRIGGERS)
    DUE = GAPS + SWITCHES
    MIXTURE = SWITCHES * COLUMNS
    KNOWS_INSTANT = system.size("instant") > 0
    INSTANT_AT = system.layouts.forcing.instant
    plain_levels = inner(system.module, "levels")
    find_leaders, weigh_sides, balance = system.built(sliding_parts)
    rhs = system.built(_rhs)
    mark_undecided = system.built(_undecided)

    @called
    def on_both_sides(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        """The levels by the signs of the gaps. A trigger holds if it does on either side of a threshold."""
        regime = scratch(x, FORCING)
        other = scratch(x, DUE)
        copy(regime, forcing, FORCING)
        for k in range(SWITCHES):
            regime[SIGNALS + k] = floor(forcing[SIGNALS + k])
        plain_levels(t, x, regime, const, other)
        for k in range(SWITCHES):
            regime[SIGNALS + k] = -floor(-forcing[SIGNALS + k])
        plain_levels(t, x, regime, const, out)
        for k in range(SWITCHES):
            if out[k] != other[k]:
                # It flips with a switch that slides. No level is right, and this one makes the solver give up.
                out[k] = inf - inf
        for k in range(SWITCHES, GAPS):
            out[k] = max(out[k], other[k])

    @called
    def drop_distant(
        t: float, x: Block, forcing: Block, const: Block, mixture: Block, instant: float, plain: Block
    ) -> None:
        """Gives the switches that are not on their thresholds after all, as after an event, their plain levels."""
        down = scratch(x, N)
        up = scratch(x, N)
        for k in range(SWITCHES):
            row = row_of(mixture, k)
            if row[LEADER] != k:
                continue
            weigh_sides(t, x, forcing, const, mixture, k, down, up)
            if _is_near(row, instant) and abs(row[RATE_DOWN] - row[RATE_UP]) > 0.0:
                continue
            for j in range(SWITCHES):
                if row_of(mixture, j)[LEADER] == k:
                    row_of(mixture, j)[LEADER] = NO_LEADER
                    forcing[SIGNALS + j] = plain[j]

    @called
    def levels(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        instant = forcing[INSTANT_AT] if KNOWS_INSTANT else 0.0
        on_both_sides(t, x, forcing, const, out)
        ahead = scratch(x, N)
        soon = scratch(x, DUE)
        rhs(t, x, forcing, const, ahead)
        combine(ahead, x, _EARLY_INSTANTS * instant, (1.0,), (ahead,), N)
        on_both_sides(t, ahead, forcing, const, soon)
        # A switch may be on its threshold if it slides already, or is about to flip.
        regime = scratch(x, FORCING)
        copy(regime, forcing, FORCING)
        for k in range(SWITCHES):
            level = forcing[SIGNALS + k]
            due = soon[k] if out[k] == level else out[k]
            if abs(due - level) == 1.0:
                regime[SIGNALS + k] = 0.5 * (due + level)
        mixture = scratch(x, MIXTURE)
        if not find_leaders(t, x, regime, const, mixture):
            return
        drop_distant(t, x, regime, const, mixture, instant, out)
        balance(t, x, regime, const, mixture, scratch(x, N))
        # On the threshold, rounding decides the sign of a gap. Where the two sides lead decides the level.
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
                out[k] = row[LOWER] + (1.0 if rises == (row[SENSE] > 0.0) else 0.0)
            if _is_half(forcing[SIGNALS + k]):
                out[GAPS + k] = min(leader[RATE_DOWN], -leader[RATE_UP])  # it reaches 0 where the sliding ends
        mark_undecided(t, x, regime, const, mixture, instant, out)

    return levels


def sliding(system: System) -> System:
    """The system whose switches can slide."""
    N = system.states
    rhs = system.built(_rhs)

    @called
    def jacobian(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        """By differences, since the shares change with the state too."""
        moved = scratch(x, N)
        here = scratch(x, N)
        there = scratch(x, N)
        copy(moved, x, N)
        rhs(t, x, forcing, const, here)
        largest = 0.0
        for j in range(N):
            largest = max(largest, abs(x[j]))
        for j in range(N):
            moved[j] = x[j] + _DIFFERENCE_STEP * (abs(x[j]) or _DIFFERENCE_STEP * largest or 1.0)
            rhs(t, moved, forcing, const, there)
            for i in range(N):
                out[i * N + j] = (there[i] - here[i]) / (moved[j] - x[j])
            moved[j] = x[j]

    return replace(system, rhs=rhs, jacobian=jacobian, levels=system.built(_levels))
