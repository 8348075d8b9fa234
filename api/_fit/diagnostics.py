"""What is wrong with the data before a fit, and what is suspect in its result."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from scipy import stats

from epiforge._observations.predictions import Curves
from epiforge._observations.series import Series
from epiforge._prepare.early_events import event_times, is_early
from epiforge._prepare.selection import with_entries
from epiforge.errors import Problem, SpecError, listed, warn
from epiforge.runtime.inference.coordinates import Coordinates
from epiforge.runtime.inference.estimate import Estimate
from epiforge.runtime.inference.intervals import confounded
from epiforge.runtime.inference.likelihood import Likelihood
from epiforge.runtime.inference.noise import LEAST_MEAN, Noise, Normal, Poisson
from epiforge.runtime.support.arrays import Array

_FEWEST_FOR_NOISE = 3


def check_data(series: Sequence[Series], noises: Sequence[Noise], estimates: int) -> None:
    count, needed = sum(len(item.values) for item in series), estimates + sum(noise.estimated for noise in noises)
    if count < needed:
        raise SpecError(f"{count} observations are too few to estimate {needed} values, the size of the noise included")
    for item, noise in zip(series, noises, strict=True):
        observed, y = item.schedule.observed, item.values
        name = f"'{observed.column}'"
        if noise.estimated and len(y) < _FEWEST_FOR_NOISE:
            raise SpecError(f"{name} needs at least {_FEWEST_FOR_NOISE} values to show the size of its noise")
        if np.abs(y).max() > 1e100:
            raise SpecError(f"{name} holds {y[np.abs(y).argmax()]:g}, which is too large to fit")
        if not isinstance(noise, Normal) and y.min() < 0:
            message = f"{name} is {y.min():g} at t = {item.schedule.ends[y.argmin()]:g}, and a count cannot be negative"
            raise SpecError(Problem(message, hint="Leave the cell empty, or use normal noise."))
        if not isinstance(noise, Normal) and (np.abs(y - y.round()) > 1e-6).any():
            warn(
                f"{name} holds fractions, but its noise is that of counts. The intervals are wrong for rates or means."
            )


def check_events(curves: Curves, axes: Coordinates) -> set[str]:
    """Warns where the bounds allow an event before the start of the run. Gives the estimates that move an event."""
    model = curves.model
    start = axes.values(axes.start)
    numbers = model._numbers(**with_entries(curves.given, curves.estimated, start))
    timing: set[str] = set()
    for number, (event, times) in enumerate(event_times(model._values, numbers)):
        earliest = start.copy()
        movers = []
        for k, entry in enumerate(curves.estimated):
            ends = axes.values(np.array([axes.lower, axes.upper]))[:, k]
            there = [_times_at(curves, np.where(np.arange(len(start)) == k, end, start), number) for end in ends]
            if any(moved.size and not np.array_equal(moved, times) for moved in there):
                movers.append(entry.label)
                earliest[k] = ends[np.argmin([moved.sum() if moved.size else np.inf for moved in there])]
        timing.update(movers)
        if not is_early(np.append(times, _times_at(curves, earliest, number)), numbers).any():
            continue
        cause = f"the bounds of {listed(movers)} let this event fall" if movers else "this event lies"
        remedy = "narrow the bounds in 'estimate'" if movers else "take that time out of the event"
        warn(
            f"{event.place}: {cause} before the start of the run at {numbers.start:g}, where it does not happen"
            f"{', so the fit cannot find a time there' * bool(movers)}. Set an earlier 'start' under 'time', or "
            f"{remedy}."
        )
    return timing


def _times_at(curves: Curves, values: Array, event: int) -> Array:
    """Of one of the timed events. None at all where these values leave a derived one undefined."""
    try:
        numbers = curves.model._numbers(**with_entries(curves.given, curves.estimated, values))
    except SpecError:
        return np.zeros(0)
    return list(event_times(curves.model._values, numbers))[event][1]


def doubts(
    likelihood: Likelihood, result: Estimate, labels: Sequence[str], series: Sequence[Series], timing: Collection[str]
) -> Iterator[str]:
    """`timing` has the estimates that set the time of an event. To them, 0 is no natural bound."""
    axes, best = likelihood.axes, result.best
    tangled = confounded(likelihood, best)
    for members in tangled:
        yield (
            f"the data cannot tell {_joined([labels[k] for k in members])} apart: a change in one is made up for by "
            "the rest. Hold one at a known value, or observe something more."
        )
    loose = np.asarray(result.open.all(axis=0) | np.isinf(result.ends).any(axis=0))
    for k, label in enumerate(labels):
        if loose[k] and not any(k in members for members in tangled):
            low, high = result.ends[:, k]
            yield f"the data do not determine {label}: its interval is {low:.4g} to {high:.4g}"
        elif not loose[k] and best.point[k] in (axes.lower[k], axes.upper[k]):
            value = axes.values(best.point)[k]
            remedy = f" To widen it, pass estimate={{'{label}': (low, high)}} (--estimate {label}=LOW:HIGH)."
            if label in timing:
                remedy += " An event happens only from the start of the run, which 'start' under 'time' sets."
            yield f"{label} ended on its bound, {value:g}.{remedy * bool(value or label in timing)}"
    for rival in result.rivals:
        values = listed(f"{label} = {value:.4g}" for label, value in zip(labels, axes.values(rival.point), strict=True))
        yield f"the data cannot tell the estimates from another optimum, {values}. The intervals span both."
    for item, (noise, y, mean) in zip(series, likelihood.parts(best.mean, best.noises), strict=True):
        name, freedom = f"'{item.schedule.observed.column}'", max(len(y) - len(labels), 1)
        if not isinstance(noise, Normal) and (impossible := (y > 0) & (mean < LEAST_MEAN)).any():
            k = int(impossible.argmax())
            yield f"{name} is {y[k]:g} at t = {item.schedule.ends[k]:g}, where the fitted model expects none"
        elif isinstance(noise, Poisson):
            scatter = float(np.sum(noise.residuals(y, mean)[0] ** 2))
            if scatter > max(1.5 * freedom, stats.chi2.isf(1e-4, freedom)):
                yield (
                    f"{name} varies {scatter / freedom:.3g} times as much as Poisson noise allows, so the intervals "
                    "are too narrow. Use the noise 'negative_binomial', or look for what the model lacks."
                )


def _joined(labels: Sequence[str]) -> str:
    return f"{listed(labels[:-1])} and {labels[-1]}"
