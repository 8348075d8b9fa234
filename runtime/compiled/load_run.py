"""Loads the values of one run, or of a run in each lane."""

from __future__ import annotations

from typing import Any

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill, floats, lanes_at
from epiforge.runtime.compiled.kernel import Block, Kernel, Real, inlined
from epiforge.runtime.compiled.primitives import view
from epiforge.runtime.compiled.system import System


def loader(system: System, WIDTH: int) -> Kernel:
    P, N, M, FORCING = system.parameters, system.states, system.size("controls"), system.size("forcing")
    constants = system.constants

    @inlined
    def load(
        vector: Block,
        varying: Block,
        count: int,
        columns: Block,
        runs: int,
        run: int,
        const: Block,
        x: Block,
        forcing: Block,
    ) -> None:
        """`vector` is parameters, states and controls. Its `count` entries `varying` come from the rows of `columns`.

        Lanes past the last run repeat it.
        """
        copy(const, vector, P)
        copy(x, view(vector, P), N)
        fill(forcing, 0.0, FORCING)
        copy(forcing, view(vector, P + N), M)
        for k in range(count):
            i = varying[k]
            target = floats(view(const, i) if i < P else view(x, i - P) if i < P + N else view(forcing, i - P - N))
            for lane in range(WIDTH):
                target[lane] = columns[k * runs + min(run + lane, runs - 1)]
        constants(const)

    return load


@inlined
def place_columns(
    zero: Real, given: Block, P: int, CONST: int, varying: Any, addresses: Any, run: int, runs: int
) -> Real:
    """The same from columns that are read where they lie. `given` holds the constants, the states and the forcing.

    Returns 0 in the lanes where all the values are finite, and NaN in the others.
    """
    check = zero
    for k in range(len(varying)):
        i, value = view(varying, k)[0], lanes_at(check, view(addresses, k)[0], run, runs)
        given[i if i < P else i - P + CONST], check = value, check + 0.0 * value
    return check
