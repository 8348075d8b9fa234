"""The backward half of a sweep: the exact gradient of the discrete cost, from the tape.

Constraints enter as weights on their excesses, so nothing here knows how their multipliers are found.
"""

from __future__ import annotations

from typing import Any

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill, weigh
from epiforge.runtime.compiled.control.forward import (
    ADVANCE,
    CLOSES,
    EVENT,
    FLIP,
    KIND,
    LEVELS,
    NODE,
    OPENS,
    ROW,
    STEP,
    TIME,
    state_column,
)
from epiforge.runtime.compiled.control.runge_kutta import LENGTH, Scheme, steering
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.system import System, inner, loop

_NUDGE = 1e-6  # of a row's length, for derivatives in time at a flip


def pull_back(system: System, name: str) -> Kernel:
    """Adds, to z, the gradient of a kernel's weighted outputs."""
    gradient, (forcing_at, credit) = inner(system.module, name), system.built(steering)
    N, BOTH = system.states, system.states + system.size("controls")

    @called
    def pull(
        t: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, weights: Block, z: Block
    ) -> None:
        slopes = scratch(x, BOTH)
        s = forcing_at(t, row, pair, forcing)
        gradient(t, x, forcing, const, weights, slopes)
        weigh(z, (1.0, 1.0), (z, slopes), N)
        credit(s, view(slopes, N), z)

    return pull if hasattr(system.module, name) else _nothing


@inlined
def _nothing(
    t: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, weights: Block, z: Block
) -> None:
    pass


@inlined
def _dot(a: Block, b: Block, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


def _saltation(system: System) -> Kernel:
    """When the state flips a switch, a change in the state moves the time of the flip, and the costate jumps."""
    N, SWITCHES, rhs, levels = system.states, system.size("switches"), system.rhs, inner(system.module, "levels")
    GAPS = SWITCHES + len(system.module.TRIGGERS)
    DUE, pull, forcing_at = GAPS + SWITCHES, pull_back(system, "gap_gradient"), system.built(steering).forcing_at

    @called
    def jump(
        t: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, switch: int, later: float, z: Block
    ) -> None:
        """`later` is what a delay of the flip by unit time saves after it: H there, less the drift of any events."""
        slope, earlier, weights = scratch(x, N), scratch(x, N), scratch(x, SWITCHES)
        now, before, nudge = scratch(x, DUE), scratch(x, DUE), _NUDGE * row[LENGTH]
        forcing_at(t, row, pair, forcing)
        rhs(t, x, forcing, const, slope)
        levels(t, x, forcing, const, now)
        weigh(earlier, (1.0, -nudge), (x, slope), N)
        forcing_at(t - nudge, row, pair, forcing)
        levels(t - nudge, earlier, forcing, const, before)
        fill(weights, 0.0, SWITCHES)
        speed = (now[GAPS + switch] - before[GAPS + switch]) / nudge
        weights[switch] = (later - _dot(z, slope, N)) / speed if speed else 0.0
        pull(t, x, row, pair, forcing, const, weights, z)

    return jump


def backward_pass(system: System, method: Any) -> Kernel:
    scheme: Scheme = system.built(method)
    retreat, forcing_at, module, rhs, jump = (
        scheme.retreat,
        system.built(steering).forcing_at,
        system.module,
        system.rhs,
        system.jump,
    )
    from_end, from_caps, from_event = (
        system.built(pull_back, n) for n in ("transversality", "caps_gradient", "jump_gradient")
    )
    at_flip, curvature = _saltation(system), inner(module, "curvature")
    N, M, FORCING, SIGNALS, STATE = (
        system.states,
        system.size("controls"),
        system.size("forcing"),
        system.signals,
        state_column(system),
    )
    CAPS, COST, HELD, Z, PAIR = system.size("caps"), len(module.STATES), FORCING - SIGNALS, N + 2 * M, 2 * M
    CAPPED, SWITCHED, FLIPS = CAPS > 0, HELD > 1, hasattr(module, "gap_gradient")

    @called
    def drift(t: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, z: Block) -> float:
        """costate . d(jump)/dt"""
        change, nudge, total = scratch(x, N), _NUDGE * row[LENGTH], 0.0
        fill(change, 0.0, N)
        for sign in -1.0, 1.0:
            forcing_at(t + sign * nudge, row, pair, forcing)
            jump(t + sign * nudge, x, forcing, const, change)
            total += sign * _dot(z, change, N)
        return float(total / (2.0 * nudge))

    @loop("the backward sweep")
    def backward(
        grid: Any,
        nodes: Any,
        constants: Any,
        tape: Any,
        cap_weights: Any,
        end_weights: Any,
        costates: Any,
        gradient: Any,
        bends: Any,
    ) -> None:
        """`tape` is cut to its entries and its last row. `bends` receives d2H/du2, integrated as the gradient is."""
        z, forcing, spare, const = scratch(0.0, Z), scratch(0.0, FORCING), scratch(0.0, Z), view(constants, 0)
        width, last, later = tape.shape[1], len(tape) - 1, 0.0
        fill(view(gradient, 0), 0.0, gradient.size)
        fill(view(bends, 0), 0.0, bends.size)
        fill(z, 0.0, N)
        z[COST] = 1.0
        for e in range(last, -1, -1):
            entry = view(tape, e * width)
            t, h, k, x = entry[TIME], entry[STEP], int(entry[ROW]), view(entry, STATE)
            row = view(grid, k * grid.shape[1])
            first = int(entry[NODE]) * M
            pair = view(nodes, first)
            copy(view(forcing, SIGNALS), view(entry, LEVELS), HELD)
            copy(view(z, N), view(gradient, first), PAIR)
            if e == last:
                from_end(t, x, row, pair, forcing, const, view(end_weights, 0), z)
            elif entry[KIND] == ADVANCE:
                if CAPPED and entry[CLOSES]:
                    from_caps(
                        t + h, view(x, width), row, pair, forcing, const, view(cap_weights, (2 * k + 1) * CAPS), z
                    )
                retreat(t, h, x, row, pair, forcing, const, view(x, N), z)
                if CAPPED and entry[OPENS]:
                    from_caps(t, x, row, pair, forcing, const, view(cap_weights, 2 * k * CAPS), z)
                s = forcing_at(t + 0.5 * h, row, pair, forcing)
                curvature(t + 0.5 * h, x, forcing, const, z, spare)
                weigh(view(bends, first), (1.0, h * (1.0 - s)), (view(bends, first), spare), M)
                weigh(view(bends, first + M), (1.0, h * s), (view(bends, first + M), spare), M)
                if FLIPS:
                    forcing_at(t, row, pair, forcing)
                    rhs(t, x, forcing, const, spare)
                    later = _dot(z, spare, N)
            elif SWITCHED:
                if entry[KIND] == EVENT:
                    later -= drift(t, x, row, pair, forcing, const, z) if FLIPS else 0.0
                    copy(spare, z, N)
                    fill(z, 0.0, COST)
                    from_event(t, x, row, pair, forcing, const, spare, z)
                elif FLIPS:
                    at_flip(t, x, row, pair, forcing, const, int(entry[KIND] - FLIP), later, z)
            copy(view(gradient, first), view(z, N), PAIR)
            copy(view(costates, e * N), z, N)

    return backward
