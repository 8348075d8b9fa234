"""The definitions of a state that slides, averaged over the sides of its thresholds."""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.vector_ops import copy
from epiforge.runtime.compiled.events.leaders import leader_finder
from epiforge.runtime.compiled.events.mixtures import COLUMNS, averages
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.events.shares import share_solver
from epiforge.runtime.compiled.events.sliding import sliding
from epiforge.runtime.compiled.kernel import Block, Kernel, called
from epiforge.runtime.compiled.primitives import scratch
from epiforge.runtime.compiled.system import System, inner


def averaged_definitions(system: System) -> Kernel:
    N = system.states
    FORCING = system.layouts.forcing.size
    SWITCHES = system.layouts.levels.switches
    DUE = system.layouts.levels.size
    MIXTURE = SWITCHES * COLUMNS
    FIRST_SWITCH = system.layouts.forcing.first_switch
    observe = inner(system.module, "observe")
    settle_levels = system.built(sliding).built(restart).settle_levels
    find_leaders = system.built(leader_finder)
    solve_shares = system.built(share_solver)
    average, find_curved = averages(system, observe, system.size("definitions"))

    @called
    def definitions(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        """As the kernel `observe`, but under the mixture that holds the state on its thresholds."""
        regime = scratch(x, FORCING)
        mixture = scratch(x, MIXTURE)
        # The states do not say which switches were sliding. So each is set to a half, and `settle_levels` keeps
        # those that do slide.
        copy(regime, forcing, FORCING)
        for k in range(SWITCHES):
            regime[FIRST_SWITCH + k] += -0.5 if forcing[FIRST_SWITCH + k] > 0.0 else 0.5
        settle_levels(t, x, regime, const, scratch(x, DUE), True)
        if not find_leaders(t, x, regime, const, mixture):
            observe(t, x, forcing, const, out)
            return
        solve_shares(t, x, regime, const, mixture, scratch(x, N))
        average(t, x, regime, const, mixture, out)
        while find_curved(t, x, regime, const, mixture, out):
            average(t, x, regime, const, mixture, out)

    return definitions
