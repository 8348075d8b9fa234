"""Writes the states of a run at its output times."""

from __future__ import annotations

from typing import NamedTuple

from epiforge.runtime.compiled.arithmetic.vector_ops import anywhere, copy, gather, scatter
from epiforge.runtime.compiled.kernel import Block, Kernel, Mask, Real, inlined
from epiforge.runtime.compiled.ode.arguments import Outputs
from epiforge.runtime.compiled.ode.stepper import StepperBuilder
from epiforge.runtime.compiled.ode.workspace import Run, Step
from epiforge.runtime.compiled.primitives import minimum, select, view
from epiforge.runtime.compiled.system import System


class OutputTable(NamedTuple):
    """`Outputs` as pointers. Kept state i of a row at output time j is values[i * stride + row * time_count + j]."""

    times: Block
    time_count: int
    kept: Block
    kept_count: int
    values: Block
    stride: int


class Cursor(NamedTuple):
    """How far the outputs of a run have come. The counts are floats, because each lane has its own."""

    row_start: Real
    """The run's row times `time_count`."""
    written: Real
    next_time: Real


@inlined
def output_table(outputs: Outputs) -> OutputTable:
    _, rows, time_count = outputs.values.shape
    return OutputTable(
        times=view(outputs.times, 0),
        time_count=time_count,
        kept=view(outputs.kept, 0),
        kept_count=len(outputs.kept),
        values=view(outputs.values, 0),
        stride=rows * time_count,
    )


@inlined
def first_output_after(t: Real, table: OutputTable, cursor: Cursor) -> Real:
    _, number, time = cursor
    while anywhere(time <= t):
        number = select(time <= t, number + 1.0, number)
        time = gather(table.times, number)
    return time


def output_writer(system: System, method: StepperBuilder) -> Kernel:
    N = system.states
    dense = system.built(method).dense

    @inlined
    def write_outputs(
        run: Run, step: Step, instant: float, accepted: Mask, table: OutputTable, cursor: Cursor
    ) -> Cursor:
        """Writes the outputs from the start of an accepted step up to its end."""
        row_start, written, next_time = cursor
        # An output at the time of an event shows the state after the event, so it belongs to the next step.
        limit = select(step.lands, step.end - instant, step.end)
        while True:
            due = accepted & (next_time < limit)
            if not anywhere(due):
                return Cursor(row_start, written, next_time)
            if dense is None:
                # The steps land on the output times, so this one is at the start of the step.
                copy(run.spare, run.x, N)
            else:
                dense(step.h, (next_time - step.t) / step.h, run.x, run.work, run.spare)
            scatter(table.values, table.stride, row_start + written, run.spare, table.kept, table.kept_count, due)
            written = select(due, written + 1.0, written)
            next_time = gather(table.times, written)

    return write_outputs


@inlined
def fill_remaining_outputs(state: Block, table: OutputTable, cursor: Cursor) -> None:
    """Writes one state at all the output times that are left."""
    row_start, written, _ = cursor
    while anywhere(written < table.time_count):
        due = written < table.time_count
        scatter(table.values, table.stride, row_start + written, state, table.kept, table.kept_count, due)
        written = minimum(written + 1.0, table.time_count)
