"""Chooses the times of a forecast.

Where the data hold counts per period, the forecast continues their periods. Otherwise it has the data's own times and
a fine grid. The private functions return the beginnings and the ends of the periods, which are the same on a grid.
"""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime, time

import numpy as np

from epiforge._observations.calendar import Calendar, read_moment, spelled
from epiforge._observations.predictions import Curves
from epiforge._observations.series import Data, Schedule
from epiforge._prepare.output_times import output_times
from epiforge.codegen.spec.dates import Moment
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.errors import Problem, SpecError
from epiforge.runtime.ensembles.outputs import check_size
from epiforge.runtime.inference.forecast import MIN_NEW_OBSERVATIONS
from epiforge.runtime.support.arrays import Array

_GRID_INTERVALS = 200  # enough for a smooth plot
_MIN_DAYS_FOR_MIDNIGHTS = 28  # fewer midnights would not make a smooth curve
_MIN_DAYS_OF_DAILY_PERIOD = 0.9  # a period of one day, with room for rounding
_SECONDS_PER_DAY = 86400
_DAY_ROUNDING = 1e-6  # a midnight that is this close to an end of the grid is that end
_PERIOD_ROUNDING = 1e-9  # of a period: one that passes the limit by less than this is kept

# More periods are made than the median length calls for, because months may be shorter than their median.
_SPARE_PERIODS_FACTOR = 1.1
_SPARE_PERIODS = 3


def forecast_schedules(data: Data, fitted: Curves, until: Moment | None) -> list[Schedule]:
    """Returns a schedule up to `until` for each series of the data. All of them have the same ends."""
    numbers = fitted.model._numbers(**fitted.given)
    last_observation = float(fitted.times[-1])
    end: float | datetime = max(numbers.end, last_observation)
    if until is not None:
        end = read_moment(until, data.date_order, data.calendar is not None)

    if isinstance(end, datetime):
        if data.calendar is None:
            raise _no_calendar_error(fitted.model._spec)
        begins, ends = _periods_until_date(data, data.calendar, numbers, end)
    elif end < last_observation:
        raise SpecError(f"a forecast ends at one time, no earlier than the last observation at {last_observation:g}")
    else:
        begins, ends = _periods_until_time(data, numbers, float(end))

    observables = [series.schedule.observed for series in data.series]
    return [Schedule(observed, begins if observed.per_period else ends, ends) for observed in observables]


def _no_calendar_error(spec: Spec) -> SpecError:
    if spec.time.date:
        cause = f"dates cannot be counted in the unit '{spec.time.unit}'"
        hint = "Give the end as a number."
    else:
        cause = "the data's times are numbers, and the spec has no 'time.date'"
        hint = "Give the end as a number, or the spec the date of t = 0, as in time: {date: 2024-01-01, end: 365}"
    return SpecError(Problem(f"this forecast cannot end on a date: {cause}", hint=hint))


def _rows_of_counts(data: Data) -> Schedule | None:
    """Returns the rows of the first series that counts per period, if there is such a series."""
    return next((series.rows for series in data.series if series.rows.observed.per_period), None)


def _period_length(rows: Schedule) -> float:
    return float(np.median(rows.ends - rows.begins))


def _periods_until_time(data: Data, numbers: Numbers, end: float) -> tuple[Array, Array]:
    """Returns the periods that are over by the time `end`."""
    counts = _rows_of_counts(data)
    if counts:
        return _continued_periods(data, counts, end, by_start=False)
    data_times = data.series[0].rows.ends
    grid = output_times(None, replace(numbers, end=end), _GRID_INTERVALS)
    times = np.union1d(data_times[data_times <= end], grid)
    return times, times


def _periods_until_date(data: Data, calendar: Calendar, numbers: Numbers, until: datetime) -> tuple[Array, Array]:
    """Returns the periods of the rows that the data would date up to `until`."""
    counts = _rows_of_counts(data)
    end = calendar.time(until)
    if counts and _period_length(counts) * calendar.days > _MIN_DAYS_OF_DAILY_PERIOD:
        # The row of that day is wanted, at whatever hour it is stamped.
        end = calendar.time(datetime.combine(until, time(23, 59, 59)))

    half_a_second = 0.5 / _SECONDS_PER_DAY / calendar.days
    last_stamp = max(data.stamps(series.schedule)[-1] for series in data.series)
    if end < last_stamp - half_a_second:
        (last_date,) = spelled(calendar.dates(np.array([last_stamp])))
        raise SpecError(f"a forecast ends no earlier than the last observation, on {last_date}")
    if counts:
        return _continued_periods(data, counts, end, by_start=data.clock.stamp == "start")

    data_times = data.series[0].rows.ends
    data_times = data_times[data_times <= end + half_a_second]
    grid = _grid_of_midnights(calendar, replace(numbers, end=end))
    # Comparing dates, which are rounded to seconds, keeps out times that differ from the data's by rounding alone.
    in_data = np.isin(calendar.dates(grid), calendar.dates(data_times))
    times = np.union1d(data_times, grid[~in_data])
    return times, times


def _grid_of_midnights(calendar: Calendar, numbers: Numbers) -> Array:
    """Returns the start, evenly spaced midnights and the end. A horizon of few days gets the usual grid instead."""
    first_day = (numbers.start - calendar.at) * calendar.days
    last_day = (numbers.end - calendar.at) * calendar.days
    if last_day - first_day < _MIN_DAYS_FOR_MIDNIGHTS:
        return output_times(None, numbers, _GRID_INTERVALS)
    days_apart = max((last_day - first_day) // (2 * _GRID_INTERVALS), 1)
    midnights = np.arange(np.floor(first_day + _DAY_ROUNDING) + 1, last_day - _DAY_ROUNDING, days_apart)
    return np.concatenate([[numbers.start], calendar.at + midnights / calendar.days, [numbers.end]])


def _continued_periods(data: Data, rows: Schedule, limit: float, *, by_start: bool) -> tuple[Array, Array]:
    """Returns the data's own periods, and more like them that end by `limit` or, with `by_start`, begin by it."""
    length = _period_length(rows)
    remaining = limit - rows.ends[-1]
    count = max(int(_SPARE_PERIODS_FACTOR * remaining / length), 0) + _SPARE_PERIODS
    check_size(1, MIN_NEW_OBSERVATIONS * int(remaining / length))

    stamps = data.stamps(rows)
    months = data.calendar.months_after(stamps, length, count) if data.calendar else None
    if months is None:
        edges = rows.ends[-1] + length * np.arange(count + 1)
        begins = edges[:-1]
        ends = edges[1:]
    else:
        # The first of these periods is the data's last. The final one may be guessed, since no stamp follows it.
        begins, ends = data.clock.periods(np.append(stamps[-1], months))
        begins = begins[1:-1]
        ends = ends[1:-1]
    kept = (begins if by_start else ends) <= limit + _PERIOD_ROUNDING * length
    return np.append(rows.begins, begins[kept]), np.append(rows.ends, ends[kept])
