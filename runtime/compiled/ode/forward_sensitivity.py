"""A model with its sensitivity equations in one direction, as a system for the ordinary integrator.

The states are x, then x + s, where s is the derivative of x in that direction. Carrying the sum makes the step control
weigh the error of s against the size of x, so a derivative that is 0 up to rounding cannot stall a run.

The constants are the model's, then their derivatives. The caller supplies both in full.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.arithmetic.vector_ops import (
    copy,
    fill,
    in_dual,
    linear_combination,
    store_slopes,
    value_of,
    with_slopes,
)
from epiforge.runtime.compiled.kernel import Block, Kernel, Real, called, inlined
from epiforge.runtime.compiled.primitives import allocate, release, scratch, view
from epiforge.runtime.compiled.system import System, inner

_NO_DIRECTION = -1  # for a dual number whose slopes are all 0


@inlined
def _keep_constants(const: Block) -> None:
    """Does nothing, since the constants are given in full."""


def with_sensitivities(system: System) -> System:
    """The Jacobian and the events of this system need dual numbers, so a run that uses them cannot be in lanes."""
    return System(
        module=system.module,
        name="sensitivities",
        states=2 * system.states,
        parameters=2 * system.const,
        const=2 * system.const,
        constants=_keep_constants,
        rhs=_rhs(system),
        jacobian=_jacobian(system),
        jump=_jump(system),
    )


def _rhs(system: System) -> Kernel:
    N = system.states
    CONST = system.const
    model_rhs = system.rhs
    sensitivity = inner(system.module, "sensitivity")

    @called
    def rhs(t: Real, x: Block, forcing: Block, const: Block, out: Block) -> None:
        s = scratch(x, N)
        rate_of_s = scratch(x, N)
        linear_combination(s, (1.0, -1.0), (view(x, N), x), N)
        model_rhs(t, x, forcing, const, out)
        sensitivity(t, x, forcing, const, s, view(const, CONST), rate_of_s)
        linear_combination(view(out, N), (1.0, 1.0), (out, rate_of_s), N)

    return rhs


def _dual_seeder(system: System) -> Kernel:
    N = system.states
    CONST = system.const
    FORCING = system.layouts.forcing.size

    @called
    def seed_duals(x: Block, forcing: Block, const: Block) -> Block:
        """The model's state | forcing | constants as dual numbers, with their derivatives as the first slope.

        The caller must release the block.
        """
        duals = allocate(in_dual(0.0, _NO_DIRECTION), N + FORCING + CONST)
        slopes = scratch(0.0, WIDTH)
        fill(slopes, 0.0, WIDTH)
        for i in range(N):
            slopes[0] = x[N + i] - x[i]
            duals[i] = with_slopes(x[i], slopes)
        copy(view(duals, N), forcing, FORCING)
        for i in range(CONST):
            slopes[0] = const[CONST + i]
            duals[N + FORCING + i] = with_slopes(const[i], slopes)
        return duals

    return seed_duals


def _jacobian(system: System) -> Kernel:
    N = system.states
    FORCING = system.layouts.forcing.size
    model_jacobian = system.jacobian
    seed_duals = system.built(_dual_seeder)

    @called
    def jacobian(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        """Writes [[J, 0], [J', J]], where J is the model's Jacobian and J' is its derivative in the direction.

        A Rosenbrock method loses its order without the exact Jacobian, so J' cannot be left out.
        """
        duals = seed_duals(x, forcing, const)
        slopes = scratch(0.0, WIDTH)
        matrix = allocate(duals, N * N)
        model_jacobian(in_dual(t, _NO_DIRECTION), duals, view(duals, N), view(duals, N + FORCING), matrix)
        for i in range(N):
            upper_row = view(out, 2 * N * i)
            lower_row = view(out, 2 * N * (N + i))
            for j in range(N):
                entry = matrix[i * N + j]
                store_slopes(slopes, entry)
                upper_row[j] = value_of(entry)
                upper_row[N + j] = 0.0
                lower_row[j] = slopes[0]
                lower_row[N + j] = value_of(entry)
        release(matrix)
        release(duals)

    return jacobian


def _jump(system: System) -> Kernel:
    N = system.states
    FORCING = system.layouts.forcing.size
    model_jump = system.jump
    seed_duals = system.built(_dual_seeder)

    @called
    def jump(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        """Writes the states after an event. That is right only if the event's time does not move with the direction."""
        duals = seed_duals(x, forcing, const)
        slopes = scratch(0.0, WIDTH)
        after = scratch(duals, N)
        fill(after, 0.0, N)
        model_jump(in_dual(t, _NO_DIRECTION), duals, view(duals, N), view(duals, N + FORCING), after)
        for i in range(N):
            store_slopes(slopes, after[i])
            out[i] = value_of(after[i])
            out[N + i] = value_of(after[i]) + slopes[0]
        release(duals)

    return jump
