"""The average of a kernel over the two sides of each threshold that the state lies on.

A switch on its threshold has a level halfway between two whole numbers. It spends a *share* of the time at the upper
one. Several switches do so independently, which makes the average multilinear in their shares (Alexander and Seidman,
1998). Switches on the same threshold, such as those of S > 0 and S/N <= 0, move together: one of them
is their *leader*.

Where a kernel is linear in a leader's level, one call with the share as that level gives the average. Otherwise the
leader is *curved*, and the kernel is called on both of its sides.

A *mixture* is a block with a row for each switch, in the columns below.
"""

from __future__ import annotations

import types
from typing import Any, NamedTuple

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill, rk_update
from epiforge.runtime.compiled.kernel import Block, Kernel, Real, called, inlined
from epiforge.runtime.compiled.primitives import floor, inf, scratch, view
from epiforge.runtime.compiled.system import System

LEADER = 0  # the number of the switch's leader, which may be the switch itself; NO_LEADER if it is off its threshold
SENSE = 1  # 1 if the switch is up while its leader is up, and -1 if it is then down
LOWER = 2  # the lower of the switch's two levels
SHARE = 3  # for a leader: its share of the time at the upper level
CURVED = 4  # for a leader: 1 if the kernel is known not to be linear in its level
RATE_DOWN = 5  # for a leader: the rate of change of its gap at the lower level
RATE_UP = 6  # for a leader: the rate of change of its gap at the upper level
GAP_SIZE = 7  # the size of the terms that the gap is made of
GAP = 8
COLUMNS = 9
NO_LEADER = -1.0

_MAX_CURVED = 10  # each curved leader doubles the work
_LINEAR_WITHIN = 1e-10  # far above rounding, and far below the solver's error


class Averages(NamedTuple):
    """Both take (t, x, forcing, const, mixture, out)."""

    average: Kernel
    """Writes the average of the kernel. It is right only if every curved leader is marked as CURVED."""
    find_curved: Kernel
    """Given that average in `out`, marks one more leader as CURVED if it finds one. Returns whether it did."""


@inlined
def is_half(level: float) -> bool:
    """Whether the level is that of a switch on its threshold."""
    return bool(level != floor(level))


@inlined
def upper_level(level: float) -> Real:
    """Rounds a half up. `floor` rounds it down."""
    return -floor(-level)


@inlined
def row_of(mixture: Block, switch: int) -> Block:
    return view(mixture, switch * COLUMNS)


@inlined
def is_mixed(row: Block, switch: int) -> bool:
    """Whether the switch is a leader that spends time on both sides."""
    return bool(row[LEADER] == switch and 0.0 < row[SHARE] < 1.0)


@inlined
def _blend(condition: float, then: float, otherwise: float) -> float:
    """`select`, for a condition that holds for a share of the time."""
    if condition == 0.0 or condition == 1.0:
        return then if condition else otherwise
    return condition * then + (1.0 - condition) * otherwise


def _blending(kernel: Any) -> Kernel:
    """A copy of the kernel that calls `_blend` in place of `select`, and so takes a share as a level."""
    function = kernel.py_func
    names = function.__globals__ | {"select": _blend}
    return called(types.FunctionType(function.__code__, names, function.__name__, closure=function.__closure__))


def averages(system: System, kernel: Kernel, OUTPUTS: int) -> Averages:
    """Builds the averages of a kernel that writes OUTPUTS values."""
    blending = _blending(kernel)
    FORCING = system.layouts.forcing.size
    FIRST_SWITCH = system.layouts.forcing.first_switch
    SWITCHES = system.layouts.levels.switches

    @called
    def set_corner(mixture: Block, corner: int, levels: Block) -> float:
        """Puts each curved leader up or down, by the bits of `corner`. Returns the share of the time spent so."""
        weight = 1.0
        shares = scratch(levels, SWITCHES)
        for k in range(SWITCHES):
            row = row_of(mixture, k)
            shares[k] = row[SHARE]
            if is_mixed(row, k) and row[CURVED]:
                shares[k] = corner & 1
                weight *= row[SHARE] if corner & 1 else 1.0 - row[SHARE]
                corner >>= 1
        for k in range(SWITCHES):
            row = row_of(mixture, k)
            if row[LEADER] != NO_LEADER:
                share = shares[int(row[LEADER])]
                levels[k] = row[LOWER] + (share if row[SENSE] > 0.0 else 1.0 - share)
        return weight

    @called
    def average(t: float, x: Block, forcing: Block, const: Block, mixture: Block, out: Block) -> None:
        curved = 0
        for k in range(SWITCHES):
            row = row_of(mixture, k)
            curved += is_mixed(row, k) and row[CURVED] > 0.0
        if curved > _MAX_CURVED:
            fill(out, inf - inf, OUTPUTS)
            return
        regime = scratch(x, FORCING)
        values = scratch(x, OUTPUTS)
        copy(regime, forcing, FORCING)
        fill(out, 0.0, OUTPUTS)
        for corner in range(1 << curved):
            weight = set_corner(mixture, corner, view(regime, FIRST_SWITCH))
            blending(t, x, regime, const, values)
            rk_update(out, out, weight, (1.0,), (values,), OUTPUTS)

    @called
    def find_curved(t: float, x: Block, forcing: Block, const: Block, mixture: Block, out: Block) -> bool:
        down = scratch(x, OUTPUTS)
        up = scratch(x, OUTPUTS)
        for k in range(SWITCHES):
            row = row_of(mixture, k)
            if row[CURVED] or not is_mixed(row, k):
                continue
            share = row[SHARE]
            row[SHARE] = 0.0
            average(t, x, forcing, const, mixture, down)
            row[SHARE] = 1.0
            average(t, x, forcing, const, mixture, up)
            row[SHARE] = share
            for i in range(OUTPUTS):
                line = share * up[i] + (1.0 - share) * down[i]
                defined = abs(line) < inf
                if defined and not abs(out[i] - line) <= _LINEAR_WITHIN * (abs(up[i]) + abs(down[i])):
                    row[CURVED] = 1.0
                    return True
        return False

    return Averages(average, find_curved)
