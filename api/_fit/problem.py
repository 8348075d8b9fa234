"""From a call of `fit` to its result."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic

import numpy as np

from epiforge._core.model import Core
from epiforge._fit import diagnostics, running_totals
from epiforge._observations.observables import accumulating, read_observed
from epiforge._observations.predictions import Curves
from epiforge._observations.rows import RunningTotals, stated_totals
from epiforge._observations.series import Reading, Series, read_series
from epiforge._prepare.checks import read_range
from epiforge._prepare.selection import Choice, Entry, Given, chosen, entries, with_entries
from epiforge._prepare.signals import varies
from epiforge._results.fit import Fit, ModelT
from epiforge.codegen.files.tables import Table
from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.errors import SolverError, SpecError, unknown, warn
from epiforge.runtime.inference.coordinates import Coordinates
from epiforge.runtime.inference.estimate import estimate
from epiforge.runtime.inference.likelihood import Likelihood, Trial
from epiforge.runtime.inference.magnitudes import search
from epiforge.runtime.inference.noise import NOISES, Noise, Normal
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.single import Tolerance, simulate
from epiforge.runtime.support.arrays import Array

MAX_STARTS = 10_000
_MAX_ESTIMATES = 200
_INTERVALS = ("profile", "wald")
_OTHER_NOISE_NAMES = {"negbin": "negative_binomial", "gaussian": "normal"}
_NUDGE = 1e-9  # in the search's coordinates
_GUESS_FOR_ZERO = 0.1  # a usual size for a rate per day or a share. The search can recover from any other.


class Fitting(Generic[ModelT]):
    """A checked problem, from the arguments of `Model.fit`. Nothing is solved until `solve`."""

    def __init__(
        self,
        model: ModelT,
        given: Given,
        table: Table,
        reading: Reading,
        *,
        observe: Choice,
        wanted: Choice,
        totals: RunningTotals | None,
        noise: str | Mapping[str, str],
        threads: int | None,
    ) -> None:
        self.model = model
        spec, observed = read_observed(model._spec, _by_column(observe))
        # An observed integral(...) adds a cumulative, so another model than the caller's may have to be solved.
        solved = model if spec is model._spec else type(model)(spec)
        numbers = solved._numbers(**given)
        bounds = _estimated_entries(solved, wanted, given)

        columns = [item.column for item in observed]
        table = table.with_dates_in_rows(columns)
        _warn_of_repeated_columns(table, columns)
        noises = _noises(noise, columns)
        self.stated_totals = stated_totals(totals, table, columns)
        allows_negative = {
            column: isinstance(kind, Normal)
            for column, kind in zip(columns, noises, strict=True)
            if self.stated_totals.get(column)
        }
        self.data = read_series(table, reading, observed, allows_negative, spec, numbers)
        diagnostics.check_data(self.data.series, noises, len(bounds))

        starts, lower, upper = np.transpose([_start_and_bounds(solved, numbers, *item) for item in bounds.items()])
        schedules = [series.schedule for series in self.data.series]
        values = [series.values for series in self.data.series]
        self.curves = Curves(solved, given, list(bounds), schedules, threads)
        self.likelihood = Likelihood(self.curves, Coordinates(starts, lower, upper), values, noises)

    def solve(self, starts: int, seed: int, intervals: str, strict: bool) -> Fit[ModelT]:
        if intervals not in _INTERVALS:
            raise unknown("kind of interval", intervals, _INTERVALS)
        first_run = self._first_run()
        event_movers = diagnostics.check_events(self.curves, self.likelihood.axes)
        likelihood, optima = self._search(self.likelihood, starts, seed)
        if not optima:
            raise self._failure(first_run)
        self._warn_of_misread_totals(likelihood, optima[0], starts, seed)

        result = estimate(likelihood, optima, intervals == "profile")
        if not result.converged:
            message = "the fit did not converge. Try other starting values, more starts, bounds, or fewer estimates."
            if strict:
                raise SolverError(f"{message} strict=False (--no-strict) gives the best found.")
            warn(message)
        labels = [entry.label for entry in self.curves.estimated]
        for message in diagnostics.warnings(likelihood, result, labels, self.data.series, event_movers):
            warn(message)
        fitted = self._model_with(likelihood.axes.values(result.best.point))
        return Fit(self.model, fitted, self.data, self.curves, likelihood, result)

    def _first_run(self) -> Runs:
        """The run at the first guess. A fault in the values is raised here, which in the search would go unseen."""
        axes = self.likelihood.axes
        guess_and_neighbour = np.array([axes.start, axes.clipped(axes.start + _NUDGE)])
        return self.curves.runs(axes.values(guess_and_neighbour)).one(0)

    def _failure(self, first_run: Runs) -> SolverError:
        """Why no start gave a likelihood."""
        try:
            simulate(first_run, self.curves.times, Tolerance())
        except SolverError as error:
            return SolverError(f"the model fails at every start. At its own values, {error}")
        return SolverError("what is observed, or its derivative, is undefined at one of the times from every start")

    def _model_with(self, estimates: Array) -> ModelT:
        values = with_entries(self.curves.given, self.curves.estimated, estimates)
        constant_controls = {label: control for label, control in values["controls"].items() if not varies(control)}
        return self.model.with_values(
            parameters=values["parameters"], initial=values["initial"], controls=constant_controls
        )

    def _search(self, likelihood: Likelihood, starts: int, seed: int) -> tuple[Likelihood, list[Trial]]:
        """The optima, best first. The groups of one name are a family, whose magnitudes are scanned together."""
        families: dict[str, list[int]] = {}
        for k, entry in enumerate(self.curves.estimated):
            families.setdefault(entry.label.partition("[")[0], []).append(k)
        return search(likelihood, starts, np.random.default_rng(seed), list(families.values()))

    def _warn_of_misread_totals(self, likelihood: Likelihood, best: Trial, starts: int, seed: int) -> None:
        curves = self.curves

        def refit(series: Sequence[Series]) -> list[Array] | None:
            schedules = [item.schedule for item in series]
            values = [item.values for item in series]
            other_curves = Curves(curves.model, curves.given, curves.estimated, schedules, curves.threads)
            other = Likelihood(other_curves, likelihood.axes, values, likelihood.noises)
            other, optima = self._search(other, starts, seed)
            return _means(other, optima[0]) if optima else None

        series = self.data.series
        accumulators = [accumulating(item.schedule.observed, curves.model._spec) for item in series]
        means = _means(likelihood, best)
        for message in running_totals.warnings(series, means, self.stated_totals, accumulators, refit):
            warn(message)


def _means(likelihood: Likelihood, trial: Trial) -> list[Array]:
    """The model's curve for each series."""
    return [mean for _, _, mean in likelihood.parts(trial.mean, trial.noises)]


def _estimated_entries(model: Core, wanted: Choice, given: Given) -> dict[Entry, Any]:
    """Each entry to estimate, with the caller's bounds for it or None."""
    bounds = chosen(model._values, wanted, "estimate")
    if len(bounds) > _MAX_ESTIMATES:
        raise SpecError(f"{len(bounds):,} values would be estimated, above the limit of {_MAX_ESTIMATES}")
    for label, control in (given["controls"] or {}).items():
        if varies(control) and not bounds.keys().isdisjoint(entries(model._values, label)):
            raise SpecError(f"the control '{label}' varies in time here, so it cannot be estimated")
    return bounds


def _warn_of_repeated_columns(table: Table, columns: Sequence[str]) -> None:
    """Two spellings, such as 'Cases' and 'cases', can name one column."""
    first_spelling: dict[str, str] = {}
    for column in columns:
        first = first_spelling.setdefault(table.heading(column), column)
        if first != column:
            warn(f"'observe' gives one column twice, as '{first}' and as '{column}', so it counts twice. Remove one.")


def _by_column(observe: Choice) -> Mapping[str, str]:
    """The expression for each column. A bare name is both the column and the quantity."""
    by_column: Mapping[str, str] = {}
    if isinstance(observe, Mapping):
        by_column = observe
    elif isinstance(observe, str):
        by_column = {observe: observe}
    elif isinstance(observe, Iterable):
        by_column = {column: column for column in map(str, observe)}
    if not by_column:
        raise SpecError("'observe' must map at least one column to an expression, such as {'in_bed': 'I'}")
    return by_column


def _noises(noise: str | Mapping[str, str], columns: Sequence[str]) -> list[Noise]:
    """The noise of each column."""
    kinds = noise if isinstance(noise, Mapping) else dict.fromkeys(columns, noise)
    for column in kinds:
        if column not in columns:
            raise unknown("observed column", column, columns)
    found = []
    for column in columns:
        spelled = str(kinds.get(column, "normal")).strip().lower().replace(" ", "_").replace("-", "_")
        kind = _OTHER_NOISE_NAMES.get(spelled, spelled)
        if kind not in NOISES:
            raise unknown("noise", kinds[column], NOISES)
        found.append(NOISES[kind])
    return found


def _start_and_bounds(model: Core, numbers: Numbers, entry: Entry, own_bounds: Any) -> tuple[float, float, float]:
    """The first guess of an estimate, its lower bound and its upper bound."""
    value = float(numbers.vector[entry.position])
    bounds = _default_bounds(model, numbers, entry, value) if own_bounds is None else own_bounds
    low, high = read_range(bounds, entry.label, model._spec.time.clock)
    # A positive estimate is sought in its logarithm, which cannot set out from 0.
    if low <= value <= high and (value != 0 or low < 0):
        start = value
    elif math.isfinite(high - low):
        start = (low + high) / 2
    elif value == 0 and low == 0:
        start = _guess_for_zero(model, numbers, entry)
    elif math.isfinite(low):
        start = low + (abs(low) or 1)
    else:
        start = high - (abs(high) or 1)
    return start, low, high


def _default_bounds(model: Core, numbers: Numbers, entry: Entry, value: float) -> tuple[float, float]:
    """A control's bounds or a parameter's range. Without those, a value that is not negative stays so."""
    if entry.keyword == "controls":
        control = entry.position - model._values.parameters.size - model._values.states.size
        return numbers.lower[control], numbers.upper[control]
    if entry.range:
        return entry.range
    return (0.0 if value >= 0 else -math.inf), math.inf


def _guess_for_zero(model: Core, numbers: Numbers, entry: Entry) -> float:
    """An empty compartment starts like the smallest of the others."""
    first = model._values.parameters.size
    amounts = np.abs(numbers.vector[first : first + model._values.compartments.size])
    if entry.keyword == "initial" and amounts.any():
        return float(amounts[amounts > 0].min())
    return _GUESS_FOR_ZERO
