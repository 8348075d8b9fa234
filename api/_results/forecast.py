"""A fit's curves, with bands."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time
from typing import TYPE_CHECKING

import numpy as np

from epiforge._core.quantities import UnknownName
from epiforge._observations.calendar import Calendar, read_moment, spelled
from epiforge._observations.predictions import Curves
from epiforge._observations.series import Data, Schedule
from epiforge._prepare.output_times import output_times
from epiforge._results.base import Columns, Tabular
from epiforge.codegen.spec.dates import Moment
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.errors import Problem, SolverError, SpecError, listed, unknown, warn
from epiforge.runtime.ensembles.solve import check_size
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from epiforge._results.fit import Fit

_LEVELS = (0.025, 0.975)
_POINTS = 200
_FEWEST_DAYS = 28
_NEW_OBSERVATIONS = 5000


class Forecast(Tabular):
    """`result["cases"]` is the fitted curve of an observed column, at the times `t`.

    By column, `bands` holds the 95% (low, high) of that curve, and `predictions` those of a new observation.
    Where the fit has a calendar, `to_frame()` dates each row as the data would.
    """

    _calendar: Calendar | None = None  # for stored forecasts that predate it

    def __init__(self, spec: Spec, data: Data, schedules: list[Schedule], rows: dict[str, Array]) -> None:
        self._spec, self._data, self.t = spec, data, schedules[0].ends
        self._stamps = {item.observed.column: data.stamps(item) for item in schedules}
        calendar = data.calendar
        self._calendar = calendar if calendar and calendar.date(self.t[0]) and calendar.date(self.t[-1]) else None
        self._curves = {column: row[0] for column, row in rows.items()}
        self.bands = {column: (row[1], row[2]) for column, row in rows.items()}
        self.predictions = {column: (row[3], row[4]) for column, row in rows.items()}

    def __getitem__(self, column: str) -> Array:
        if column not in self._curves:
            raise UnknownName(*unknown("observed column", column, self._curves).problems)
        return self._curves[column]  # type: ignore[no-any-return]

    def __iter__(self) -> Iterator[str]:
        return iter(self._curves)

    def __repr__(self) -> str:
        return f"<Forecast of {listed(self)} at {len(self.t)} times from {self.t[0]:g} to {self.t[-1]:g}>"

    def _columns(self) -> Columns:
        """A row for each column and time."""
        sides = {"fitted": [self[column] for column in self]}
        for prefix, pairs in ("", self.bands), ("prediction_", self.predictions):
            sides |= {prefix + end: [pair[k] for pair in pairs.values()] for k, end in enumerate(("low", "high"))}
        where: Columns = {"column": [c for c in self for _ in self.t], "t": np.tile(self.t, len(self._curves))}
        columns = {**where, **{key: np.concatenate(rows) for key, rows in sides.items()}}
        if self._calendar:
            columns["date"] = spelled(self._calendar.dates(np.concatenate(list(self._stamps.values()))))
        return columns

    def to_frame(self) -> pd.DataFrame:
        """The result as a pandas DataFrame."""
        frame = super().to_frame()
        return frame.assign(date=np.array(frame["date"], "datetime64[s]")) if self._calendar else frame

    def plot(self) -> Figure:
        """A panel for each observed column: the data, the curve and both bands."""
        from epiforge._plots.fit import curves

        return curves(self)


def forecast(fit: Fit, until: Moment | None, samples: int, rng: np.random.Generator) -> Forecast:
    old, likelihood, best = fit._curves, fit._likelihood, fit._best
    numbers = old.model._numbers(**old.given)
    data, last = fit._data, float(old.times[-1])
    end = max(numbers.end, last) if until is None else read_moment(until, data.date_order, data.calendar is not None)
    if isinstance(end, datetime):
        begins, ends = _times_to_date(data, numbers, end, old.model._spec)
    elif end < last:
        raise SpecError(f"a forecast ends at one time, no earlier than the last observation at {last:g}")
    else:
        begins, ends = _times(data, replace(numbers, end=float(end)))
    observed = [item.schedule.observed for item in fit._data.series]
    values = np.vstack([likelihood.axes.values(best.point), fit._drawn(samples, rng)])
    check_size(len(values), max(len(values), _NEW_OBSERVATIONS) * len(ends) * len(observed))
    schedules = [Schedule(item, begins if item.per_period else ends, ends) for item in observed]
    means = Curves(old.model, old.given, old.estimated, schedules, old.threads).means(values)
    ok = np.asarray(np.isfinite(means).any(axis=1))
    if not ok[0] or ok.sum() < 2:
        raise SolverError(f"the fitted model fails before t = {ends[-1]:g}; 'simulate' on it says why")
    if not ok.all():
        warn(f"{(~ok).sum():,} of {samples:,} runs of the forecast failed. Its bands describe the others alone.")
    rows = {}
    for item, noise, mean in zip(observed, best.noises, np.split(means[ok], len(observed), axis=1), strict=True):
        defined = np.isfinite(mean).all(axis=0)
        curves = np.where(defined, mean[1:], 0.0)
        new = noise.draw(np.tile(curves, (-(-_NEW_OBSERVATIONS // len(curves)), 1)), likelihood.allowances()[1], rng)
        limits = np.vstack([np.quantile(curves, _LEVELS, axis=0), np.quantile(new, _LEVELS, axis=0, method="nearest")])
        rows[item.column] = np.vstack([mean[0], np.where(defined, limits, np.nan)])
    return Forecast(old.model._spec, data, schedules, rows)


def _counted(data: Data) -> Schedule | None:
    return next((item.rows for item in data.series if item.rows.observed.per_period), None)


def _times(data: Data, numbers: Numbers) -> tuple[Array, Array]:
    """Where there are counts, their periods that are over by the end. Otherwise a fine grid."""
    if rows := _counted(data):
        return _periods(data, rows, numbers.end, by_start=False)
    known, grid = data.series[0].rows.ends, output_times(None, numbers, _POINTS)
    times = np.union1d(known[known <= numbers.end], grid)
    return times, times


def _times_to_date(data: Data, numbers: Numbers, until: datetime, spec: Spec) -> tuple[Array, Array]:
    """The rows that would be dated up to `until`."""
    if (calendar := data.calendar) is None:
        raise _no_calendar(spec)
    rows, end, rounding = _counted(data), calendar.time(until), 0.5 / 86400 / calendar.days
    if rows and np.median(rows.ends - rows.begins) * calendar.days > 0.9:
        # The day's row is wanted, at whatever hour it is stamped.
        end = calendar.time(datetime.combine(until, time(23, 59, 59)))
    last = max(data.stamps(item.schedule)[-1] for item in data.series)
    if end < last - rounding:
        (shown,) = spelled(calendar.dates(np.array([last])))
        raise SpecError(f"a forecast ends no earlier than the last observation, on {shown}")
    if rows:
        return _periods(data, rows, end, by_start=data.clock.stamp == "start")
    known = data.series[0].rows.ends
    known, grid = known[known <= end + rounding], _dated_grid(calendar, replace(numbers, end=end))
    times = np.union1d(known, grid[~np.isin(calendar.dates(grid), calendar.dates(known))])
    return times, times


def _no_calendar(spec: Spec) -> SpecError:
    cause = "the data's times are numbers, and the spec has no 'time.date'"
    hint = "Give the end as a number, or the spec the date of t = 0, as in time: {date: 2024-01-01, end: 365}"
    if spec.time.date:
        cause, hint = f"dates cannot be counted in the unit '{spec.time.unit}'", "Give the end as a number."
    return SpecError(Problem(f"this forecast cannot end on a date: {cause}", hint=hint))


def _dated_grid(calendar: Calendar, numbers: Numbers) -> Array:
    """At midnights, unless they are too few for a smooth curve."""
    first, last = ((t - calendar.at) * calendar.days for t in (numbers.start, numbers.end))
    if last - first < _FEWEST_DAYS:
        return output_times(None, numbers, _POINTS)
    days = np.arange(np.floor(first + 1e-6) + 1, last - 1e-6, max((last - first) // (2 * _POINTS), 1))
    return np.concatenate([[numbers.start], calendar.at + days / calendar.days, [numbers.end]])


def _periods(data: Data, rows: Schedule, limit: float, by_start: bool) -> tuple[Array, Array]:
    """The data's own periods, and more like them that end or, `by_start`, begin no later than `limit`."""
    length = float(np.median(rows.ends - rows.begins))
    # With some to spare, since months may be shorter than the median.
    count = max(int(1.1 * (limit - rows.ends[-1]) / length), 0) + 3
    check_size(1, _NEW_OBSERVATIONS * int((limit - rows.ends[-1]) / length))
    edges = rows.ends[-1] + length * np.arange(count + 1)
    begins, ends, stamps = edges[:-1], edges[1:], data.stamps(rows)
    if data.calendar and (later := data.calendar.months_after(stamps, length, count)) is not None:
        begins, ends = (side[1:-1] for side in data.clock.periods(np.append(stamps[-1], later)))
    kept = (begins if by_start else ends) <= limit + 1e-9 * length
    return np.append(rows.begins, begins[kept]), np.append(rows.ends, ends[kept])
