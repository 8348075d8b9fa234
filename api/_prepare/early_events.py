"""Events whose time lies before the start of the run. They never happen, which is seldom what was meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epiforge._prepare.selection import parameter_by_run
from epiforge.codegen.spec.records import Event
from epiforge.codegen.spec.syntax import TIME, Apply, Name, names_in
from epiforge.codegen.spec.values.evaluate import evaluate
from epiforge.codegen.spec.values.evaluator import Evaluator, Numbers
from epiforge.errors import warn
from epiforge.runtime.compiled.events.instant import instant_of
from epiforge.runtime.support.arrays import Array


def check_event_times(values: Evaluator, numbers: Numbers) -> None:
    """Warns of each event that is timed before the start."""
    for event, times in event_times(values, numbers):
        early = is_early(times, numbers)
        if not early.any():
            continue
        runs = np.asarray(early.any(axis=0))
        share = f" in {runs.sum():,} of {len(runs):,} runs" if len(runs) > 1 else ""
        warn(
            f"{event.place}: the event at t = {times[early].min():g} lies before the start of the run at "
            f"{numbers.start:g}{share}, so it does not happen. Set an earlier 'start' under 'time', or take that "
            "time out of the event if the initial values already allow for it."
        )


def is_early(times: Array, numbers: Numbers) -> np.ndarray:
    """Whether each time lies before the start, by more than the solver can tell."""
    return times < numbers.start - instant_of(numbers.start, numbers.end)


def event_times(values: Evaluator, numbers: Numbers) -> Iterator[tuple[Event, Array]]:
    """The times, of shape (times, runs), of each event that is timed and does not repeat.

    There is one run where they are the same in all.
    """
    for event in values.spec.events:
        if event.at and not event.every:
            yield event, parameter_by_run(values, numbers, event.at)
        elif isinstance(event.when, Apply) and event.when.operator == "==" and Name(TIME) in event.when.operands:
            left, right = event.when.operands
            time = right if left == Name(TIME) else left
            if all(name in values.parameters.items for name in names_in(time)):
                known = {name: parameter_by_run(values, numbers, name) for name in names_in(time)}
                yield event, evaluate(time, (), known, values.spec.strata).reshape(1, -1)
