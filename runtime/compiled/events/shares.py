"""Finds the shares of a mixture that hold the state on its thresholds, and the rates under them.

With one threshold, the rate of its gap is linear in the share, so the share follows from the rates on the two sides.
With several thresholds at once, as for priority groups, the shares are found by projected Gauss-Seidel sweeps. Each
share in turn is set so that its own gap stands still, or to 0 or 1 where no share can do that.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.arithmetic.vector_ops import fill
from epiforge.runtime.compiled.events.gap_slopes import (
    FIRST_SIGNAL_ROW,
    count_variables,
    first_state_row,
    gap_differentiator,
)
from epiforge.runtime.compiled.events.leaders import leader_finder
from epiforge.runtime.compiled.events.mixtures import (
    COLUMNS,
    GAP,
    LEADER,
    NO_LEADER,
    RATE_DOWN,
    RATE_UP,
    SHARE,
    Averages,
    averages,
    row_of,
)
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import inf, scratch, view
from epiforge.runtime.compiled.system import System

_SHARE_TOLERANCE = 1e-13  # near rounding, since a share that is off lets the state drift from its threshold
_MAX_SWEEPS = 500  # shares that have not settled by then count as not determined
_TINY = 1e-300  # keeps two rates of 0 from dividing by 0
# A rate that is this small beside its values on the two sides is 0 but for rounding, which would defeat error control.
_CANCELLED = 1e-12

# The directions in which the gaps are differentiated: along the motion at the lower level, and at the upper level.
_DOWN = 0
_UP = 1


def _averaged_rhs(system: System) -> Averages:
    return averages(system, system.rhs, system.states)


def side_comparer(system: System) -> Kernel:
    N = system.states
    SWITCHES = system.layouts.levels.switches
    SIGNAL_SLOPES = system.size("slopes")
    FIRST_SLOPE = system.layouts.forcing.first_slope
    FIRST_STATE_ROW = first_state_row(system)
    SEEDS = count_variables(system) * WIDTH
    SLOPES = SWITCHES * WIDTH
    differentiate_gaps = system.built(gap_differentiator)
    average = system.built(_averaged_rhs).average

    @called
    def compare_sides(
        t: float, x: Block, forcing: Block, const: Block, mixture: Block, k: int, down: Block, up: Block
    ) -> None:
        """Writes the derivative of the state with leader k at its lower level (`down`) and at its upper level (`up`).

        It also sets RATE_DOWN and RATE_UP, for that leader and for every switch that has no leader.
        """
        row = row_of(mixture, k)
        share = row[SHARE]
        row[SHARE] = 0.0
        average(t, x, forcing, const, mixture, down)
        row[SHARE] = 1.0
        average(t, x, forcing, const, mixture, up)
        row[SHARE] = share

        seeds = scratch(x, SEEDS)
        fill(seeds, 0.0, SEEDS)
        fill(seeds, 1.0, WIDTH)  # the first row is that of the time
        for j in range(SIGNAL_SLOPES):
            fill(view(seeds, (FIRST_SIGNAL_ROW + j) * WIDTH), forcing[FIRST_SLOPE + j], WIDTH)
        for i in range(N):
            seeds[(FIRST_STATE_ROW + i) * WIDTH + _DOWN] = down[i]
            seeds[(FIRST_STATE_ROW + i) * WIDTH + _UP] = up[i]
        slopes = scratch(x, SLOPES)
        differentiate_gaps(t, x, forcing, const, seeds, scratch(x, SWITCHES), slopes)
        for j in range(SWITCHES):
            other = row_of(mixture, j)
            if j == k or other[LEADER] == NO_LEADER:
                other[RATE_DOWN] = slopes[j * WIDTH + _DOWN]
                other[RATE_UP] = slopes[j * WIDTH + _UP]

    return compare_sides


@inlined
def _holding_share(row: Block) -> float:
    """The share at which a leader's gap stands still, or else the share of the side to which the gap moves."""
    down: float = row[RATE_DOWN]
    up: float = row[RATE_UP]
    if down > 0.0 and up < 0.0:
        return down / (down - up)
    if down > 0.0 or up < 0.0:
        return 1.0 if down > 0.0 else 0.0
    return 1.0 if row[GAP] > 0.0 else 0.0


def share_solver(system: System) -> Kernel:
    N = system.states
    SWITCHES = system.layouts.levels.switches
    compare_sides = system.built(side_comparer)
    average, find_curved = system.built(_averaged_rhs)

    @called
    def sweep(t: float, x: Block, forcing: Block, const: Block, mixture: Block, largest: Block) -> bool:
        """Updates each share once, and returns whether the shares have settled.

        `largest` keeps the greatest size that each state's derivative has had on any side.
        """
        down = scratch(x, N)
        up = scratch(x, N)
        leaders = 0
        largest_change = 0.0
        for k in range(SWITCHES):
            row = row_of(mixture, k)
            if row[LEADER] != k:
                continue
            compare_sides(t, x, forcing, const, mixture, k, down, up)
            share = _holding_share(row)
            change = abs(share - row[SHARE])
            # Rates that nearly cancel fix the share less well, and its error then matters less.
            leverage = abs(row[RATE_DOWN] - row[RATE_UP]) / (abs(row[RATE_DOWN]) + abs(row[RATE_UP]) + _TINY)
            largest_change = max(largest_change, change if leverage == 0.0 else leverage * change)
            row[SHARE] = share
            leaders += 1
            for i in range(N):
                largest[i] = max(largest[i], abs(down[i]), abs(up[i]))
        return leaders == 1 or largest_change <= _SHARE_TOLERANCE

    @called
    def solve_shares(t: float, x: Block, forcing: Block, const: Block, mixture: Block, out: Block) -> None:
        """Sets the shares, and writes the derivative of the state under them. It is NaN if no shares can be found."""
        largest = scratch(x, N)
        fill(largest, 0.0, N)
        for _ in range(_MAX_SWEEPS):
            if not sweep(t, x, forcing, const, mixture, largest):
                continue
            average(t, x, forcing, const, mixture, out)
            if not find_curved(t, x, forcing, const, mixture, out):
                for i in range(N):
                    out[i] = 0.0 if abs(out[i]) < _CANCELLED * largest[i] else out[i]
                return
        fill(out, inf - inf, N)

    return solve_shares


def sliding_rhs(system: System) -> Kernel:
    MIXTURE = system.layouts.levels.switches * COLUMNS
    plain_rhs = system.rhs
    find_leaders = system.built(leader_finder)
    solve_shares = system.built(share_solver)

    @called
    def rhs(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        mixture = scratch(x, MIXTURE)
        if find_leaders(t, x, forcing, const, mixture):
            solve_shares(t, x, forcing, const, mixture, out)
        else:
            plain_rhs(t, x, forcing, const, out)

    return rhs
