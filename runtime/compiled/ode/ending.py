"""Finishes a run of the adaptive integrator: decides its final status, and reports it."""

from __future__ import annotations

from typing import NamedTuple

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, lane, linear_combination
from epiforge.runtime.compiled.kernel import Block, Kernel, Real, inlined
from epiforge.runtime.compiled.ode.arguments import END_COLUMNS, LOST_AMOUNT, STATUS, TIME_REACHED
from epiforge.runtime.compiled.ode.error_norm import extremes_finder
from epiforge.runtime.compiled.ode.near_extinction import trough_watch
from epiforge.runtime.compiled.ode.output import Cursor, OutputTable, fill_remaining_outputs
from epiforge.runtime.compiled.ode.status import (
    DIVERGED,
    DIVERGED_GROWTH,
    DONE,
    LAST_WITH_RESULT,
    LOST,
    NEGATIVE,
    NEGATIVE_SHARE,
    ROUNDING_SHARE,
    STALLED,
)
from epiforge.runtime.compiled.ode.workspace import Run
from epiforge.runtime.compiled.primitives import inf, select, view
from epiforge.runtime.compiled.system import System


class Ending(NamedTuple):
    """How things stand after the last step."""

    status: Real
    t: Real
    cursor: Cursor
    traced: int
    """The number of times in the trace."""


def run_finisher(system: System) -> Kernel:
    N = system.states
    extremes = system.built(extremes_finder)
    returned_amount = system.built(trough_watch).returned_amount

    @inlined
    def finish_run(
        run: Run, ending: Ending, initially_largest: Real, table: OutputTable, ends: Block, used_lanes: int
    ) -> None:
        """Writes a row of `ends` for each used lane, and the outputs that are left."""
        final = extremes(run.x)
        largest = final.largest
        copy(run.spare, run.x, N)
        for i in range(N):
            # The product is NaN if a state or its derivative is not finite. A stalled run then counts as diverged.
            largest = largest + 0.0 * (run.work[i] + run.spare[i])
        is_bounded = largest < DIVERGED_GROWTH * (initially_largest + 1.0)
        is_negative = final.most_negative < -(NEGATIVE_SHARE * largest + ROUNDING_SHARE * initially_largest)
        status = ending.status
        lost_amount = returned_amount(run.phases, status * 0.0)
        status = select((status == STALLED) & ~is_bounded, DIVERGED, status)
        status = select((status == DONE) & is_negative, NEGATIVE, status)
        status = select((status == DONE) & (lost_amount >= 0.0), LOST, status)

        for k in range(used_lanes):
            row = view(ends, END_COLUMNS * k)
            row[STATUS] = lane(status, k)
            row[TIME_REACHED] = lane(ending.t, k)
            row[LOST_AMOUNT] = lane(lost_amount, k)

        # The outputs that are left get the last state, or NaN if the run failed.
        factor = select(status <= LAST_WITH_RESULT, 1.0, inf - inf)
        linear_combination(run.spare, (factor,), (run.spare,), N)
        fill_remaining_outputs(run.spare, table, ending.cursor)

    return finish_run
