"""The average of a kernel over the two sides of each threshold that the state lies on.

A switch on its threshold has a level halfway between two whole numbers. It spends a *share* of the time at the upper
one. Several switches do so independently, which makes the average multilinear in their shares (Alexander and Seidman,
1998). Switches on the same threshold, such as those of S > 0 and S/N <= 0, move together: one of them leads.

A *mixture* is a block with a row for each switch, in the columns below.
"""

from __future__ import annotations

import types
from typing import Any, NamedTuple

from epiforge.runtime.compiled.arithmetic.vector_ops import combine, copy, fill
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import inf, scratch, view
from epiforge.runtime.compiled.system import System

LEADER = 0  # the number of the switch that leads it, which may be its own; or NO_LEADER if it is not on its threshold
SENSE = 1  # 1 if it is up while its leader is, and -1 if it is then down
LOWER = 2  # the lower of its two levels
SHARE = 3  # of a leader
CURVED = 4  # of a leader: 1 if the kernel is known not to be linear in its level
RATE_DOWN = 5  # of a leader: the rate of change of its gap at the lower level
RATE_UP = 6  # and at the upper level
SIZE = 7  # of the terms of its gap
GAP = 8
COLUMNS = 9
NO_LEADER = -1.0

_MOST_CURVED = 10  # each doubles the work
_LINEAR_WITHIN = 1e-10  # far above rounding, and far below the solver's error


class Averages(NamedTuple):
    """Both take (t, x, forcing, const, mixture, out)."""

    average: Kernel
    """Trusts the column CURVED."""
    find_curved: Kernel
    """Given that average in `out`: marks a leader in whose level it is not linear after all, and says if it did."""


@inlined
def row_of(mixture: Block, switch: int) -> Block:
    return view(mixture, switch * COLUMNS)


@inlined
def is_mixed(row: Block, switch: int) -> bool:
    """Whether it is a leader that spends time on both sides."""
    return bool(row[LEADER] == switch and 0.0 < row[SHARE] < 1.0)


@inlined
def _blend(condition: float, then: float, otherwise: float) -> float:
    """`select`, for a condition that holds for a share of the time."""
    if condition == 0.0 or condition == 1.0:
        return then if condition else otherwise
    return condition * then + (1.0 - condition) * otherwise


def _blending(kernel: Any) -> Kernel:
    """The kernel with `_blend` for `select`. Where it is linear in each level, one call of it gives the average."""
    function = kernel.py_func
    names = function.__globals__ | {"select": _blend}
    return called(types.FunctionType(function.__code__, names, function.__name__, closure=function.__closure__))


def averages(system: System, kernel: Kernel, OUTPUTS: int) -> Averages:
    blending = _blending(kernel)
    FORCING = system.size("forcing")
    SIGNALS = system.signals
    SWITCHES = system.size("switches")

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
            curved += is_mixed(row_of(mixture, k), k) and row_of(mixture, k)[CURVED] > 0.0
        if curved > _MOST_CURVED:
            fill(out, inf - inf, OUTPUTS)
            return
        regime = scratch(x, FORCING)
        values = scratch(x, OUTPUTS)
        copy(regime, forcing, FORCING)
        fill(out, 0.0, OUTPUTS)
        for corner in range(1 << curved):
            weight = set_corner(mixture, corner, view(regime, SIGNALS))
            blending(t, x, regime, const, values)
            combine(out, out, weight, (1.0,), (values,), OUTPUTS)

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
