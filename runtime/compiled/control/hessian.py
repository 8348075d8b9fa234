"""The second derivatives of the discrete cost J, for Newton's method. `layout.py` defines the symbols and the arrays.

`riccati.py` needs two matrices for each entry of the tape, both by the variables (x, a, b) at the entry's start:

    the Jacobian    of the next state F[e](x, a, b);
    the Hessian     of p[e + 1] . F[e](x, a, b) plus the penalties within the entry, where the costate p is held fixed.

The Hessian is the derivative of the entry's adjoint. So one run of the entry forwards and backwards in dual numbers
gives both matrices, for as many variables as a dual number has slopes. The tape must hold no flips.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill, in_dual, store_slopes, value_of
from epiforge.runtime.compiled.control.adjoint import point_gradients
from epiforge.runtime.compiled.control.equations import interpolation
from epiforge.runtime.compiled.control.layout import ENTRY, STEP, Sizes
from epiforge.runtime.compiled.control.runge_kutta import rk4, sdirk4
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.system import System, inner, loop
from epiforge.runtime.support.arrays import Array

_NO_DIRECTION = -1  # for `in_dual`: a number whose slopes are all 0


def second_derivatives(system: System, stiff: bool) -> Kernel:
    scheme = system.built(sdirk4, True) if stiff else system.built(rk4)
    sizes = Sizes.of(system)
    N = sizes.states
    M = sizes.controls
    Z = sizes.gradient
    CAPS = sizes.caps
    COST = sizes.cost_position
    STATE_COLUMN = sizes.state_column
    SAVED_LEVELS = sizes.saved_levels
    ALL_STAGES = scheme.stages * N
    END_TERMS = 1 + system.size("final")
    END_VALUES = 2 * END_TERMS
    FORCING = system.layouts.forcing.size
    FIRST_LEVEL = system.layouts.forcing.first_switch
    HAS_CAPS = CAPS > 0
    HAS_EVENTS = system.layouts.levels.triggers > 0
    step = scheme.step
    adjoint_step = scheme.adjoint_step
    jump = system.jump
    endpoint = inner(system.module, "endpoint")
    set_signals = system.built(interpolation).set_signals
    add_end_gradient = system.built(point_gradients).at_end
    add_jump_gradient = system.built(point_gradients).of_jump
    add_cap_penalty = _cap_penalty_gradient(system)

    @loop("Newton's method")
    def linearise(
        grid: Array,
        nodes: Array,
        constants: Array,
        tape: Array,
        cap_terms: Array,
        end_terms: Array,
        costates: Array,
        jacobians: Array,
        hessians: Array,
    ) -> None:
        """Writes `jacobians` (E + 1, N, padded) and `hessians` (E + 1, N + 2 M, padded).

        `padded` is N + 2 M, rounded up to a multiple of WIDTH. `cap_terms` (2, steps, 2, caps) and `end_terms`
        (2, 1 + finals) hold the weights of the backward sweep, and then each weight's derivative by its excess.
        """
        dual = in_dual(0.0, _NO_DIRECTION)
        x = scratch(dual, Z)
        pair = view(x, N)  # the variables (x, a, b) form one block
        z = scratch(dual, Z)
        new = scratch(dual, N)
        forcing = scratch(dual, FORCING)
        work = scratch(dual, ALL_STAGES)
        end_values = scratch(dual, END_VALUES)
        const = view(constants, 0)
        padded = jacobians.shape[2]
        last = len(tape) - 1
        for e in range(last + 1):
            entry = view(tape, e * tape.shape[1])
            t = entry[ENTRY.time]
            h = entry[ENTRY.length]
            k = int(entry[ENTRY.row])
            row = view(grid, k * grid.shape[1])
            plain_pair = view(nodes, int(entry[ENTRY.node]) * M)
            weights = view(cap_terms, 2 * k * CAPS)
            stiffness = view(weights, cap_terms.size // 2)
            copy(view(forcing, FIRST_LEVEL), view(entry, ENTRY.levels), SAVED_LEVELS)
            for first_variable in range(0, Z, WIDTH):
                for i in range(Z):
                    value = entry[STATE_COLUMN + i] if i < N else plain_pair[i - N]
                    x[i] = in_dual(value, i - first_variable)
                fill(z, 0.0, Z)
                copy(z, view(costates, min(e + 1, last) * N), N)
                copy(new, x, N)
                set_signals(t, row, pair, forcing)
                if e == last:
                    endpoint(t, x, forcing, const, end_values)
                    _to_weights(end_values, view(end_terms, 0), view(end_terms, END_TERMS), END_TERMS)
                    add_end_gradient(t, x, row, pair, forcing, const, end_values, z)
                elif entry[ENTRY.kind] == STEP:
                    step(t, h, x, row, pair, forcing, const, work, new)
                    if HAS_CAPS:
                        end_weights = view(weights, CAPS)
                        add_cap_penalty(t + h, new, row, pair, forcing, const, end_weights, view(stiffness, CAPS), z)
                    adjoint_step(t, h, x, row, pair, forcing, const, work, z)
                    if HAS_CAPS:
                        add_cap_penalty(t, x, row, pair, forcing, const, weights, stiffness, z)
                elif HAS_EVENTS:
                    jump(t, x, forcing, const, new)
                    copy(work, z, N)
                    fill(z, 0.0, COST)
                    add_jump_gradient(t, x, row, pair, forcing, const, work, z)
                for i in range(Z):
                    store_slopes(view(hessians, (e * Z + i) * padded + first_variable), z[i])
                    if i < N:
                        store_slopes(view(jacobians, (e * N + i) * padded + first_variable), new[i])

    return linearise


def _cap_penalty_gradient(system: System) -> Kernel:
    CAPS = system.size("caps")
    CAP_VALUES = 2 * CAPS
    caps = inner(system.module, "caps")
    set_signals = system.built(interpolation).set_signals
    add_cap_gradient = system.built(point_gradients).of_caps

    @called
    def add_cap_penalty(
        t: float,
        x: Block,
        row: Block,
        pair: Block,
        forcing: Block,
        const: Block,
        weights: Block,
        stiffness: Block,
        z: Block,
    ) -> None:
        """Adds the gradient of the caps' penalties at one time to z."""
        values = scratch(x, CAP_VALUES)
        set_signals(t, row, pair, forcing)
        caps(t, x, forcing, const, values)
        _to_weights(values, weights, stiffness, CAPS)
        add_cap_gradient(t, x, row, pair, forcing, const, values, z)

    return add_cap_penalty


@inlined
def _to_weights(excesses: Block, weights: Block, stiffness: Block, count: int) -> None:
    """Replaces each excess by its weight, as a dual number whose slopes are the excess's times the stiffness."""
    for i in range(count):
        excesses[i] = weights[i] + stiffness[i] * (excesses[i] - value_of(excesses[i]))
