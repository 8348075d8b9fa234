"""The forward half of a sweep: integrates on the grid, and writes a tape for the backward half.

A row of the tape is an entry: a step, an event, or the moment at which the state flipped a switch. It holds the
columns below, the levels in force, and the state at the entry's start followed by any stages. A last row holds the end.
"""

from __future__ import annotations

from typing import Any

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill
from epiforge.runtime.compiled.control.runge_kutta import BEGIN, INTERVAL, LENGTH, Scheme, steering
from epiforge.runtime.compiled.events.instant import inlined_instant_of
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.system import System, inner, loop

TIME, STEP, ROW, NODE, KIND, OPENS, CLOSES, LEVELS = range(8)
"""NODE is the first of the two control nodes in force.
OPENS and CLOSES say whether a step begins or ends its row of the grid."""
ADVANCE, EVENT, FLIP = 0.0, -1.0, 1.0
"""The kinds of entry. That of a flip is FLIP plus the number of the switch."""


def state_column(system: System) -> int:
    return LEVELS + system.size("forcing") - system.signals


def tape_width(system: System, method: Any) -> int:
    return state_column(system) + system.states * (1 + int(system.built(method).stages))


def forward_pass(system: System, method: Any) -> Kernel:
    scheme: Scheme = system.built(method)
    advance, forcing_at, module = scheme.advance, system.built(steering).forcing_at, system.module
    _, _, settle, arm, next_event, happen, _ = system.built(restart)
    levels, caps, endpoint = inner(module, "levels"), inner(module, "caps"), inner(module, "endpoint")
    N, M, FORCING, SIGNALS, STATE = (
        system.states,
        system.size("controls"),
        system.size("forcing"),
        system.signals,
        state_column(system),
    )
    SWITCHES, TRIGGERS, CAPS = system.size("switches"), len(module.TRIGGERS), 2 * system.size("caps")
    DUE, HELD = 2 * SWITCHES + TRIGGERS, FORCING - SIGNALS
    SWITCHED, EVENTS, CAPPED = DUE > 0, TRIGGERS > 0, CAPS > 0

    @inlined
    def note(entry: Block, t: float, h: float, row: int, node: int, kind: float, x: Block, forcing: Block) -> None:
        entry[TIME], entry[STEP], entry[ROW], entry[KIND], entry[OPENS], entry[CLOSES] = t, h, row, kind, 0.0, 0.0
        entry[NODE] = node
        copy(view(entry, LEVELS), view(forcing, SIGNALS), HELD)
        copy(view(entry, STATE), x, N)

    @called
    def flipped(t: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block) -> int:
        due = scratch(x, DUE)
        forcing_at(t, row, pair, forcing)
        levels(t, x, forcing, const, due)
        for k in range(SWITCHES):
            if due[k] != forcing[SIGNALS + k]:
                return k
        return -1

    @loop("the forward sweep")
    def forward(grid: Any, nodes: Any, initial: Any, constants: Any, tape: Any, excess: Any, ending: Any) -> int:
        """Returns the number of entries, or -1 if the tape is too short for them.

        `nodes` holds the controls: one bank of them, or two that take turns at each flip.
        `excess` (rows, 2, ...) receives the kernel `caps` at both ends of each row, and `ending` the kernel `endpoint`.
        """
        x, new, forcing, seen, due = (
            scratch(0.0, N),
            scratch(0.0, N),
            scratch(0.0, FORCING),
            scratch(0.0, TRIGGERS),
            scratch(0.0, DUE),
        )
        const, rows, width, room = view(constants, 0), len(grid), tape.shape[1], len(tape) - 2
        instant = inlined_instant_of(grid[0, BEGIN], grid[rows - 1, BEGIN] + grid[rows - 1, LENGTH])
        copy(x, view(initial, 0), N)
        fill(forcing, 0.0, FORCING)
        count, k, t, opens = 0, 0, grid[0, BEGIN], True
        bank, second_bank = 0, len(nodes) - int(grid[rows - 1, INTERVAL]) - 2
        while True:
            row = view(grid, min(k, rows - 1) * grid.shape[1])
            node = int(row[INTERVAL]) + bank
            pair, end = view(nodes, node * M), row[BEGIN] + row[LENGTH]
            forcing_at(t, row, pair, forcing)
            if SWITCHED:
                if EVENTS and count == 0:
                    arm(t, instant, x, forcing, const, seen)
                settle(t + instant, x, forcing, const, due, True)
                while EVENTS and count < room and next_event(forcing, seen, True):
                    note(view(tape, count * width), t, 0.0, min(k, rows - 1), node, EVENT, x, forcing)
                    happen(t, x, forcing, const, True)
                    settle(t + instant, x, forcing, const, due, True)
                    count += 1
                if count >= room:
                    return -1
            entry = view(tape, count * width)
            note(entry, t, end - t, min(k, rows - 1), node, ADVANCE, x, forcing)
            if k == rows:
                endpoint(t, x, forcing, const, view(ending, 0))
                return count
            if CAPPED and opens:
                caps(t, x, forcing, const, view(excess, 2 * k * CAPS))
            # The whole step first. If a switch flips in it, bisection ends the step just past the flip.
            early, late, h, switch = 0.0, end - t, end - t, -1
            while True:
                advance(t, h, x, row, pair, forcing, const, view(entry, STATE + N), new)
                found = flipped(min(t + h, end - 8.0 * instant), new, row, pair, forcing, const) if SWITCHED else -1
                if found >= 0 and end - t > 16.0 * instant:
                    late, switch = h, found
                elif h < late:
                    early = h
                if switch < 0 or (h == late and late - early <= instant):
                    break
                h = late if late - early <= instant else 0.5 * (early + late)
            closes = h >= end - t
            entry[STEP], entry[OPENS], entry[CLOSES] = h, opens, closes
            copy(x, new, N)
            count, t, opens = count + 1, t + h, closes
            if switch >= 0:
                note(view(tape, count * width), t, 0.0, k, node, FLIP + switch, x, forcing)
                count, bank = count + 1, second_bank - bank
            if closes:
                if CAPPED:
                    forcing_at(end, row, pair, forcing)
                    caps(end, x, forcing, const, view(excess, (2 * k + 1) * CAPS))
                k += 1
                t = grid[k, BEGIN] if k < rows else end

    return forward
