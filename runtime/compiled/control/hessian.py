"""Second derivatives of the discrete cost, for Newton's method."""

from __future__ import annotations

from typing import Any

from epiforge.runtime.compiled.arithmetic import simd_and_dual as numbers
from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill, in_dual, store_slopes, value_of
from epiforge.runtime.compiled.control.adjoint import pull_back
from epiforge.runtime.compiled.control.forward import (
    ADVANCE,
    KIND,
    LEVELS,
    NODE,
    ROW,
    STEP,
    TIME,
    state_column,
)
from epiforge.runtime.compiled.control.runge_kutta import rk4, sdirk4, steering
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.system import System, inner, loop


def second_order(system: System, stiff: bool) -> Kernel:
    """Runs each entry forwards and back in dual numbers, which differentiates the step and its adjoint at once."""
    advance, retreat, stages = system.built(sdirk4, True) if stiff else system.built(rk4)
    module, forcing_at, jump = system.module, system.built(steering).forcing_at, system.jump
    from_end, from_caps, from_event = (
        system.built(pull_back, n) for n in ("transversality", "caps_gradient", "jump_gradient")
    )
    caps, endpoint = inner(module, "caps"), inner(module, "endpoint")
    N, M, FORCING, SIGNALS, STATE = (
        system.states,
        system.size("controls"),
        system.size("forcing"),
        system.signals,
        state_column(system),
    )
    CAPS, ENDS, HELD, Z, STAGES = (
        system.size("caps"),
        1 + system.size("final"),
        FORCING - SIGNALS,
        N + 2 * M,
        stages * N,
    )
    COST = len(module.STATES)
    VALUES, WIDTH, CAPPED, EVENTS = 2 * max(CAPS, ENDS), numbers.WIDTH, CAPS > 0, len(module.TRIGGERS) > 0

    @inlined
    def vary(values: Block, weights: Block, stiffness: Block, count: int) -> None:
        """Turns excesses into their weights, each of which grows with its excess at the given rate."""
        for i in range(count):
            values[i] = weights[i] + stiffness[i] * (values[i] - value_of(values[i]))

    @called
    def add_caps(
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
        values = scratch(x, VALUES)
        forcing_at(t, row, pair, forcing)
        caps(t, x, forcing, const, values)
        vary(values, weights, stiffness, CAPS)
        from_caps(t, x, row, pair, forcing, const, values, z)

    @loop("Newton's method")
    def linearise(
        grid: Any,
        nodes: Any,
        constants: Any,
        tape: Any,
        cap_terms: Any,
        end_terms: Any,
        costates: Any,
        maps: Any,
        hessians: Any,
    ) -> None:
        """For each entry, by (state, a, b): the Jacobian of the next state, and the Hessian of costate . it.

        Each `terms` holds weights and then their stiffnesses. The last axis of the results is padded to whole lanes.
        """
        like = in_dual(0.0, -1)
        start, z, new, forcing = scratch(like, Z), scratch(like, Z), scratch(like, N), scratch(like, FORCING)
        inside, values, pair = scratch(like, STAGES), scratch(like, VALUES), view(start, N)
        const, width, padded, last = view(constants, 0), tape.shape[1], maps.shape[2], len(tape) - 1
        for e in range(last + 1):
            entry = view(tape, e * width)
            t, h, k = entry[TIME], entry[STEP], int(entry[ROW])
            row = view(grid, k * grid.shape[1])
            weights, stiffness = view(cap_terms, 2 * k * CAPS), view(cap_terms, cap_terms.size // 2 + 2 * k * CAPS)
            copy(view(forcing, SIGNALS), view(entry, LEVELS), HELD)
            for offset in range(0, Z, WIDTH):
                for i in range(Z):
                    value = entry[STATE + i] if i < N else view(nodes, int(entry[NODE]) * M)[i - N]
                    start[i] = in_dual(value, i - offset)
                fill(z, 0.0, Z)
                copy(z, view(costates, min(e + 1, last) * N), N)
                copy(new, start, N)
                forcing_at(t, row, pair, forcing)
                if e == last:
                    endpoint(t, start, forcing, const, values)
                    vary(values, view(end_terms, 0), view(end_terms, ENDS), ENDS)
                    from_end(t, start, row, pair, forcing, const, values, z)
                elif entry[KIND] == ADVANCE:
                    advance(t, h, start, row, pair, forcing, const, inside, new)
                    if CAPPED:
                        add_caps(t + h, new, row, pair, forcing, const, view(weights, CAPS), view(stiffness, CAPS), z)
                    retreat(t, h, start, row, pair, forcing, const, inside, z)
                    if CAPPED:
                        add_caps(t, start, row, pair, forcing, const, weights, stiffness, z)
                elif EVENTS:
                    jump(t, start, forcing, const, new)
                    copy(inside, z, N)
                    fill(z, 0.0, COST)
                    from_event(t, start, row, pair, forcing, const, inside, z)
                for i in range(Z):
                    store_slopes(view(hessians, (e * Z + i) * padded + offset), z[i])
                    if i < N:
                        store_slopes(view(maps, (e * N + i) * padded + offset), new[i])

    return linearise
