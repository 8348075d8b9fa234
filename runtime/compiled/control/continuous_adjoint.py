"""The backward half of the textbook sweep (Lenhart and Workman, 2007). `layout.py` defines the symbols and the arrays.

It integrates the continuous adjoint equations p' = -dH/dx backwards by RK4, and evaluates the control law at each node.
The state in the middle of a step is the mean of the states at the step's two ends.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, linear_combination
from epiforge.runtime.compiled.control.equations import interpolation
from epiforge.runtime.compiled.control.layout import ENTRY, ROW, Sizes
from epiforge.runtime.compiled.control.runge_kutta import RK4_STAGES, RK4_TIMES, RK4_WEIGHTS
from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.system import System, inner, loop
from epiforge.runtime.support.arrays import Array


def classic_backward_sweep(system: System) -> Kernel:
    sizes = Sizes.of(system)
    N = sizes.states
    M = sizes.controls
    SLOPES = sizes.slopes
    COST = sizes.cost_position
    STATE_COLUMN = sizes.state_column
    SAVED_LEVELS = sizes.saved_levels
    FORCING = system.layouts.forcing.size
    FIRST_LEVEL = system.layouts.forcing.first_switch
    rhs = system.rhs
    adjoint = inner(system.module, "adjoint")
    control_law = inner(system.module, "control_law")
    transversality = inner(system.module, "transversality")
    set_signals = system.built(interpolation).set_signals

    @loop("the backward sweep")
    def backward(
        grid: Array,
        nodes: Array,
        constants: Array,
        tape: Array,
        lower: Array,
        upper: Array,
        costates: Array,
        laws: Array,
        running_costs: Array,
    ) -> None:
        """The tape has an entry for each node. The last three arrays receive a row or a number for each node."""
        costate = scratch(0.0, SLOPES)  # `transversality` also writes a gradient by the controls
        terminal_weight = scratch(0.0, 1)
        stage_costate = scratch(0.0, N)
        stage_x = scratch(0.0, N)
        total = scratch(0.0, N)
        slopes = scratch(0.0, SLOPES)
        forcing = scratch(0.0, FORCING)
        const = view(constants, 0)
        width = tape.shape[1]
        last = len(tape) - 1
        for e in range(last, -1, -1):
            entry = view(tape, e * width)
            t = entry[ENTRY.time]
            h = entry[ENTRY.length]
            x = view(entry, STATE_COLUMN)
            row = view(grid, int(entry[ENTRY.row]) * grid.shape[1])
            pair = view(nodes, int(row[ROW.interval]) * M)
            copy(view(forcing, FIRST_LEVEL), view(entry, ENTRY.levels), SAVED_LEVELS)
            if e == last:
                set_signals(t, row, pair, forcing)
                terminal_weight[0] = 1.0
                transversality(t, x, forcing, const, terminal_weight, costate)
                costate[COST] = 1.0
            else:
                copy(stage_costate, costate, N)
                copy(total, costate, N)
                for i in range(RK4_STAGES):
                    share = 1.0 - RK4_TIMES[i]
                    linear_combination(stage_x, (RK4_TIMES[i], share), (x, view(x, width)), N)
                    set_signals(t + share * h, row, pair, forcing)
                    adjoint(t + share * h, stage_x, forcing, const, stage_costate, slopes)
                    linear_combination(total, (1.0, -RK4_WEIGHTS[i] * h), (total, slopes), N)
                    linear_combination(stage_costate, (1.0, -RK4_TIMES[i + 1] * h), (costate, slopes), N)
                copy(costate, total, N)
            copy(view(costates, e * N), costate, N)
            control_law(t, x, forcing, const, costate, view(lower, 0), view(upper, 0), view(laws, e * M))
            rhs(t, x, forcing, const, slopes)
            running_costs[e] = slopes[COST]

    return backward
