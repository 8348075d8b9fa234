"""A sensitivity analysis: draw the samples, get one number from each run, and rank the factors."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from epiforge._core.model import Core
from epiforge._core.reproduction import environment, require_new_infections
from epiforge._prepare.early_events import check_event_times
from epiforge._prepare.output_times import output_times
from epiforge._prepare.selection import Given, with_entries
from epiforge._results.sensitivity import Prcc, Sample, Sensitivity, Sobol
from epiforge._sensitivity.factors import MOST_DRAWS, Factors
from epiforge.errors import Problem, SolverError, SpecError, unknown, warn, whole_number
from epiforge.runtime.parallel.workers import thread_count
from epiforge.runtime.sensitivity import designs as sampling
from epiforge.runtime.sensitivity import indices
from epiforge.runtime.sensitivity.responses import Responses, reproduction_numbers, summaries
from epiforge.runtime.support.arrays import Array

_FEWEST_SOBOL = 8
_SOLVER_NOISE = 1e-8
_LEAST_EXPLAINED = 0.5


@dataclass(frozen=True)
class Response:
    """The number whose sensitivity is wanted, and how to get it from many sets of values."""

    title: str
    compute: Callable[[Given], Responses]


def response(
    model: Core, of: str, at: float | None, period: float | None, threads: int | None, executor: Executor | None
) -> Response:
    thread_count(threads)
    when = "" if at is None else f"t = {float(at):g}"

    def r0(given: Given) -> Responses:
        runs, cycle = environment(model, model._numbers(**given), given["controls"], period, at)
        return reproduction_numbers(runs, cycle, at, executor)

    if of == "r0" or (of == "R0" and of not in model._quantities):
        require_new_infections(model._spec, "R0")
        return Response(f"R0 at {when}" if when else "R0", r0)
    if period is not None:
        raise SpecError("'period' goes with R0 only")
    output = model._quantities.find(of)
    if output.summary is None and at is None:
        hint = f"Ask for 'peak({of})', 'total({of})' or 'final({of})', or give a time (at= or --at)."
        raise SpecError(Problem(f"'{of}' changes with time, and sensitivity is of one number", hint=hint))

    def summary(given: Given) -> Responses:
        numbers = model._numbers(**given)
        if at is not None and float(at) <= numbers.start:
            raise SpecError(f"'at' must be after the model's start at {numbers.start:g}")
        numbers = numbers if at is None else replace(numbers, end=float(at))
        times = output_times(None if output.summary in ("peak", "total") else [numbers.end], numbers, 500)
        runs = model._runs(numbers, given["controls"])
        check_event_times(model._values, numbers)
        return summaries(runs, times, replace(output, summary=output.summary or "final"), threads, executor)

    return Response(f"{of} {'up to' if output.summary else 'at'} {when}" if when else of, summary)


def analyse(target: Response, factors: Factors, given: Given, method: str, samples: int, seed: int) -> Sensitivity:
    if method not in ("prcc", "sobol"):
        raise unknown("method", method, ("prcc", "sobol"))
    fewest = len(factors) + 3 if method == "prcc" else _FEWEST_SOBOL
    samples, blocks, design = whole_number(samples, "samples", fewest, MOST_DRAWS), 1, sampling.latin_hypercube
    if method == "sobol":
        samples, blocks, design = 1 << (samples - 1).bit_length(), len(factors) + 2, sampling.saltelli
    factors.check_size(samples * blocks)
    columns = factors.drawn(design(len(factors), samples, np.random.default_rng(seed)))
    found = target.compute(with_entries(given, factors.entries, columns.values()))
    outputs = found.values.reshape(blocks, samples)
    usable = ~np.isnan(outputs).any(axis=0)
    _report_failures(found, columns, int(usable.sum()) >= fewest)
    _require_variation(target.title, outputs[:2, usable])
    sample = Sample(target.title, columns, found.values, samples, seed)
    if method == "sobol":
        return Sobol(sample, *indices.sobol(outputs[:, usable]))
    ranked = indices.prcc(np.array(list(columns.values()))[:, usable], outputs[0, usable])
    if ranked.explained < _LEAST_EXPLAINED:
        warn(
            f"ranks explain only {ranked.explained:.0%} of how {target.title} varies, so it is far from monotone in "
            "the factors and PRCC can miss one that matters. Use the method 'sobol'."
        )
    return Prcc(sample, ranked)


def _report_failures(found: Responses, columns: dict[str, Array], enough: bool) -> None:
    failed, runs = np.flatnonzero(np.isnan(found.values)), len(found.values)
    if len(failed):
        where = ", ".join(f"{label} = {column[failed[0]]:.4g}" for label, column in list(columns.items())[:8])
        count, first = f"{len(failed):,} of {runs:,} runs failed", f"With {where}{', ...' * (len(columns) > 8)}"
        if not enough:
            raise SolverError(f"{count}, which leaves too few samples. {first}: {found.cause}")
        warn(f"{count}. The indices describe the other samples alone, which can bias them. {first}: {found.cause}")
    if found.negative:
        warn(f"{found.negative:,} of {runs:,} runs end with a negative compartment. Check the ranges and the flows.")


def _require_variation(title: str, outputs: Array) -> None:
    """Indices of a constant would rank the solver's errors."""
    if np.ptp(outputs) <= _SOLVER_NOISE * np.abs(outputs).max():
        raise SpecError(f"{title} is {outputs.mean():.6g} in every run: nothing that varies has an effect on it")
