"""Many runs: eight at a time in vector lanes, in chunks that threads share out."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from epiforge.errors import SolverError, SpecError, warn
from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.ode import integrate as loop
from epiforge.runtime.ensembles.method import Batch
from epiforge.runtime.ensembles.summaries import summarise, too_rough
from epiforge.runtime.parallel.workers import in_threads, on_executor, thread_count
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.diagnostics import too_deep
from epiforge.runtime.simulation.single import Tolerance, observe, simulate
from epiforge.runtime.support.arrays import Array, Positions, Statuses, on_large_pages

MOST_RUNS = 100_000_000
MOST_VALUES = 500_000_000
_LONGEST_CHUNK = 2048
_CHUNK_VALUES = 1 << 19


@dataclass(frozen=True)
class Output:
    """The sum of some states or, if `observed`, of some definitions, controls and inputs; or a summary of it."""

    observed: bool
    positions: Positions
    summary: str | None = None


@dataclass(frozen=True)
class Outcome:
    values: Sequence[Array] | Array
    """For each output, or else each state: (runs, times), or (runs,) for a summary. A failed run is NaN."""
    status: Statuses
    rough: np.ndarray
    """The runs with a peak or a total that their outputs do not resolve."""

    @property
    def ok(self) -> np.ndarray:
        return self.status <= int(loop.NEGATIVE)


def ensemble(
    runs: Runs,
    times: Array,
    outputs: Sequence[Output] | None,
    tolerance: Tolerance,
    threads: int | None,
    executor: Executor | None = None,
    lanes: bool = True,
) -> Outcome:
    system = runs.system
    shapes = [(runs.count,) if output.summary else (runs.count, len(times)) for output in outputs or ()]
    check_size(runs.count, system.states * runs.count * len(times) if outputs is None else sum(map(np.prod, shapes)))
    if executor is not None:
        runs.screen()
        return _spread(runs, times, outputs, tolerance, threads or 1, executor)
    if outputs and all(output.summary == "final" for output in outputs):
        times = times[-1:]
    kept = np.arange(system.states)
    if outputs is not None and not any(output.observed for output in outputs):
        kept = np.unique(np.concatenate([output.positions for output in outputs]))
    whole = len(kept), runs.count, len(times)
    values = on_large_pages(whole) if outputs is None else [on_large_pages(shape) for shape in shapes]
    status, rough = np.zeros(runs.count, np.uint8), np.zeros(runs.count, bool)
    batch = Batch(runs, times, kept, tolerance, lanes)

    def chunk(here: slice, briefly: bool = False) -> bool | None:
        if isinstance(values, np.ndarray):
            return batch.solve(here.start, here.stop, here.start, values, status, briefly) or None
        part = runs.part(here.start, here.stop)
        states = np.empty((len(kept), part.count, len(times)))
        if not batch.solve(here.start, here.stop, 0, states, status[here], briefly):
            return None
        for output, value in zip(outputs or (), values, strict=True):
            value[here] = pick(output, part, times, states, kept, rough[here])
        return True

    longest = _LONGEST_CHUNK if outputs is None else min(_LONGEST_CHUNK, _CHUNK_VALUES // (len(kept) * len(times)))
    chunks, briefly = _chunks(runs.count, thread_count(threads), longest), partial(chunk, briefly=True)
    in_threads(chunk, chunks, threads, "simulating", batch.cancel, briefly if batch.can_be_brief else None)
    return Outcome(values, status, rough)


@lru_cache(maxsize=16)
def _chunks(count: int, threads: int, longest: int) -> tuple[slice, ...]:
    """A share for each thread, in chunks that shrink towards its end, so that a thread with time left can help out."""
    share, cuts = -(-count // threads), [0]
    shortest = share if threads == 1 else share // 64
    while (left := share - cuts[-1]) > 0:
        cuts.append(cuts[-1] + min(WIDTH * max(min(max(left // 3, shortest), longest) // WIDTH, 1), left))
    starts = [first + cut for first in range(0, count, share) for cut in cuts[:-1] if first + cut < count]
    return tuple(map(slice, starts, [*starts[1:], count]))


def _spread(
    runs: Runs, times: Array, outputs: Sequence[Output] | None, tolerance: Tolerance, threads: int, executor: Executor
) -> Outcome:
    solve = partial(ensemble, times=times, outputs=outputs, tolerance=tolerance, threads=threads)
    parts = on_executor(solve, runs.parts(), executor, "simulating")
    status = np.concatenate([part.status for part in parts])
    rough = np.concatenate([part.rough for part in parts])
    if outputs is None:
        return Outcome(np.concatenate([part.values for part in parts], axis=1), status, rough)
    return Outcome(
        [np.concatenate(pieces) for pieces in zip(*(part.values for part in parts), strict=True)], status, rough
    )


def resolve(
    runs: Runs, times: Array, outputs: Sequence[Output], tolerance: Tolerance, threads: int | None, outcome: Outcome
) -> None:
    """Solves the rough runs again with ever more outputs, and corrects their summaries in place."""
    places = [k for k, output in enumerate(outputs) if output.summary]
    for factor in 8, 64, 512:
        if not len(chosen := np.flatnonzero(outcome.rough)):
            return
        part = replace(runs, columns=tuple(column[chosen] for column in runs.columns), count=len(chosen))
        finer = np.linspace(times[0], times[-1], factor * (len(times) - 1) + 1)
        again = ensemble(part, finer, [outputs[k] for k in places], tolerance, threads)
        for k, values in zip(places, again.values, strict=True):
            outcome.values[k][chosen] = values
        outcome.rough[chosen] = again.rough


def check_size(runs: int, values: int) -> None:
    def counted(number: int) -> str:
        return f"{number:,}" if number < 10**15 else "more than 1e15"

    if runs > MOST_RUNS:
        raise SpecError(f"{counted(runs)} runs are above the limit of {MOST_RUNS:,}")
    if values > MOST_VALUES:
        raise SpecError(
            f"the result would hold {counted(values)} numbers, above the limit of {MOST_VALUES:,}. "
            "Ask for fewer times or outputs, or for summaries such as 'peak(I)'."
        )


def pick(
    output: Output,
    runs: Runs,
    times: Array,
    states: Array,
    kept: Positions,
    rough: np.ndarray | None = None,
    can_slide: bool = True,
) -> Array:
    """One output from the kept states, which are of shape (kept, runs, times).

    Runs whose summary is not resolved are marked in `rough` or, without it, warned of.
    """
    if output.observed:
        rows = observe(runs, times, states, output.positions, can_slide)
    else:
        where = np.searchsorted(kept, output.positions)
        rows = states[where[0] : where[0] + 1] if len(where) == 1 else states[where]
    series: Array = rows[0] if len(rows) == 1 else rows.sum(axis=0)
    if output.summary is None:
        return series
    smooth = not runs.system.size("switches") and not runs.signals.cubics.size
    values, doubtful = summarise(output.summary, series, times, smooth)
    if rough is not None:
        rough |= doubtful
    elif doubtful.any():
        warn(too_rough(doubtful))
    return values


def doubts(runs: Runs, times: Array, tolerance: Tolerance, outcome: Outcome) -> list[str]:
    found = [too_rough(outcome.rough)] if np.count_nonzero(outcome.rough) else []
    if not np.count_nonzero(outcome.status):  # all DONE
        return found
    if len(failed := np.flatnonzero(~outcome.ok)):
        found.append(f"{len(failed):,} of {runs.count:,} runs failed; their values are NaN and their '.ok' is false.")
        try:
            simulate(runs.one(int(failed[0])), times[-1:], tolerance)
        except SolverError as error:
            found[-1] += f" In run {failed[0]}, {error}"
    found += filter(None, [lost_runs(runs, outcome)])
    if len(negative := np.flatnonzero(outcome.status == loop.NEGATIVE)):
        found.append(
            f"{len(negative):,} of {runs.count:,} runs end with a negative compartment, run {negative[0]} first."
        )
    return found


def lost_runs(runs: Runs, outcome: Outcome) -> str:
    """A warning of those that came back from a trough too deep to resolve; empty if there are none."""
    lost = np.flatnonzero(outcome.status == loop.LOST)
    return too_deep(runs, where=f"in {len(lost):,} of {runs.count:,} runs, run {lost[0]} first, ") if len(lost) else ""
