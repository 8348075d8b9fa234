"""Differentiates the gaps of the switches in WIDTH directions at once, by dual numbers.

A gap depends on these *variables*, in this order: the time, each signal, and each state. A block of `seeds` has a row
of WIDTH floats for each variable, and its column d is direction d. A block of `slopes` has such a row for each gap.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.arithmetic.vector_ops import copy, in_dual, store_slopes, value_of, with_slopes
from epiforge.runtime.compiled.events.mixtures import upper_level
from epiforge.runtime.compiled.kernel import Block, Kernel, called
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.system import System, inner

FIRST_SIGNAL_ROW = 1


def first_state_row(system: System) -> int:
    return FIRST_SIGNAL_ROW + system.signals


def count_variables(system: System) -> int:
    return first_state_row(system) + system.states


def gap_differentiator(system: System) -> Kernel:
    N = system.states
    FORCING = system.layouts.forcing.size
    SIGNALS = system.layouts.forcing.signals
    FIRST_SWITCH = system.layouts.forcing.first_switch
    SWITCHES = system.layouts.levels.switches
    FIRST_GAP = system.layouts.levels.first_gap
    DUE = system.layouts.levels.size
    FIRST_STATE_ROW = first_state_row(system)
    levels = inner(system.module, "levels")

    @called
    def differentiate_gaps(
        t: float, x: Block, forcing: Block, const: Block, seeds: Block, gaps: Block, slopes: Block
    ) -> None:
        """Writes each switch's gap into `gaps`, and its derivatives into `slopes`.

        A switch on its threshold is taken at its upper level, where even the gap of a floor rises with its argument.
        """
        dual = in_dual(0.0, -1)
        state = scratch(dual, N)
        regime = scratch(dual, FORCING)
        due = scratch(dual, DUE)
        copy(regime, forcing, FORCING)
        for j in range(SIGNALS):
            regime[j] = with_slopes(forcing[j], view(seeds, (FIRST_SIGNAL_ROW + j) * WIDTH))
        for k in range(SWITCHES):
            regime[FIRST_SWITCH + k] = upper_level(forcing[FIRST_SWITCH + k])
        for i in range(N):
            state[i] = with_slopes(x[i], view(seeds, (FIRST_STATE_ROW + i) * WIDTH))
        levels(with_slopes(t, seeds), state, regime, const, due)
        for k in range(SWITCHES):
            gaps[k] = value_of(due[FIRST_GAP + k])
            store_slopes(view(slopes, k * WIDTH), due[FIRST_GAP + k])

    return differentiate_gaps
