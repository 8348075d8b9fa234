"""Loads the values of one run, or of a run in each lane.

The runs of an ensemble share a `vector`, which holds the parameters, the initial states and the constant controls.
The entry `varying[k]` of that vector differs between the runs, and column k holds its value in each run.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.vector_ops import as_floats, copy, fill, load_lanes
from epiforge.runtime.compiled.kernel import Block, Kernel, Real, inlined
from epiforge.runtime.compiled.primitives import view
from epiforge.runtime.compiled.system import System
from epiforge.runtime.support.arrays import Positions


def loader(system: System, WIDTH: int) -> Kernel:
    N = system.states
    PARAMETERS = system.parameters
    CONTROLS = system.size("controls")
    FIRST_CONTROL = PARAMETERS + N
    FORCING = system.layouts.forcing.size
    constants = system.constants

    @inlined
    def load(
        vector: Block,
        varying: Block,
        varying_count: int,
        columns: Block,
        run_count: int,
        run: int,
        const: Block,
        x: Block,
        forcing: Block,
    ) -> None:
        """Fills `const`, `x` and `forcing` for WIDTH runs from the given one on. Lanes past the last run repeat it.

        `columns` has the shape (varying_count, run_count).
        """
        copy(const, vector, PARAMETERS)
        copy(x, view(vector, PARAMETERS), N)
        fill(forcing, 0.0, FORCING)
        copy(forcing, view(vector, FIRST_CONTROL), CONTROLS)
        for k in range(varying_count):
            i = varying[k]
            if i < PARAMETERS:
                target = view(const, i)
            elif i < FIRST_CONTROL:
                target = view(x, i - PARAMETERS)
            else:
                target = view(forcing, i - FIRST_CONTROL)
            for lane in range(WIDTH):
                as_floats(target)[lane] = columns[k * run_count + min(run + lane, run_count - 1)]
        constants(const)

    return load


@inlined
def place_columns(
    zero: Real, given: Block, PARAMETERS: int, CONST: int, varying: Positions, addresses: Positions, run: int, runs: int
) -> Real:
    """Writes the varying entries of the runs from `run` on into `given`, which is: constants | states | forcing.

    The columns are read in place, at their `addresses`, and only below the run number `runs`. Returns 0 in the lanes
    where all the values are finite, and NaN in the others. `zero` gives the type of that result.
    """
    flaw = zero
    for k in range(len(varying)):
        i = view(varying, k)[0]
        value = load_lanes(zero, view(addresses, k)[0], run, runs)
        given[i if i < PARAMETERS else i - PARAMETERS + CONST] = value
        flaw = flaw + 0.0 * value
    return flaw
