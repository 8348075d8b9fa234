"""The loop that evaluates R0's closed form for many runs."""

from __future__ import annotations

from typing import Any

from epiforge.runtime.compiled.arithmetic import simd_and_dual as numbers
from epiforge.runtime.compiled.arithmetic.vector_ops import anywhere, copy, fill, floats, in_lanes
from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.load_run import place_columns
from epiforge.runtime.compiled.primitives import allocate, inf, release, scratch, select, view
from epiforge.runtime.compiled.system import System, inner, loop


def closed_r0(system: System) -> Kernel:
    constants, r0, WIDTH = system.constants, inner(system.module, "r0"), numbers.WIDTH
    P, N, M, CONST = system.parameters, system.states, system.size("controls"), system.const
    SIZE = CONST + N + system.size("forcing")

    @loop("R0")
    def r0_all(vector: Any, varying: Any, addresses: Any, first: int, last: int, out: Any) -> bool:
        """NaN where the closed form does not hold, or a value is not finite. Says whether there is any such run."""
        zero = in_lanes(0.0)
        const, result, doubt = allocate(zero, SIZE), scratch(zero, 2), zero
        x, forcing = view(const, CONST), view(const, CONST + N)
        fill(const, 0.0, SIZE)
        copy(const, view(vector, 0), P)
        copy(x, view(vector, P), N + M)
        for run in range(first, last, WIDTH):
            check = place_columns(zero, const, P, CONST, varying, addresses, run, last)
            constants(const)
            r0(zero, x, forcing, const, result)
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
