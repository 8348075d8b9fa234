"""The backward half of the textbook sweep: RK4 on the continuous adjoint equations, then the control law."""

from __future__ import annotations

from typing import Any

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill, weigh
from epiforge.runtime.compiled.control.forward import LEVELS, ROW, STEP, TIME, state_column
from epiforge.runtime.compiled.control.runge_kutta import INTERVAL, steering
from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.system import System, inner, loop


def classic_backward(system: System) -> Kernel:
    adjoint, control_law, transversality = (
        inner(system.module, n) for n in ("adjoint", "control_law", "transversality")
    )
    N, M, FORCING, SIGNALS, STATE = (
        system.states,
        system.size("controls"),
        system.size("forcing"),
        system.signals,
        state_column(system),
    )
    BOTH, HELD, COST, forcing_at = (
        N + M,
        FORCING - SIGNALS,
        len(system.module.STATES),
        system.built(steering).forcing_at,
    )
    rhs = system.rhs
    BACK, WEIGHTS = (0.0, 0.5, 0.5, 1.0, 0.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)

    @loop("the backward sweep")
    def backward(
        grid: Any, nodes: Any, constants: Any, tape: Any, lower: Any, upper: Any, costates: Any, laws: Any, costs: Any
    ) -> None:
        """States at a half step are the mean of their neighbours. `costs` receives the running cost at each node."""
        costate, stage, total, x = scratch(0.0, BOTH), scratch(0.0, N), scratch(0.0, N), scratch(0.0, N)
        slopes, forcing, const, width = scratch(0.0, BOTH), scratch(0.0, FORCING), view(constants, 0), tape.shape[1]
        for e in range(len(tape) - 1, -1, -1):
            entry = view(tape, e * width)
            t, h, here = entry[TIME], entry[STEP], view(entry, STATE)
            row = view(grid, int(entry[ROW]) * grid.shape[1])
            pair = view(nodes, int(row[INTERVAL]) * M)
            copy(view(forcing, SIGNALS), view(entry, LEVELS), HELD)
            if e == len(tape) - 1:
                forcing_at(t, row, pair, forcing)
                fill(stage, 1.0, 1)
                transversality(t, here, forcing, const, stage, costate)
                costate[COST] = 1.0
            else:
                copy(stage, costate, N)
                copy(total, costate, N)
                for i in range(4):
                    weigh(x, (BACK[i], 1.0 - BACK[i]), (here, view(here, width)), N)
                    forcing_at(t + (1.0 - BACK[i]) * h, row, pair, forcing)
                    adjoint(t + (1.0 - BACK[i]) * h, x, forcing, const, stage, slopes)
                    weigh(total, (1.0, -WEIGHTS[i] * h), (total, slopes), N)
                    weigh(stage, (1.0, -BACK[i + 1] * h), (costate, slopes), N)
                copy(costate, total, N)
            copy(view(costates, e * N), costate, N)
            control_law(t, here, forcing, const, costate, view(lower, 0), view(upper, 0), view(laws, e * M))
            rhs(t, here, forcing, const, slopes)
            costs[e] = slopes[COST]

    return backward
