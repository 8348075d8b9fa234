"""Stochastic runs, in chunks that threads or an executor share out. A run depends on the seed and its number alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from epiforge.errors import Problem, SolverError, SpecError
from epiforge.runtime.compiled.stochastic import simulate as loop
from epiforge.runtime.compiled.stochastic.reaction_network import OUTSIDE, Network
from epiforge.runtime.compiled.stochastic.rng import STREAM
from epiforge.runtime.ensembles.solve import Output, check_size, pick
from epiforge.runtime.parallel.workers import in_threads, on_executor, thread_count
from epiforge.runtime.runs import Runs
from epiforge.runtime.support.arrays import Array, Positions

MOST_STEPS = 2e9
_CHUNK_VALUES = 1 << 19
_PARTS = 64


@dataclass(frozen=True)
class Job:
    network: Network
    times: Array
    outputs: Sequence[Output] | None
    seed: int
    epsilon: float | None
    """The largest relative change of a count in one leap; None for the exact method."""
    individuals: Mapping[int, Array] = field(default_factory=dict)
    """For a state that is not given and shown as a count, the individuals in one unit: one number, or one a run."""


@dataclass(frozen=True)
class Sample:
    values: Sequence[Array] | Array
    """For each output, or else each state: (runs, times), or (runs,) for a summary. A failed run is NaN."""
    ends: Array
    extinct: Array
    """At each time, the number of runs in which nobody is infected."""

    @property
    def ok(self) -> np.ndarray:
        return np.asarray(self.ends[:, loop.STATUS] == loop.DONE)


def stochastic(runs: Runs, job: Job, threads: int | None, executor: Executor | None) -> Sample:
    """The system of `runs` works in counts. Its initial values, and the sample, are in the units of the job."""
    lengths = [1 if output.summary else len(job.times) for output in job.outputs or ()]
    check_size(runs.count, runs.count * (sum(lengths) or runs.system.states * len(job.times)))
    runs = _in_counts(runs, job.individuals)
    _check_counts(runs, job)
    sample = _sampled(runs, replace(job, individuals={}), threads, executor)
    _to_units(sample, job)
    return sample


def _in_counts(runs: Runs, individuals: Mapping[int, Array]) -> Runs:
    vector = runs.vector.copy()
    columns = dict(zip(runs.varying, runs.columns, strict=True))
    for state, factor in individuals.items():
        entry = runs.system.parameters + state
        counts = columns.get(entry, vector[entry]) * factor
        vector[entry] = counts[0]
        if entry in columns or len(counts) > 1:
            columns[entry] = counts
    return replace(runs, vector=vector, varying=tuple(columns), columns=tuple(columns.values()))


def _to_units(sample: Sample, job: Job) -> None:
    """Definitions are in the model's units already. A state with a unit has no groups, so it is an output alone."""
    if job.outputs is None:
        states = list(enumerate(sample.values))
    else:
        pairs = zip(job.outputs, sample.values, strict=True)
        states = [(int(output.positions[0]), values) for output, values in pairs if not output.observed]
    for state, values in states:
        if state in job.individuals:
            by_run = values.T
            by_run /= job.individuals[state]


def _sampled(runs: Runs, job: Job, threads: int | None, executor: Executor | None) -> Sample:
    if executor is None:
        return _in_threads(job, threads, (0, runs))
    length = -(-runs.count // _PARTS)
    tasks = [(first, runs.part(first, first + length)) for first in range(0, runs.count, length)]
    work = partial(_in_threads, job, 1 if threads is None else thread_count(threads))
    parts = on_executor(work, tasks, executor, "simulating")
    values: Sequence[Array] | Array
    if job.outputs is None:
        values = np.concatenate([part.values for part in parts], axis=1)
    else:
        values = [np.concatenate(pieces) for pieces in zip(*(part.values for part in parts), strict=True)]
    return Sample(values, np.concatenate([part.ends for part in parts]), np.sum([p.extinct for p in parts], axis=0))


def _in_threads(job: Job, threads: int | None, task: tuple[int, Runs]) -> Sample:
    (offset, runs), times, outputs = task, job.times, job.outputs
    system = runs.system
    # A continuous reservoir never reaches 0, so extinction is of the infected individuals, where the model has any.
    infected = np.array(sorted({*system.module.INFECTED} & {*job.network.counts}) or system.module.INFECTED, np.intp)
    kept = np.arange(system.states)
    if outputs is not None and not any(output.observed for output in outputs):
        kept = np.unique(np.concatenate([infected, *(output.positions for output in outputs)]))
    shapes = [(runs.count,) if output.summary else (runs.count, len(times)) for output in outputs or ()]
    values = [np.empty(shape) for shape in shapes] or np.empty((len(kept), runs.count, len(times)))
    ends = np.zeros((runs.count, 4))
    settings = np.array([runs.start, times[-1], job.epsilon or 0.0, MOST_STEPS, 0.0])
    common = (
        np.append(times, np.inf),
        kept,
        settings,
        np.random.SeedSequence(job.seed).generate_state(STREAM, np.uint64),
    )
    moving = not job.network.steady or bool(runs.signals.cubics[..., 1:].any())
    sample = system.built(loop.sampler, job.network, moving, job.epsilon is not None)

    def chunk(first: int) -> Array:
        part, here = runs.part(first, first + length), slice(first, first + length)
        states = np.empty((len(kept), part.count, len(times)))
        sample(*part.arguments(), *common, offset + first, states, ends[here])
        if settings[loop.CANCEL]:
            return np.zeros(len(times))
        for end in ends[here][ends[here, loop.STATUS] == loop.EXHAUSTED]:
            raise SolverError(_too_long(job, end[loop.TIME]))
        states[:, ends[here, loop.STATUS] != loop.DONE] = np.nan
        if isinstance(values, np.ndarray):
            values[:, here] = states
        for output, value in zip(outputs or (), values, strict=False):
            value[here] = pick_sampled(output, part, times, states, kept)
        return np.asarray((states[np.searchsorted(kept, infected)] == 0).all(axis=0).sum(axis=0))

    per_thread = -(-runs.count // (32 * thread_count(threads)))
    length = max(min(per_thread, _CHUNK_VALUES // (len(kept) * len(times))), 1)
    # A call with no runs compiles the loop here, within reach of Ctrl-C.
    sample(*runs.part(0, 0).arguments(), *common, 0, np.empty((0, 0, 0)), ends)
    firsts = range(0, runs.count, length)
    extinct = in_threads(chunk, firsts, threads, "simulating", lambda: settings.put(loop.CANCEL, 1))
    return Sample(values, ends, np.sum(extinct, axis=0))


def pick_sampled(output: Output, runs: Runs, times: Array, states: Array, kept: Positions) -> Array:
    """A path of jumps is not smooth, so its summaries use the outputs as they are, with no curve through them."""
    series = pick(replace(output, summary=None), runs, times, states, kept, can_slide=False)
    if output.summary in (None, "final"):
        return series[:, -1] if output.summary else series
    return np.asarray(series.max(axis=1) if output.summary == "peak" else np.trapezoid(series, times))


def _check_counts(runs: Runs, job: Job) -> None:
    columns = dict(zip(runs.varying, runs.columns, strict=True))
    problems: list[str] = []
    for i in job.network.counts:
        values = np.atleast_1d(columns.get(runs.system.parameters + i, runs.initial[i]))
        # Arithmetic such as 0.07*100 misses a whole number by a rounding error.
        fractional = np.abs(values - np.rint(values)) > 1e-9 + 1e-14 * np.abs(values)
        for value in values[fractional | (np.rint(values) < 0) | (values >= loop.LARGEST_COUNT)][:1]:
            unit = " (its value times the size of its compartment or unit)" if i in job.individuals else ""
            name = runs.system.module.STATES[i]
            problems.append(f"'{name}' starts at {value:.15g}{unit}, but stochastic runs count individuals")
    if problems:
        hint = "Give whole numbers from 0 to 9e15. A model in fractions must be scaled to a population first."
        raise SpecError(Problem("\n".join(problems[:5]), hint=hint))


def _too_long(job: Job, t: float) -> str:
    remedy = "Shorten the run, or slow its fastest flows." if job.epsilon else "For large counts, use the method 'tau'."
    return f"a run stopped at t = {t:.6g}: it would take more than the limit of {MOST_STEPS:,.0f} steps. {remedy}"


def doubts(runs: Runs, network: Network, sample: Sample) -> list[str]:
    """What to warn of. If no run reached the end, there is no result to warn about, and that is an error."""
    names, found = runs.system.module.STATES, []
    if len(failed := np.flatnonzero(~sample.ok)):
        end = sample.ends[failed[0]]
        cause = f"At t = {end[loop.TIME]:.6g} in run {failed[0]}, {_cause(names, network, end)}"
        if len(failed) == runs.count:
            raise SolverError(f"every run failed. {cause}")
        count = f"{len(failed):,} of {runs.count:,} runs failed"
        found.append(f"{count}; their values are NaN, their '.ok' is false, and the rest are a biased sample. {cause}")
    if (starved := int(sample.ends[:, loop.STARVED].max())) >= 0:
        found.append(
            f"the flow '{_flow(names, network, starved)}' has a positive rate while its source is empty, and was held "
            "back then. Check that every flow out of a compartment vanishes when it is empty."
        )
    return found


def _flow(names: Sequence[str], network: Network, flow: int) -> str:
    return " -> ".join("" if i == OUTSIDE else names[i] for i in (network.sources[flow], network.targets[flow])).strip()


def _cause(names: Sequence[str], network: Network, end: Array) -> str:
    culprit = int(end[loop.CULPRIT])
    match int(end[loop.STATUS]):
        case loop.NEGATIVE_RATE:
            flow = _flow(names, network, culprit)
            return f"the rate of '{flow}' is negative. Write a flow that can go both ways as two flows."
        case loop.UNDEFINED_RATE:
            flow = _flow(names, network, culprit)
            return f"the rate of '{flow}' is undefined. Look for a division by a count that can be 0."
        case loop.OVERDRAWN:
            return f"an event makes '{names[culprit]}' negative or undefined. Limit what it moves with min(...)."
        case loop.OVERFLOWED:
            return f"'{names[culprit]}' grows beyond 9e15, the largest count. Check its rates, or end the run sooner."
        case loop.UNDEFINED_STATE:
            return f"'{names[culprit]}' is infinite or undefined. Look for a division by a count that can be 0."
        case loop.CHATTERED:
            return "a condition or an event sets itself off without end. Use different thresholds for on and off."
    return "a rate or a derivative becomes infinite or undefined."
