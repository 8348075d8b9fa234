"""The loop that evaluates R0's closed form for many runs, with a run in each lane."""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.arithmetic.vector_ops import anywhere, as_floats, copy, fill, in_lanes
from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.load_run import place_columns
from epiforge.runtime.compiled.primitives import allocate, inf, release, scratch, select, view
from epiforge.runtime.compiled.system import System, inner, loop
from epiforge.runtime.support.arrays import Array, Positions

# The kernel `r0` writes R0, and then 1 if its closed form holds at these values.
_R0 = 0
_HOLDS = 1
_RESULT_SIZE = 2


def closed_form_r0_loop(system: System) -> Kernel:
    constants = system.constants
    r0 = inner(system.module, "r0")
    PARAMETERS = system.parameters
    STATES = system.states
    CONTROLS = system.size("controls")
    # One block holds the constants, then the state, then the forcing, which starts with the controls.
    FIRST_STATE = system.const
    FIRST_FORCING = FIRST_STATE + STATES
    BLOCK_SIZE = FIRST_FORCING + system.layouts.forcing.size

    @loop("R0")
    def r0_all(vector: Array, varying: Positions, addresses: Positions, first: int, last: int, out: Array) -> bool:
        """Writes R0 to out[first:last], and returns whether any of those results is not finite.

        The first three arguments are those of `runs.InPlace`. A run gets NaN where the closed form does not hold, or
        where one of its values is not finite.
        """
        zero = in_lanes(0.0)
        const = allocate(zero, BLOCK_SIZE)
        result = scratch(zero, _RESULT_SIZE)
        state = view(const, FIRST_STATE)
        forcing = view(const, FIRST_FORCING)
        fill(const, 0.0, BLOCK_SIZE)
        copy(const, view(vector, 0), PARAMETERS)
        copy(state, view(vector, PARAMETERS), STATES + CONTROLS)

        # 0 times a number is NaN unless the number is finite. So this sum finds a bad result without a branch.
        result_check = zero
        for run in range(first, last, WIDTH):
            value_check = place_columns(zero, const, PARAMETERS, FIRST_STATE, varying, addresses, run, last)
            constants(const)
            r0(zero, state, forcing, const, result)
            result[_R0] = select(result[_HOLDS], result[_R0] + value_check, inf - inf)
            if run + WIDTH <= last:
                copy(view(out, run), as_floats(result), WIDTH)
                result_check = result_check + 0.0 * result[_R0]
            else:
                # The lanes beyond the last run mean nothing, so they are neither stored nor checked.
                copy(view(out, run), as_floats(result), last - run)
                for k in range(run, last):
                    result_check = result_check + 0.0 * out[k]
        release(const)
        return bool(anywhere(result_check != 0.0))

    return r0_all
