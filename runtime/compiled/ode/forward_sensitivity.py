"""A model with its sensitivity equations in one direction, as a system for the ordinary integrator.

The states are x, then x + s, where s is the derivative of x. Carrying the sum makes the step control weigh the error
of s against the size of x, so a derivative that is 0 up to rounding cannot stall a run. The constants are followed by
their derivatives, and the caller supplies both in full.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.arithmetic.vector_ops import (
    copy,
    fill,
    in_dual,
    store_slopes,
    value_of,
    weigh,
    with_slopes,
)
from epiforge.runtime.compiled.kernel import Block, Real, called, inlined
from epiforge.runtime.compiled.primitives import allocate, release, scratch, view
from epiforge.runtime.compiled.system import System, inner


def with_sensitivities(system: System) -> System:
    """Its events need dual numbers, so with events it runs without lanes."""
    N, CONST, FORCING = system.states, system.const, system.size("forcing")
    own_rhs, own_jacobian, own_jump = system.rhs, system.jacobian, system.jump
    sensitivity = inner(system.module, "sensitivity")

    @inlined
    def constants(const: Block) -> None:
        """They come complete."""

    @called
    def rhs(t: Real, x: Block, forcing: Block, const: Block, out: Block) -> None:
        s, ds = scratch(x, N), scratch(x, N)
        weigh(s, (1.0, -1.0), (view(x, N), x), N)
        own_rhs(t, x, forcing, const, out)
        sensitivity(t, x, forcing, const, s, view(const, CONST), ds)
        weigh(view(out, N), (1.0, 1.0), (out, ds), N)

    @called
    def seeded(x: Block, forcing: Block, const: Block) -> Block:
        """The state, the forcing and the constants as duals, in a block to release."""
        duals, slopes = allocate(in_dual(0.0, 0), N + FORCING + CONST), scratch(0.0, WIDTH)
        fill(slopes, 0.0, WIDTH)
        for i in range(N):
            slopes[0] = x[N + i] - x[i]
            duals[i] = with_slopes(x[i], slopes)
        copy(view(duals, N), forcing, FORCING)
        for i in range(CONST):
            slopes[0] = const[CONST + i]
            duals[N + FORCING + i] = with_slopes(const[i], slopes)
        return duals

    @called
    def jacobian(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        """J on the diagonal, and its derivative in the direction below. A Rosenbrock method needs that block too."""
        duals, slopes = seeded(x, forcing, const), scratch(0.0, WIDTH)
        matrix = allocate(duals, N * N)
        own_jacobian(in_dual(t, -1), duals, view(duals, N), view(duals, N + FORCING), matrix)
        for i in range(N):
            upper, lower = view(out, 2 * N * i), view(out, 2 * N * (N + i))
            for j in range(N):
                store_slopes(slopes, matrix[i * N + j])
                upper[j] = lower[N + j] = value_of(matrix[i * N + j])
                upper[N + j], lower[j] = 0.0, slopes[0]
        release(matrix)
        release(duals)

    @called
    def jump(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        """Right for an event whose time does not move with the direction."""
        duals, slopes = seeded(x, forcing, const), scratch(0.0, WIDTH)
        change = scratch(duals, N)
        fill(change, 0.0, N)
        own_jump(in_dual(t, -1), duals, view(duals, N), view(duals, N + FORCING), change)
        for i in range(N):
            store_slopes(slopes, change[i])
            out[i], out[N + i] = value_of(change[i]), value_of(change[i]) + slopes[0]
        release(duals)

    return System(system.module, "sensitivities", 2 * N, 2 * CONST, 2 * CONST, constants, rhs, jacobian, jump)
