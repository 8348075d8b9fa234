"""The forward sweep: integrates the state over the grid, and writes the tape that the backward sweep reads.

`layout.py` defines the symbols and the arrays. Each row of the grid is one step, unless the state flips a switch in it.
The step then ends just past the flip, and another step covers the rest of the row.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill
from epiforge.runtime.compiled.control.equations import interpolation
from epiforge.runtime.compiled.control.layout import ENTRY, EVENT, FLIP, ROW, STEP, Sizes
from epiforge.runtime.compiled.control.runge_kutta import Method
from epiforge.runtime.compiled.events.instant import inlined_instant_of
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.system import System, inner, loop
from epiforge.runtime.support.arrays import Array

TAPE_FULL = -1
"""What the sweep returns if the tape is too short for the run."""
SPARE_ENTRIES = 2
"""The room on the tape that one step can need: an entry for itself, and one for a flip."""

_NO_FLIP = -1
# A flip this near the end of a row is left to the start of the next. The grid has a point at each time that is known to
# flip a switch, and such a flip must not divide the row before it.
_END_MARGIN = 8.0  # instants
_MIN_DIVISIBLE_STEP = 2 * _END_MARGIN


def forward_sweep(system: System, method: Method) -> Kernel:
    sizes = Sizes.of(system)
    N = sizes.states
    M = sizes.controls
    STAGES_COLUMN = sizes.state_column + N
    CAP_VALUES = 2 * sizes.caps
    FORCING = system.layouts.forcing.size
    TRIGGERS = system.layouts.levels.triggers
    HAS_LEVELS = system.layouts.levels.size > 0
    HAS_CAPS = sizes.caps > 0
    caps = inner(system.module, "caps")
    endpoint = inner(system.module, "endpoint")
    set_signals = system.built(interpolation).set_signals
    step = system.built(method).step
    record = system.built(_recorder)
    apply_events = system.built(_event_handler)
    step_to_flip = _flip_locator(system, step)

    @loop("the forward sweep")
    def forward(
        grid: Array, nodes: Array, initial: Array, constants: Array, tape: Array, cap_values: Array, end_values: Array
    ) -> int:
        """Returns the number E of maps on the tape, or TAPE_FULL.

        `cap_values` (steps, 2, 2 caps) receives the kernel `caps` at both ends of each row: the excesses, and then the
        bounds. `end_values` receives the kernel `endpoint`: the terminal cost, the final excesses, and their bounds.
        """
        x = scratch(0.0, N)
        new = scratch(0.0, N)
        forcing = scratch(0.0, FORCING)
        seen = scratch(0.0, TRIGGERS)
        const = view(constants, 0)
        copy(x, view(initial, 0), N)
        fill(forcing, 0.0, FORCING)
        rows = len(grid)
        t = grid[0, ROW.begin]
        instant = inlined_instant_of(t, grid[rows - 1, ROW.begin] + grid[rows - 1, ROW.length])
        # Where the second set of nodes begins. This is 0 if there is only one set.
        second_set = len(nodes) - (int(grid[rows - 1, ROW.interval]) + 2)
        present_set = 0
        entries = int(0.0)  # for a literal 0, numba would compile `apply_events` a second time
        rows_done = 0
        opens_row = True
        while True:
            k = min(rows_done, rows - 1)  # the end of the run belongs to the last row
            row = view(grid, k * grid.shape[1])
            end = row[ROW.begin] + row[ROW.length]
            node = int(row[ROW.interval]) + present_set
            pair = view(nodes, node * M)
            set_signals(t, row, pair, forcing)
            if HAS_LEVELS:
                entries = apply_events(tape, entries, (k, node), t, instant, x, forcing, const, seen)
                if entries >= len(tape) - SPARE_ENTRIES:
                    return TAPE_FULL
            entry = view(tape, entries * tape.shape[1])
            record(entry, STEP, (k, node), t, x, forcing)
            if rows_done == rows:
                endpoint(t, x, forcing, const, view(end_values, 0))
                return entries
            if HAS_CAPS and opens_row:
                caps(t, x, forcing, const, view(cap_values, 2 * k * CAP_VALUES))

            if HAS_LEVELS:
                h, switch = step_to_flip(t, instant, x, row, pair, forcing, const, view(entry, STAGES_COLUMN), new)
            else:
                h = end - t
                step(t, h, x, row, pair, forcing, const, view(entry, STAGES_COLUMN), new)
            closes_row = h >= end - t
            entry[ENTRY.length] = h
            entry[ENTRY.opens_row] = opens_row
            entry[ENTRY.closes_row] = closes_row
            entries += 1
            copy(x, new, N)
            t += h
            opens_row = closes_row

            if HAS_LEVELS and switch != _NO_FLIP:
                record(view(entry, tape.shape[1]), FLIP + switch, (k, node), t, x, forcing)
                entries += 1
                present_set = second_set - present_set
            if closes_row:
                if HAS_CAPS:
                    set_signals(end, row, pair, forcing)
                    caps(end, x, forcing, const, view(cap_values, (2 * k + 1) * CAP_VALUES))
                rows_done += 1
                t = grid[rows_done, ROW.begin] if rows_done < rows else end

    return forward


def _recorder(system: System) -> Kernel:
    sizes = Sizes.of(system)
    N = sizes.states
    STATE_COLUMN = sizes.state_column
    SAVED_LEVELS = sizes.saved_levels
    FIRST_LEVEL = system.layouts.forcing.first_switch

    @inlined
    def record(entry: Block, kind: float, row_and_node: tuple[int, int], t: float, x: Block, forcing: Block) -> None:
        """Starts an entry of the tape, as one of no length. A step fills in the rest once it has been taken."""
        entry[ENTRY.time] = t
        entry[ENTRY.length] = 0.0
        entry[ENTRY.row], entry[ENTRY.node] = row_and_node
        entry[ENTRY.kind] = kind
        entry[ENTRY.opens_row] = 0.0
        entry[ENTRY.closes_row] = 0.0
        copy(view(entry, ENTRY.levels), view(forcing, FIRST_LEVEL), SAVED_LEVELS)
        copy(view(entry, STATE_COLUMN), x, N)

    return record


def _event_handler(system: System) -> Kernel:
    DUE_SIZE = system.layouts.levels.size
    HAS_EVENTS = system.layouts.levels.triggers > 0
    between_steps = system.built(restart)
    arm_triggers = between_steps.arm_triggers
    settle_levels = between_steps.settle_levels
    next_event = between_steps.next_event
    apply_event = between_steps.apply_event
    record = system.built(_recorder)

    @inlined
    def apply_events(
        tape: Array,
        entries: int,
        row_and_node: tuple[int, int],
        t: float,
        instant: float,
        x: Block,
        forcing: Block,
        const: Block,
        seen: Block,
    ) -> int:
        """Brings the levels up to date, and applies and records the events at t. Returns the new number of entries."""
        due = scratch(0.0, DUE_SIZE)
        if HAS_EVENTS and entries == 0:
            arm_triggers(t, instant, x, forcing, const, seen)
        settle_levels(t + instant, x, forcing, const, due, True)
        while HAS_EVENTS and entries < len(tape) - SPARE_ENTRIES and next_event(forcing, seen, True):
            record(view(tape, entries * tape.shape[1]), EVENT, row_and_node, t, x, forcing)
            apply_event(t, x, forcing, const, True)
            settle_levels(t + instant, x, forcing, const, due, True)
            entries += 1
        return entries

    return apply_events


def _flip_locator(system: System, step: Kernel) -> Kernel:
    DUE_SIZE = system.layouts.levels.size
    SWITCHES = system.layouts.levels.switches
    FIRST_SWITCH = system.layouts.forcing.first_switch
    levels = inner(system.module, "levels")
    set_signals = system.built(interpolation).set_signals

    @called
    def flipped_switch(t: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block) -> int:
        """The first switch whose level at (t, x) differs from the level in force, or _NO_FLIP."""
        due = scratch(x, DUE_SIZE)
        set_signals(t, row, pair, forcing)
        levels(t, x, forcing, const, due)
        for k in range(SWITCHES):
            if due[k] != forcing[FIRST_SWITCH + k]:
                return k
        return _NO_FLIP

    @inlined
    def step_to_flip(
        t: float,
        instant: float,
        x: Block,
        row: Block,
        pair: Block,
        forcing: Block,
        const: Block,
        stages: Block,
        new: Block,
    ) -> tuple[float, int]:
        """Steps to the end of the row or, by bisection, to just past a flip. Returns the length and the switch."""
        end = row[ROW.begin] + row[ROW.length]
        h = end - t
        divisible = h > _MIN_DIVISIBLE_STEP * instant
        before_flip = 0.0
        past_flip = h
        switch = _NO_FLIP
        while True:
            step(t, h, x, row, pair, forcing, const, stages, new)
            found = flipped_switch(min(t + h, end - _END_MARGIN * instant), new, row, pair, forcing, const)
            if found != _NO_FLIP and divisible:
                past_flip = h
                switch = found
            elif h < past_flip:
                before_flip = h
            located = past_flip - before_flip <= instant
            if switch == _NO_FLIP or (located and h == past_flip):
                return h, switch
            h = past_flip if located else 0.5 * (before_flip + past_flip)

    return step_to_flip
