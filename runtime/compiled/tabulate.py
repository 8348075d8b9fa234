"""Loops that evaluate kernels for many runs: definitions along trajectories, and R0 from its closed form."""

from __future__ import annotations

from typing import Any

from epiforge.runtime.compiled import numbers
from epiforge.runtime.compiled.blocks import anywhere, copy, fill, floats, in_lanes
from epiforge.runtime.compiled.integrate import INSTANT
from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.primitives import allocate, inf, release, scratch, select, view
from epiforge.runtime.compiled.restart import piece_size, restart
from epiforge.runtime.compiled.runs import loader, place_columns
from epiforge.runtime.compiled.system import System, inner, loop


def observer(system: System) -> Kernel:
    load, observe = system.built(loader, 1), inner(system.module, "observe")
    signals_at, next_piece, settle, *_ = system.built(restart)
    N, CONST, DRIVE, PIECE, SIGNALS = (
        system.states,
        system.const,
        system.size("drive"),
        piece_size(system),
        system.signals,
    )
    DEFINITIONS, FIXED, SWITCHES = system.size("definitions"), 1 + 4 * SIGNALS, system.size("switches")
    OBSERVED, DUE = DEFINITIONS + SIGNALS, 2 * SWITCHES + len(system.module.TRIGGERS)

    @loop("the definitions")
    def observe_all(
        vector: Any, varying: Any, columns: Any, knots: Any, cubics: Any, times: Any, states: Any, kept: Any, out: Any
    ) -> None:
        """From states (states, runs, times), the `kept` ones of the definitions, controls and inputs."""
        x, drive, piece, due = scratch(0.0, N), scratch(0.0, DRIVE), scratch(0.0, PIECE), scratch(0.0, DUE)
        const, values = allocate(0.0, CONST), allocate(0.0, OBSERVED)
        runs, instant = columns.shape[1], INSTANT * (abs(times[0]) + abs(times[-1]))
        for run in range(runs):
            load(view(vector, 0), view(varying, 0), len(varying), view(columns, 0), runs, run, const, x, drive)
            copy(view(piece, FIXED), drive, SIGNALS)
            number = 0.0
            for j in range(len(times)):
                t = times[j]
                for i in range(N):
                    x[i] = states[i, run, j]
                if cubics.size:
                    number = next_piece(t + instant, number, view(knots, 0), view(cubics, 0), piece, True)
                    signals_at(t, piece, drive)
                if SWITCHES:
                    settle(t, x, drive, const, due, True)
                observe(t, x, drive, const, values)
                copy(view(values, DEFINITIONS), drive, SIGNALS)
                for k in range(len(kept)):
                    out[k, run, j] = values[kept[k]] + 0.0 * x[0]  # NaN for a run that failed
        release(const)
        release(values)

    return observe_all


def closed_r0(system: System) -> Kernel:
    constants, r0, WIDTH = system.constants, inner(system.module, "r0"), numbers.WIDTH
    P, N, M, CONST = system.parameters, system.states, system.size("controls"), system.const
    SIZE = CONST + N + system.size("drive")

    @loop("R0")
    def r0_all(vector: Any, varying: Any, addresses: Any, first: int, last: int, out: Any) -> bool:
        """NaN where the closed form does not hold, or a value is not finite. Says whether there is any such run."""
        zero = in_lanes(0.0)
        const, result, doubt = allocate(zero, SIZE), scratch(zero, 2), zero
        x, drive = view(const, CONST), view(const, CONST + N)
        fill(const, 0.0, SIZE)
        copy(const, view(vector, 0), P)
        copy(x, view(vector, P), N + M)
        for run in range(first, last, WIDTH):
            check = place_columns(zero, const, P, CONST, varying, addresses, run, last)
            constants(const)
            r0(zero, x, drive, const, result)
            result[0] = select(result[1], result[0] + check, inf - inf)
            if run + WIDTH <= last:
                copy(view(out, run), floats(result), WIDTH)
                doubt = doubt + 0.0 * result[0]
            else:
                copy(view(out, run), floats(result), last - run)
                for k in range(run, last):
                    doubt = doubt + 0.0 * out[k]
        release(const)
        return bool(anywhere(doubt != 0.0))

    return r0_all
