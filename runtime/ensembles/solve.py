"""Many runs: eight at a time in vector lanes, in chunks that threads share out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from epiforge.errors import SolverError
from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.ode.status import Status, have_results
from epiforge.runtime.ensembles.method import Batch
from epiforge.runtime.ensembles.outputs import Output, check_size, compute_output
from epiforge.runtime.ensembles.summaries import roughness_warning
from epiforge.runtime.parallel.workers import in_threads, on_executor, thread_count
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.diagnostics import explain_lost_trough
from epiforge.runtime.simulation.single import Tolerance, simulate
from epiforge.runtime.support.arrays import Array, Statuses, on_large_pages

_MAX_CHUNK_RUNS = 2048  # progress is reported between chunks
_MAX_CHUNK_VALUES = 1 << 19  # of the states that a chunk holds only until its outputs are taken from them: 4 MB
_CHUNKS_OF_REST = 3  # a chunk takes one of this many parts of what is left of a thread's share
_MAX_CHUNKS_OF_SHARE = 64  # each chunk costs a call, so none is less than this part of the share

_REFINEMENTS = (8, 64, 512)  # how many times denser the output times become for a summary that is not resolved


@dataclass(frozen=True)
class Outcome:
    values: Sequence[Array] | Array
    """For each output, or else for each state: (runs, times), or (runs,) for a summary. A failed run is NaN."""
    status: Statuses
    """The `Status` of each run."""
    rough: NDArray[np.bool_]
    """Marks the runs that have a peak or a total which their output times do not resolve."""

    @property
    def ok(self) -> NDArray[np.bool_]:
        return have_results(self.status)


def ensemble(
    runs: Runs,
    times: Array,
    outputs: Sequence[Output] | None,
    tolerance: Tolerance,
    threads: int | None,
    executor: Executor | None = None,
    lanes: bool = True,
) -> Outcome:
    """Solves all the runs. It keeps the given outputs or, if there are none, all the states."""
    if outputs is None:
        values_per_run = runs.system.states * len(times)
    else:
        values_per_run = sum(1 if output.summary else len(times) for output in outputs)
    check_size(runs.count, runs.count * values_per_run)
    if executor is not None:
        runs.screen()
        return _solve_on_executor(runs, times, outputs, tolerance, threads or 1, executor)
    if outputs is None:
        return _solve_for_states(runs, times, tolerance, threads, lanes)
    return _solve_for_outputs(runs, times, outputs, tolerance, threads, lanes)


def _solve_for_states(runs: Runs, times: Array, tolerance: Tolerance, threads: int | None, lanes: bool) -> Outcome:
    """Each chunk writes its states straight into the result."""
    states = on_large_pages((runs.system.states, runs.count, len(times)))
    statuses = np.zeros(runs.count, np.uint8)
    batch = Batch(runs, times, np.arange(runs.system.states), tolerance, lanes)

    def solve_chunk(chunk: slice, briefly: bool) -> bool:
        return batch.solve(chunk.start, chunk.stop, chunk.start, states, statuses, briefly)

    _solve_in_chunks(solve_chunk, batch, runs.count, threads, _MAX_CHUNK_RUNS)
    return Outcome(states, statuses, np.zeros(runs.count, bool))


def _solve_for_outputs(
    runs: Runs, times: Array, outputs: Sequence[Output], tolerance: Tolerance, threads: int | None, lanes: bool
) -> Outcome:
    """Each chunk keeps its states only until it has taken the outputs from them."""
    if outputs and all(output.summary == "final" for output in outputs):
        times = times[-1:]
    if any(output.observed for output in outputs):
        kept = np.arange(runs.system.states)
    else:
        kept = np.unique(np.concatenate([output.positions for output in outputs]))
    values = [on_large_pages((runs.count,) if output.summary else (runs.count, len(times))) for output in outputs]
    statuses = np.zeros(runs.count, np.uint8)
    rough = np.zeros(runs.count, bool)
    batch = Batch(runs, times, kept, tolerance, lanes)

    def solve_chunk(chunk: slice, briefly: bool) -> bool:
        part = runs.part(chunk.start, chunk.stop)
        states = np.empty((len(kept), part.count, len(times)))
        if not batch.solve(chunk.start, chunk.stop, 0, states, statuses[chunk], briefly):
            return False
        for output, value in zip(outputs, values, strict=True):
            value[chunk] = compute_output(output, part, times, states, kept, rough[chunk])
        return True

    longest = min(_MAX_CHUNK_RUNS, _MAX_CHUNK_VALUES // (len(kept) * len(times)))
    _solve_in_chunks(solve_chunk, batch, runs.count, threads, longest)
    return Outcome(values, statuses, rough)


def _solve_in_chunks(
    solve_chunk: Callable[[slice, bool], bool], batch: Batch, count: int, threads: int | None, longest: int
) -> None:
    """`solve_chunk` takes a chunk and `briefly`, and answers as `Batch.solve` does."""

    def solve_fully(chunk: slice) -> bool:
        return solve_chunk(chunk, False)

    def solve_briefly(chunk: slice) -> bool | None:
        return solve_chunk(chunk, True) or None  # `in_threads` takes None to mean that it gave up

    chunks = _chunks(count, thread_count(threads), longest)
    in_threads(solve_fully, chunks, threads, "simulating", batch.cancel, solve_briefly if batch.can_be_brief else None)


@lru_cache(maxsize=16)
def _chunks(count: int, threads: int, longest: int) -> tuple[slice, ...]:
    """Cuts the runs into a share for each thread, and each share into chunks.

    The chunks shrink towards the end of a share, so that a thread with time left can take over a little of the work.
    """
    share = math.ceil(count / threads)
    shortest = share if threads == 1 else share // _MAX_CHUNKS_OF_SHARE
    offsets = []
    offset = 0
    while offset < share:
        offsets.append(offset)
        length = min(max((share - offset) // _CHUNKS_OF_REST, shortest), longest)
        offset += WIDTH * max(length // WIDTH, 1)  # so that all the lanes are filled
    starts: list[int] = []
    for first in range(0, count, share):
        starts.extend(first + offset for offset in offsets if first + offset < count)
    return tuple(map(slice, starts, [*starts[1:], count]))


def _solve_on_executor(
    runs: Runs, times: Array, outputs: Sequence[Output] | None, tolerance: Tolerance, threads: int, executor: Executor
) -> Outcome:
    solve = partial(ensemble, times=times, outputs=outputs, tolerance=tolerance, threads=threads)
    parts = on_executor(solve, runs.parts(), executor, "simulating")
    statuses = np.concatenate([part.status for part in parts])
    rough = np.concatenate([part.rough for part in parts])
    if outputs is None:
        return Outcome(np.concatenate([part.values for part in parts], axis=1), statuses, rough)
    values = [np.concatenate([part.values[k] for part in parts]) for k in range(len(outputs))]
    return Outcome(values, statuses, rough)


def refine_summaries(
    runs: Runs, times: Array, outputs: Sequence[Output], tolerance: Tolerance, threads: int | None, outcome: Outcome
) -> None:
    """Solves the rough runs again with ever more output times, and corrects their summaries in the outcome."""
    summarised = [k for k, output in enumerate(outputs) if output.summary]
    for factor in _REFINEMENTS:
        chosen = np.flatnonzero(outcome.rough)
        if not len(chosen):
            return
        part = replace(runs, columns=tuple(column[chosen] for column in runs.columns), count=len(chosen))
        finer_times = np.linspace(times[0], times[-1], factor * (len(times) - 1) + 1)
        finer = ensemble(part, finer_times, [outputs[k] for k in summarised], tolerance, threads)
        for k, values in zip(summarised, finer.values, strict=True):
            outcome.values[k][chosen] = values
        outcome.rough[chosen] = finer.rough


def ensemble_warnings(runs: Runs, times: Array, tolerance: Tolerance, outcome: Outcome) -> list[str]:
    """The warnings about an ensemble: of summaries that are not resolved, and of runs that did not end as DONE."""
    warnings = [roughness_warning(outcome.rough)] if np.count_nonzero(outcome.rough) else []
    if not np.count_nonzero(outcome.status):  # DONE is 0
        return warnings
    failed = np.flatnonzero(~outcome.ok)
    if len(failed):
        warning = f"{len(failed):,} of {runs.count:,} runs failed; their values are NaN and their '.ok' is false."
        cause = cause_of_failure(runs.one(int(failed[0])), times, tolerance)
        warnings.append(f"{warning} In run {failed[0]}, {cause}" if cause else warning)
    lost = lost_runs_warning(runs, outcome)
    if lost:
        warnings.append(lost)
    negative = np.flatnonzero(outcome.status == Status.NEGATIVE)
    if len(negative):
        warnings.append(
            f"{len(negative):,} of {runs.count:,} runs end with a negative compartment, run {negative[0]} first."
        )
    return warnings


def cause_of_failure(run: Runs, times: Array, tolerance: Tolerance) -> str:
    """Solves one run of an ensemble again, and returns the message of its failure. It is empty if the run succeeds."""
    try:
        simulate(run, times[-1:], tolerance)
    except SolverError as error:
        return str(error)
    return ""


def lost_runs_warning(runs: Runs, outcome: Outcome) -> str:
    """A warning of the runs that came back from a trough too deep to resolve. It is empty if there are none."""
    lost = np.flatnonzero(outcome.status == Status.LOST)
    if not len(lost):
        return ""
    return f"in {len(lost):,} of {runs.count:,} runs, run {lost[0]} first, {explain_lost_trough(runs)}"
