"""The loop that evaluates definitions, controls and inputs along finished runs.

Averaging over the sides of a threshold takes long to compile, and few runs need it. So the plain loop goes first, and
reports whether any state is near a threshold.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, rk_update
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, Kernel, called
from epiforge.runtime.compiled.load_run import loader
from epiforge.runtime.compiled.ode.arguments import Outputs, RunArrays
from epiforge.runtime.compiled.primitives import allocate, release, scratch, view
from epiforge.runtime.compiled.system import System, inner, loop
from epiforge.runtime.support.arrays import Array

_LOOK_AHEAD = 1e6  # instants: a state that slides is far nearer than this to its threshold, and few others are


def _flip_ahead(system: System) -> Kernel:
    N = system.states
    FIRST_SWITCH = system.layouts.forcing.first_switch
    SWITCHES = system.layouts.levels.switches
    DUE = system.layouts.levels.size
    HAS_SIGNALS = system.signals > 0
    rhs = system.rhs
    levels = inner(system.module, "levels")
    signals_at = system.built(restart).signals_at

    @called
    def flip_ahead(t: float, h: float, x: Block, forcing: Block, const: Block, piece: Block, varying: bool) -> bool:
        """Whether a switch would flip within the time h. The signals in `forcing` are left at t + h."""
        ahead = scratch(x, N)
        due = scratch(x, DUE)
        rhs(t, x, forcing, const, ahead)
        rk_update(ahead, x, h, (1.0,), (ahead,), N)
        if HAS_SIGNALS and varying:
            signals_at(t + h, piece, forcing)
        levels(t + h, ahead, forcing, const, due)
        flips = False
        for k in range(SWITCHES):
            flips |= due[k] != forcing[FIRST_SWITCH + k]
        return flips

    return flip_ahead


def observer(system: System, averages_sides: bool) -> Kernel:
    """Builds the loop. With `averages_sides`, it averages a definition over the sides along which the state slides."""
    load = system.built(loader, 1)
    observe = inner(system.module, "observe")
    if averages_sides:
        from epiforge.runtime.compiled.events.averaged_definitions import averaged_definitions

        observe = system.built(averaged_definitions)
    flip_ahead = system.built(_flip_ahead)
    signals_at = system.built(restart).signals_at
    load_piece = system.built(restart).load_piece
    settle_levels = system.built(restart).settle_levels
    N = system.states
    CONST = system.const
    FORCING = system.layouts.forcing.size
    PIECE = system.layouts.piece.size
    SIGNALS = system.signals
    SWITCHES = system.layouts.levels.switches
    DEFINITIONS = system.size("definitions")
    OBSERVED = DEFINITIONS + SIGNALS
    FIRST_CONSTANT = system.layouts.piece.first_constant
    DUE = system.layouts.levels.size
    MAY_SLIDE = system.size("instant") > 0 and DEFINITIONS > 0
    INSTANT = system.layouts.forcing.instant

    @loop("the definitions")
    def observe_all(runs: RunArrays, states: Array, instant: float, outputs: Outputs) -> bool:
        """Evaluates the kept definitions, controls and inputs along `states`, which is (states, runs, times).

        The output times need no infinity at their end here. Returns whether any state is near a threshold.
        """
        vector, varying, columns, knots, cubics = runs
        times = outputs.times
        kept = outputs.kept
        x = scratch(0.0, N)
        forcing = scratch(0.0, FORCING)
        piece = scratch(0.0, PIECE)
        due = scratch(0.0, DUE)
        const = allocate(0.0, CONST)
        values = allocate(0.0, OBSERVED)
        run_count = columns.shape[1]
        near_a_threshold = False
        for run in range(run_count):
            load(view(vector, 0), view(varying, 0), len(varying), view(columns, 0), run_count, run, const, x, forcing)
            copy(view(piece, FIRST_CONSTANT), forcing, SIGNALS)
            if MAY_SLIDE:
                forcing[INSTANT] = instant
            piece_number = 0.0
            for j in range(len(times)):
                t = times[j]
                for i in range(N):
                    x[i] = states[i, run, j]
                if SIGNALS and cubics.size:
                    piece_number = load_piece(t + instant, piece_number, view(knots, 0), view(cubics, 0), piece, True)
                    signals_at(t, piece, forcing)
                if SWITCHES:
                    settle_levels(t, x, forcing, const, due, True)
                observe(t, x, forcing, const, values)
                copy(view(values, DEFINITIONS), forcing, SIGNALS)
                for k in range(len(kept)):
                    # The product makes the value NaN for a run that failed.
                    outputs.values[k, outputs.first_row + run, j] = values[kept[k]] + 0.0 * x[0]
                if MAY_SLIDE and not near_a_threshold:
                    near_a_threshold = flip_ahead(t, _LOOK_AHEAD * instant, x, forcing, const, piece, cubics.size > 0)
        release(const)
        release(values)
        return near_a_threshold

    return observe_all
