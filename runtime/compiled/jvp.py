"""Exact Jacobian-vector products of any kernel, by running it on dual numbers."""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.arithmetic.vector_ops import in_dual, store_slopes, with_slopes
from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.primitives import allocate, release, view
from epiforge.runtime.compiled.system import System, inner, loop
from epiforge.runtime.support.arrays import Array

_NO_DIRECTION = -1


def differentiator(system: System, name: str) -> Kernel:
    """Builds the loop that differentiates the named kernel, which must take (t, state, forcing, const, out)."""
    kernel = inner(system.module, name)
    constants = system.constants
    PARAMETERS = system.parameters
    CONST = system.const
    FIRST_STATE = PARAMETERS
    FIRST_FORCING = PARAMETERS + system.states

    @loop("exact derivatives")
    def slopes_of(t: float, values: Array, seeds: Array, out: Array) -> None:
        """Writes the derivatives of the kernel's outputs along WIDTH directions.

        values  The parameters, then the state, then the forcing.
        seeds   (values, WIDTH): each column is a direction.
        out     (outputs, WIDTH): the Jacobian times the seeds.
        """
        zero = in_dual(0.0, _NO_DIRECTION)
        inputs = allocate(zero, len(values))
        const = allocate(zero, CONST)
        outputs = allocate(zero, len(out))
        for i in range(len(values)):
            inputs[i] = with_slopes(values[i], view(seeds, i * WIDTH))
            if i < PARAMETERS:
                const[i] = inputs[i]
        constants(const)
        kernel(t, view(inputs, FIRST_STATE), view(inputs, FIRST_FORCING), const, outputs)
        for i in range(len(out)):
            store_slopes(view(out, i * WIDTH), outputs[i])
        release(inputs)
        release(const)
        release(outputs)

    return slopes_of
