"""From a call of `fit` to its result."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epiforge._fit import diagnostics as fit_checks
from epiforge._fit import running_totals as totals
from epiforge._observations.observables import accumulating, read_observed
from epiforge._observations.predictions import Curves
from epiforge._observations.rows import RunningTotals, stated_totals
from epiforge._observations.series import Reading, Series, read_series
from epiforge._prepare.checks import read_range
from epiforge._prepare.selection import Choice, Entry, Given, chosen, entries, with_entries
from epiforge._prepare.signals import varies
from epiforge._results.fit import Fit
from epiforge.codegen.files.tables import Table
from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.errors import SolverError, SpecError, unknown, warn
from epiforge.runtime.inference.coordinates import Coordinates
from epiforge.runtime.inference.estimate import estimate
from epiforge.runtime.inference.likelihood import Likelihood, Trial
from epiforge.runtime.inference.magnitudes import search
from epiforge.runtime.inference.noise import NOISES, Noise, Normal
from epiforge.runtime.simulation.single import Tolerance, simulate
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from epiforge._core.model import Core

MOST_ESTIMATES = 200
MOST_STARTS = 10_000
_SHORT_NAMES = {"negbin": "negative_binomial", "gaussian": "normal"}


class Fitting:
    """A checked problem. Nothing is solved until `solve`."""

    def __init__(
        self,
        model: Core,
        given: Given,
        table: Table,
        observe: Choice,
        wanted: Choice,
        reading: Reading,
        running_totals: RunningTotals | None,
        noise: str | Mapping[str, str],
        threads: int | None,
    ) -> None:
        spec, observed = read_observed(model._spec, _by_column(observe))
        self.model, solved = model, model if spec is model._spec else type(model)(spec)
        numbers, bounds = solved._numbers(**given), chosen(solved._values, wanted, "estimate")
        if len(bounds) > MOST_ESTIMATES:
            raise SpecError(f"{len(bounds):,} values would be estimated, above the limit of {MOST_ESTIMATES}")
        for label, control in (given["controls"] or {}).items():
            if varies(control) and not bounds.keys().isdisjoint(entries(solved._values, label)):
                raise SpecError(f"the control '{label}' varies in time here, so it cannot be estimated")
        columns = [item.column for item in observed]
        table = table.with_dates_in_rows(columns)
        _check_columns(table, columns)
        noises = _noises(noise, columns)
        self.stated = stated_totals(running_totals, table, columns)
        differenced = {
            column: isinstance(kind, Normal)
            for column, kind in zip(columns, noises, strict=True)
            if self.stated.get(column)
        }
        self.data = read_series(table, reading, observed, differenced, spec, numbers)
        fit_checks.check_data(self.data.series, noises, len(bounds))
        axes = Coordinates(*np.transpose([_start_and_bounds(*pair, numbers, solved) for pair in bounds.items()]))
        self.curves = Curves(solved, given, list(bounds), [item.schedule for item in self.data.series], threads)
        self.likelihood = Likelihood(self.curves, axes, [item.values for item in self.data.series], noises)

    def solve(self, starts: int, seed: int, intervals: str, strict: bool) -> Fit:
        if intervals not in ("profile", "wald"):
            raise unknown("kind of interval", intervals, ("profile", "wald"))
        curves, axes = self.curves, self.likelihood.axes
        # A fault in the values themselves is raised here. In the search it would only be a failed trial.
        first = curves.runs(axes.values(np.array([axes.start, axes.clipped(axes.start + 1e-9)]))).one(0)
        timing = fit_checks.check_events(curves, axes)
        likelihood, found = self._search(self.likelihood, starts, seed)
        if not found:
            try:
                simulate(first, curves.times, Tolerance())
            except SolverError as error:
                raise SolverError(f"the model fails at every start. At its own values, {error}") from None
            raise SolverError("what is observed, or its derivative, is undefined at one of the times from every start")
        self._check_totals(likelihood, found[0], starts, seed)
        result = estimate(likelihood, found, intervals == "profile")
        if not result.converged:
            message = "the fit did not converge. Try other starting values, more starts, bounds, or fewer estimates."
            if strict:
                raise SolverError(f"{message} strict=False (--no-strict) gives the best found.")
            warn(message)
        labels = [entry.label for entry in curves.estimated]
        for doubt in fit_checks.doubts(likelihood, result, labels, self.data.series, timing):
            warn(doubt)
        values = with_entries(curves.given, curves.estimated, likelihood.axes.values(result.best.point))
        values["controls"] = {label: control for label, control in values["controls"].items() if not varies(control)}
        fitted = self.model.with_values(
            parameters=values["parameters"], initial=values["initial"], controls=values["controls"]
        )
        return Fit(self.model, fitted, self.data, curves, likelihood, result)

    def _search(self, likelihood: Likelihood, starts: int, seed: int) -> tuple[Likelihood, list[Trial]]:
        families: dict[str, list[int]] = {}
        for k, entry in enumerate(self.curves.estimated):
            families.setdefault(entry.label.partition("[")[0], []).append(k)
        return search(likelihood, starts, np.random.default_rng(seed), list(families.values()))

    def _check_totals(self, likelihood: Likelihood, best: Trial, starts: int, seed: int) -> None:
        curves = self.curves

        def refit(series: Sequence[Series]) -> list[Array] | None:
            schedules = [item.schedule for item in series]
            other = Curves(curves.model, curves.given, curves.estimated, schedules, curves.threads)
            values = [item.values for item in series]
            problem, found = self._search(Likelihood(other, likelihood.axes, values, likelihood.noises), starts, seed)
            return _means(problem, found[0]) if found else None

        piling = [accumulating(item.schedule.observed, curves.model._spec) for item in self.data.series]
        for doubt in totals.doubts(self.data.series, _means(likelihood, best), self.stated, piling, refit):
            warn(doubt)


def _means(likelihood: Likelihood, trial: Trial) -> list[Array]:
    return [mean for _, _, mean in likelihood.parts(trial.mean, trial.noises)]


def _check_columns(table: Table, columns: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for column in columns:
        if (first := seen.setdefault(table.heading(column), column)) != column:
            warn(f"'observe' gives one column twice, as '{first}' and as '{column}', so it counts twice. Remove one.")


def _by_column(observe: Choice) -> Mapping[str, str]:
    """A bare name is both the column and the quantity."""
    if not isinstance(observe, Iterable) or not (columns := [observe] if isinstance(observe, str) else list(observe)):
        raise SpecError("'observe' must map at least one column to an expression, such as {'in_bed': 'I'}")
    return observe if isinstance(observe, Mapping) else {column: column for column in map(str, columns)}


def _noises(noise: str | Mapping[str, str], columns: Sequence[str]) -> list[Noise]:
    kinds = noise if isinstance(noise, Mapping) else dict.fromkeys(columns, noise)
    for column in kinds:
        if column not in columns:
            raise unknown("observed column", column, columns)
    found = []
    for column in columns:
        kind = str(kinds.get(column, "normal")).strip().lower().replace(" ", "_").replace("-", "_")
        if (kind := _SHORT_NAMES.get(kind, kind)) not in NOISES:
            raise unknown("noise", kinds[column], NOISES)
        found.append(NOISES[kind])
    return found


def _start_and_bounds(entry: Entry, own: Any, numbers: Numbers, model: Core) -> tuple[float, float, float]:
    """The caller's bounds, else the spec's, else 0 below a value that is not negative."""
    values, start = model._values, float(numbers.vector[entry.position])
    span = entry.range or (0.0 if start >= 0 else -math.inf, math.inf)
    if entry.keyword == "controls":
        k = entry.position - values.parameters.size - values.states.size
        span = numbers.lower[k], numbers.upper[k]
    low, high = read_range(span if own is None else own, entry.label, values.spec.time.clock)
    if low <= start <= high and (start != 0 or low < 0):
        return start, low, high
    if math.isfinite(high - low):
        return (low + high) / 2, low, high
    if start != 0 or low != 0:
        return low + (abs(low) or 1) if math.isfinite(low) else high - (abs(high) or 1), low, high
    # A logarithm cannot set out from 0. An empty compartment starts like the smallest of the others.
    amounts = np.abs(numbers.vector[values.parameters.size :][: values.compartments.size])
    return float(amounts[amounts > 0].min()) if entry.keyword == "initial" and amounts.any() else 0.1, low, high
