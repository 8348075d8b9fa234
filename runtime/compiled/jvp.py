"""Exact directional derivatives of any kernel, by running it on dual numbers."""

from __future__ import annotations

from typing import Any

from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.arithmetic.vector_ops import in_dual, store_slopes, with_slopes
from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.primitives import allocate, release, view
from epiforge.runtime.compiled.system import System, inner, loop


def differentiator(system: System, name: str) -> Kernel:
    kernel, constants = inner(system.module, name), system.constants
    P, N, CONST = system.parameters, system.states, system.const

    @loop("exact derivatives")
    def slopes_of(t: float, values: Any, seeds: Any, out: Any) -> None:
        """`values` is the parameters, the state and the forcing. `seeds` and `out` have eight directions to a row."""
        zero = in_dual(0.0, -1)
        given, const, result = allocate(zero, len(values)), allocate(zero, CONST), allocate(zero, len(out))
        for i in range(len(values)):
            given[i] = with_slopes(values[i], view(seeds, i * WIDTH))
            if i < P:
                const[i] = given[i]
        constants(const)
        kernel(t, view(given, P), view(given, P + N), const, result)
        for i in range(len(out)):
            store_slopes(view(out, i * WIDTH), result[i])
        release(given)
        release(const)
        release(result)

    return slopes_of
