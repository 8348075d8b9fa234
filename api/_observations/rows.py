"""From the rows of a fit's data to observations: which rows count, rows that share a time, and running totals."""

from __future__ import annotations

import bisect
import datetime
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epiforge._observations.calendar import Calendar, read_moment
from epiforge.codegen.files.periods import read_period
from epiforge.codegen.files.tables import Table
from epiforge.codegen.files.timelines import Timeline
from epiforge.errors import Problem, SpecError, listed, plural, unknown, warn
from epiforge.runtime.support.arrays import Array, Positions

RunningTotals: TypeAlias = str | Sequence[str] | Mapping[str, bool]
"""The columns that are running totals or, by column, whether each is one."""

REPEATS = ("sum", "replicates")
_SECOND = datetime.timedelta(seconds=1)
# Revisions are rare. A column that must lose more of its rows than this, and more than two, is not a running total.
_MAX_REVISED = 0.25
_ALL_TOGETHER = re.compile(r"(?:grand |sub-?)?totals?|overall|all(?: ages)?|both(?: sexes)?", re.IGNORECASE)
_MIN_COINCIDENCES = 3  # times at which one row is the sum of the others; small counts do that now and then
_MAX_LABELS_SHOWN = 4


def stated_totals(given: RunningTotals | None, table: Table, columns: Sequence[str]) -> dict[str, bool]:
    """Whether each observed column is a running total, where the caller has said. An empty list says that none is."""
    if given is None:
        return {}
    if not isinstance(given, Iterable):
        raise SpecError(f"'running_totals' must be a list of columns, not a {type(given).__name__}")
    if isinstance(given, str):
        given = [given]
    stated = given if isinstance(given, Mapping) else dict.fromkeys(given, True)
    by_heading = {table.heading(name): bool(answer) for name, answer in stated.items()}
    headings = {column: table.heading(column) for column in columns}
    for heading in by_heading:
        if heading not in headings.values():
            raise unknown("observed column", heading, columns)
    if not by_heading:
        return dict.fromkeys(columns, False)
    return {column: by_heading[heading] for column, heading in headings.items() if heading in by_heading}


def within(
    between: Any, timeline: Timeline, dated: Calendar | None, on_clock: bool, order: str | None
) -> NDArray[np.bool_]:
    """Whether each time lies from the first of two to the last. A period does if any of it does.

    Unless the times are `on_clock`, they have not been placed on the model's clock yet, and only dates can be compared.
    """
    if between is None:
        return np.ones(len(timeline.starts), bool)
    if not isinstance(between, Collection) or isinstance(between, str) or len(between) != 2:
        raise SpecError("'between' must be two times or dates, (first, last). None leaves an end open.")
    limits = [-np.inf, np.inf]
    for side, given in enumerate(between):
        if given is None:
            continue
        span = _span_of(given, timeline, order)
        if isinstance(span, float) and on_clock:
            limits[side] = span
        elif isinstance(span, tuple) and dated:
            limits[side] = dated.time(span[side])
        else:
            kind = "dates" if dated else "numbers"
            raise SpecError(f"'between' must be {kind}, as the times in '{timeline.name}' are: the spec has no date")
    reaches = timeline.ends > limits[0] if timeline.kind else timeline.ends >= limits[0]
    chosen = reaches & (timeline.starts <= limits[1])
    if not chosen.any():
        raise SpecError(f"no time in '{timeline.name}' is between {' and '.join(map(str, between))}")
    return chosen


def _span_of(given: Any, timeline: Timeline, order: str | None) -> float | tuple[datetime.datetime, datetime.datetime]:
    """A time, or the first and last second of a day or a period."""
    span = read_period(str(given), timeline.kind, timeline.weeks)
    if span:
        return span[0], span[1] - _SECOND
    moment = read_moment(given, order, timeline.first_date is not None, "a time in 'between'")
    if not isinstance(moment, datetime.datetime):
        return moment
    if moment.time() == datetime.time():
        return moment, moment + datetime.timedelta(days=1) - _SECOND
    return moment, moment


@dataclass(frozen=True)
class Column:
    """An observed column, with gaps as NaN. Each value has the position of its time among the distinct times."""

    name: str
    times: Positions
    values: Array
    shown: Callable[[int], str]
    """A time by its position, for messages: 'on 2024-03-02' or 'at t = 5'."""

    def present(self) -> tuple[Positions, Array]:
        """The times and the values that are no gaps, in the order of time."""
        kept = np.flatnonzero(~np.isnan(self.values))
        kept = kept[np.argsort(self.times[kept], kind="stable")]
        return self.times[kept], self.values[kept]


def problem_of_repeats(
    table: Table, column: Column, chosen: NDArray[np.bool_], used: Collection[str]
) -> Problem | None:
    """A message if any of the `chosen` times has several values.

    A column that is not `used` may show what tells those rows apart.
    """
    present = ~np.isnan(column.values) & chosen[column.times]
    counts = np.bincount(column.times[present], minlength=1)
    if counts.max() < 2:
        return None
    time = int(np.argmax(counts > 1))
    message = f"'{column.name}' has {counts[time]} values {column.shown(time)}"
    others = int((counts > 1).sum()) - 1
    if others:
        message += f", and repeats at {plural(others, 'more time')}"
    example = {"COLUMN": "VALUE"}
    differing = table.differing_columns(np.flatnonzero(present & (column.times == time)).tolist(), besides=used)
    if differing:
        name, labels = next(iter(differing.items()))
        shown = [*labels[:_MAX_LABELS_SHOWN], "..."] if len(labels) > _MAX_LABELS_SHOWN else labels
        message += f". Those rows differ in '{name}' ({listed(shown)})"
        example = {name: labels[0]}
    hint = (
        f"Choose rows with where={example!r} (--where), add them up with repeats='sum' "
        "(--repeats sum), or confirm with repeats='replicates' that they measure the same thing."
    )
    return Problem(message, hint=hint)


def check_subtotals(table: Table, column: Column, chosen: NDArray[np.bool_], used: Collection[str]) -> None:
    """Warns where one of the rows to add up seems to be the sum of others, by its label or by its values."""
    rows = np.flatnonzero(~np.isnan(column.values) & chosen[column.times])
    times = column.times[rows]
    values = column.values[rows]
    remedy = "so the sum counts them twice. Choose either that row or the others with where= (--where)."
    fullest = rows[times == np.bincount(times, minlength=1).argmax()]
    for name, labels in table.differing_columns(fullest.tolist(), besides=used).items():
        label = next(filter(_ALL_TOGETHER.fullmatch, labels), None)
        if label:
            warn(f"the row '{label}' in '{name}' seems to include other rows of '{column.name}', {remedy}")
            return
    largest = np.zeros(len(chosen))
    np.maximum.at(largest, times, values)
    is_half = np.isclose(2 * largest, np.bincount(times, values, len(chosen)))
    # Two equal rows show nothing.
    telling = np.bincount(times, values > 0, len(chosen)) > 2
    if is_half.all() and telling.sum() >= _MIN_COINCIDENCES:
        warn(f"at every time, one row of '{column.name}' is the total of the others, {remedy}")


def summed(column: Column, chosen: NDArray[np.bool_], absent_is_zero: bool) -> tuple[Positions, Array]:
    """The sum at each time. Files of counts often have no row for a count of 0; those of levels and totals do."""
    present = ~np.isnan(column.values)
    size = len(chosen)
    parts = np.bincount(column.times[present], minlength=size)
    gaps = np.bincount(column.times[~present], minlength=size)
    sums = np.bincount(column.times[present], column.values[present], minlength=size)
    # Rows that are empty at every time belong to another series, and are no part of this sum.
    unused = gaps[parts > 0].min() if present.any() else 0
    most = parts[chosen].max()
    incomplete = (parts > 0) & (gaps > unused)
    lost = np.flatnonzero(incomplete & chosen)
    if lost.size:
        warn(
            f"some of the rows to add up have a gap in '{column.name}' {column.shown(lost[0])}{_and_more(lost)}, so "
            "that sum is left out of the fit. Write 0 where a gap means none."
        )
    short = np.flatnonzero((parts > 0) & (parts < most) & ~incomplete & chosen)
    if short.size and not absent_is_zero:
        warn(
            f"'{column.name}' is the sum of {parts[short[0]]} rows {column.shown(short[0])}{_and_more(short)}, but of "
            f"{most} at other times. Add the missing rows, with 0 where that is meant, or choose rows with where=."
        )
    times = np.flatnonzero((parts > 0) & ~incomplete)
    return times, sums[times].astype(float)


def without_revisions(column: Column, times: Positions, totals: Array, negative_allowed: bool) -> Positions:
    """Which running totals to take the differences of. All of them, unless they fall and a count cannot be negative."""
    falls = np.flatnonzero(np.diff(totals) < 0)
    if not falls.size:
        return np.arange(len(totals))
    first = int(falls[0])
    message = (
        f"the running total '{column.name}' falls by {totals[first] - totals[first + 1]:g} "
        f"{column.shown(times[first + 1])}{_and_more(falls)}"
    )
    remedy = "Correct or empty the cells that were revised, or fit the rows on one side with between= (--between)."
    kept = np.arange(len(totals)) if negative_allowed else _longest_rise(totals)
    lost = len(totals) - len(kept)
    if lost > max(2, _MAX_REVISED * len(totals)):
        hint = f"If it is a count per period, take it out of running_totals. {remedy}"
        raise SpecError(Problem(f"{message}, and {lost:,} of its {len(totals):,} values disagree", hint=hint))
    if negative_allowed:
        warn(f"{message}, which is fitted as a negative count. {remedy}")
    else:
        verb = "are" if lost > 1 else "is"
        warn(
            f"{message}. A count cannot be negative, so {plural(lost, 'total')} {verb} left out, and "
            f"the periods on either side are joined. {remedy}"
        )
    return kept


def _longest_rise(totals: Array) -> Positions:
    """The longest subsequence that never falls, by patience sorting. On a tie the later, revised values are kept."""
    lowest_ends: list[float] = []  # of a rise of each length
    last_of_length: list[int] = []
    before = np.full(len(totals), -1)  # each total's predecessor in its rise
    for k, total in enumerate(totals.tolist()):
        length = bisect.bisect_right(lowest_ends, total)
        if length:
            before[k] = last_of_length[length - 1]
        lowest_ends[length : length + 1] = [total]
        last_of_length[length : length + 1] = [k]
    kept = [last_of_length[-1]]
    while before[kept[-1]] >= 0:
        kept.append(int(before[kept[-1]]))
    return np.array(kept[::-1])


def _and_more(places: Collection[object]) -> str:
    more = len(places) - 1
    return f" (and at {plural(more, 'more time')})" if more else ""
