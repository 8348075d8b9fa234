"""Stochastic runs, in chunks that threads or an executor share out. A run depends on the seed and its number alone."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from epiforge.errors import Problem, SolverError, SpecError
from epiforge.runtime.compiled.stochastic.layout import NOT_FOUND, OUTCOME, SETTING, Status
from epiforge.runtime.compiled.stochastic.reaction_network import OUTSIDE, Network
from epiforge.runtime.compiled.stochastic.rng import STREAM_WORDS
from epiforge.runtime.compiled.stochastic.simulate import MAX_COUNT, sampler
from epiforge.runtime.ensembles.outputs import Output, check_size, compute_output
from epiforge.runtime.parallel.workers import in_threads, on_executor, thread_count
from epiforge.runtime.runs import Runs
from epiforge.runtime.support.arrays import Array, Positions

MAX_STEPS = 2e9
_MAX_CHUNK_VALUES = 1 << 19  # 4 MB: the states that a thread holds before it reduces them to the outputs
_CHUNKS_PER_THREAD = 32  # runs differ in length, so many small chunks keep all the threads busy
_EXECUTOR_TASKS = 64
# Arithmetic such as 0.07*100 misses a whole number by a rounding error, which these tolerances forgive.
_WHOLE_ATOL = 1e-9
_WHOLE_RTOL = 1e-14
_MAX_NAMED = 5  # compartments in one message


@dataclass(frozen=True)
class Job:
    network: Network
    times: Array
    outputs: Sequence[Output] | None
    """None keeps every state."""
    seed: int
    epsilon: float | None
    """The largest relative change of a count in one leap. It is None for the exact method."""
    individuals: Mapping[int, Array] = field(default_factory=dict)
    """For each state that has a unit of its own, the individuals in one unit: one number, or one for each run."""


@dataclass(frozen=True)
class Sample:
    values: Sequence[Array] | Array
    """For each output, or else each state: (runs, times), or (runs,) for a summary. A failed run is NaN."""
    outcomes: Array
    """How each run ended, in the columns OUTCOME."""
    extinct: Array
    """At each time, the number of runs in which nobody is infected."""

    @property
    def ok(self) -> NDArray[np.bool_]:
        return np.asarray(self.outcomes[:, OUTCOME.status] == Status.DONE)


def sample_runs(runs: Runs, job: Job, threads: int | None, executor: Executor | None) -> Sample:
    """Simulates the runs. Their system works in counts. Their initial values and the sample are in the job's units."""
    if job.outputs:
        values_per_run = sum(1 if output.summary else len(job.times) for output in job.outputs)
    else:
        values_per_run = runs.system.states * len(job.times)
    check_size(runs.count, runs.count * values_per_run)
    runs = _in_counts(runs, job.individuals)
    _check_counts(runs, job)
    job_in_counts = replace(job, individuals={})
    if executor is None:
        sample = _sample_in_threads(job_in_counts, threads, (0, runs))
    else:
        sample = _sample_on_executor(runs, job_in_counts, threads, executor)
    _convert_to_units(sample, job)
    return sample


def _in_counts(runs: Runs, individuals: Mapping[int, Array]) -> Runs:
    """The runs with their initial values converted from the job's units to individuals."""
    vector = runs.vector.copy()
    columns = dict(zip(runs.varying, runs.columns, strict=True))
    for state, factor in individuals.items():
        entry = runs.system.parameters + state
        counts = columns.get(entry, vector[entry]) * factor
        vector[entry] = counts[0]
        if entry in columns or len(counts) > 1:
            columns[entry] = counts
    return replace(runs, vector=vector, varying=tuple(columns), columns=tuple(columns.values()))


def _convert_to_units(sample: Sample, job: Job) -> None:
    """Divides the sample's counts, in place, by the individuals in a unit.

    Definitions are in the model's units already. A state with a unit has no groups, so no output adds it to another.
    """
    if job.outputs is None:
        states = list(enumerate(sample.values))
    else:
        pairs = zip(job.outputs, sample.values, strict=True)
        states = [(int(output.positions[0]), values) for output, values in pairs if not output.observed]
    for state, values in states:
        if state in job.individuals:
            runs_last = values.T
            runs_last /= job.individuals[state]


def _check_counts(runs: Runs, job: Job) -> None:
    columns = dict(zip(runs.varying, runs.columns, strict=True))
    problems: list[str] = []
    for state in job.network.counts:
        values = np.atleast_1d(columns.get(runs.system.parameters + state, runs.initial[state]))
        nearest = np.rint(values)
        fractional = np.abs(values - nearest) > _WHOLE_ATOL + _WHOLE_RTOL * np.abs(values)
        invalid = values[fractional | (nearest < 0) | (values >= MAX_COUNT)]
        if invalid.size:
            unit = " (its value times the size of its compartment or unit)" if state in job.individuals else ""
            name = runs.system.module.STATES[state]
            problems.append(f"'{name}' starts at {invalid[0]:.15g}{unit}, but stochastic runs count individuals")
    if problems:
        hint = "Give whole numbers from 0 to 9e15. A model in fractions must be scaled to a population first."
        raise SpecError(Problem("\n".join(problems[:_MAX_NAMED]), hint=hint))


def _sample_on_executor(runs: Runs, job: Job, threads: int | None, executor: Executor) -> Sample:
    length = math.ceil(runs.count / _EXECUTOR_TASKS)
    tasks = [(first, runs.part(first, first + length)) for first in range(0, runs.count, length)]
    work = partial(_sample_in_threads, job, 1 if threads is None else thread_count(threads))
    parts = on_executor(work, tasks, executor, "simulating")
    values: Sequence[Array] | Array
    if job.outputs is None:
        values = np.concatenate([part.values for part in parts], axis=1)
    else:
        by_output = zip(*(part.values for part in parts), strict=True)
        values = [np.concatenate(pieces) for pieces in by_output]
    outcomes = np.concatenate([part.outcomes for part in parts])
    return Sample(values, outcomes, np.sum([part.extinct for part in parts], axis=0))


def _sample_in_threads(job: Job, threads: int | None, task: tuple[int, Runs]) -> Sample:
    """A task is the number of its first run, and the runs."""
    first_number, runs = task
    times = job.times
    infected = _infected_states(runs, job.network)
    kept = _kept_states(runs, job.outputs, infected)
    values = _empty_values(runs.count, job, len(kept))
    outcomes = np.zeros((runs.count, len(OUTCOME)))
    settings = _settings(runs, job)
    key = np.random.SeedSequence(job.seed).generate_state(STREAM_WORDS, np.uint64)
    shared = np.append(times, np.inf), kept, settings, key
    signals_vary = bool(runs.signals.cubics[..., 1:].any())
    rates_vary = signals_vary or not job.network.steady
    sample = runs.system.built(sampler, job.network, rates_vary, job.epsilon is not None)
    even_length = math.ceil(runs.count / (_CHUNKS_PER_THREAD * thread_count(threads)))
    length = max(min(even_length, _MAX_CHUNK_VALUES // (len(kept) * len(times))), 1)

    def simulate_chunk(first: int) -> Array:
        """Fills in the chunk's part of the results, and returns its number of extinct runs at each time."""
        here = slice(first, first + length)
        part = runs.part(first, first + length)
        states = np.empty((len(kept), part.count, len(times)))
        sample(*part.arguments(), *shared, first_number + first, states, outcomes[here])
        if settings[SETTING.cancel]:
            return np.zeros(len(times))
        _check_step_limit(job, outcomes[here])
        states[:, outcomes[here, OUTCOME.status] != Status.DONE] = np.nan
        if job.outputs:
            for output, value in zip(job.outputs, values, strict=True):
                value[here] = pick_sampled(output, part, times, states, kept)
        elif isinstance(values, np.ndarray):
            values[:, here] = states
        nobody_infected = (states[np.searchsorted(kept, infected)] == 0).all(axis=0)
        return np.asarray(nobody_infected.sum(axis=0))

    def cancel() -> None:
        settings[SETTING.cancel] = 1

    # A call with no runs compiles the loop here, within reach of Ctrl-C.
    sample(*runs.part(0, 0).arguments(), *shared, 0, np.empty((0, 0, 0)), outcomes)
    extinct = in_threads(simulate_chunk, range(0, runs.count, length), threads, "simulating", cancel)
    return Sample(values, outcomes, np.sum(extinct, axis=0))


def _infected_states(runs: Runs, network: Network) -> Positions:
    """The states that are 0 at extinction. A continuous reservoir never reaches 0, so it counts only if it is alone."""
    infected = runs.system.module.INFECTED
    individuals = sorted(set(infected) & set(network.counts))
    return np.array(individuals or infected, np.intp)


def _kept_states(runs: Runs, outputs: Sequence[Output] | None, infected: Positions) -> Positions:
    """The states that the outputs and extinction need. A definition may need any of them."""
    if outputs is None or any(output.observed for output in outputs):
        return np.arange(runs.system.states)
    return np.unique(np.concatenate([infected, *(output.positions for output in outputs)]))


def _empty_values(count: int, job: Job, states: int) -> Sequence[Array] | Array:
    if not job.outputs:
        return np.empty((states, count, len(job.times)))
    return [np.empty(count if output.summary else (count, len(job.times))) for output in job.outputs]


def _settings(runs: Runs, job: Job) -> Array:
    settings = np.zeros(len(SETTING))
    settings[SETTING.start] = runs.start
    settings[SETTING.end] = job.times[-1]
    settings[SETTING.epsilon] = job.epsilon or 0.0
    settings[SETTING.max_steps] = MAX_STEPS
    return settings


def _check_step_limit(job: Job, outcomes: Array) -> None:
    exhausted = outcomes[outcomes[:, OUTCOME.status] == Status.EXHAUSTED]
    if not len(exhausted):
        return
    t = exhausted[0, OUTCOME.time]
    remedy = "Shorten the run, or slow its fastest flows." if job.epsilon else "For large counts, use the method 'tau'."
    raise SolverError(
        f"a run stopped at t = {t:.6g}: it would take more than the limit of {MAX_STEPS:,.0f} steps. {remedy}"
    )


def pick_sampled(output: Output, runs: Runs, times: Array, states: Array, kept: Positions) -> Array:
    """One output, from the kept states.

    A path of jumps is not smooth, so its summaries use the values at the output times, with no curve through them.
    """
    series = compute_output(replace(output, summary=None), runs, times, states, kept, can_slide=False)
    if output.summary is None:
        return series
    if output.summary == "final":
        return series[:, -1]
    if output.summary == "peak":
        return np.asarray(series.max(axis=1))
    return np.asarray(np.trapezoid(series, times))


def sample_warnings(runs: Runs, network: Network, sample: Sample) -> list[str]:
    """The warnings that the sample calls for. If no run reached the end, there is no result, and that is an error."""
    names = runs.system.module.STATES
    warnings = []
    failed = np.flatnonzero(~sample.ok)
    if len(failed):
        outcome = sample.outcomes[failed[0]]
        cause = f"At t = {outcome[OUTCOME.time]:.6g} in run {failed[0]}, {_cause(names, network, outcome)}"
        if len(failed) == runs.count:
            raise SolverError(f"every run failed. {cause}")
        warnings.append(
            f"{len(failed):,} of {runs.count:,} runs failed; their values are NaN, their '.ok' is false, "
            f"and the rest are a biased sample. {cause}"
        )
    starved = int(sample.outcomes[:, OUTCOME.starved].max())
    if starved != NOT_FOUND:
        warnings.append(
            f"the flow '{_flow_name(names, network, starved)}' has a positive rate while its source is empty, and was "
            "held back then. Check that every flow out of a compartment vanishes when it is empty."
        )
    return warnings


def _flow_name(names: Sequence[str], network: Network, flow: int) -> str:
    ends = network.sources[flow], network.targets[flow]
    source, target = ("" if state == OUTSIDE else names[state] for state in ends)
    return f"{source} -> {target}".strip()


def _cause(names: Sequence[str], network: Network, outcome: Array) -> str:
    """Why a run failed, and what to do about it."""
    culprit = int(outcome[OUTCOME.culprit])
    match Status(int(outcome[OUTCOME.status])):
        case Status.NEGATIVE_RATE:
            flow = _flow_name(names, network, culprit)
            return f"the rate of '{flow}' is negative. Write a flow that can go both ways as two flows."
        case Status.UNDEFINED_RATE:
            flow = _flow_name(names, network, culprit)
            return f"the rate of '{flow}' is undefined. Look for a division by a count that can be 0."
        case Status.OVERDRAWN:
            return f"an event makes '{names[culprit]}' negative or undefined. Limit what it moves with min(...)."
        case Status.OVERFLOWED:
            return f"'{names[culprit]}' grows beyond 9e15, the largest count. Check its rates, or end the run sooner."
        case Status.UNDEFINED_STATE:
            return f"'{names[culprit]}' is infinite or undefined. Look for a division by a count that can be 0."
        case Status.CHATTERED:
            return "a condition or an event sets itself off without end. Use different thresholds for on and off."
    return "a rate or a derivative becomes infinite or undefined."
