"""What is wrong with the data before a fit, and what is suspect in its result."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from epiforge._observations.predictions import Curves
from epiforge._observations.series import Series
from epiforge._prepare.early_events import event_times, is_early
from epiforge._prepare.selection import with_entries
from epiforge.errors import Problem, SpecError, listed, warn
from epiforge.runtime.inference.coordinates import Coordinates
from epiforge.runtime.inference.estimate import Estimate
from epiforge.runtime.inference.intervals import confounded
from epiforge.runtime.inference.likelihood import Likelihood
from epiforge.runtime.inference.noise import MIN_MEAN, Noise, Normal, Poisson
from epiforge.runtime.inference.residuals import overdispersion
from epiforge.runtime.support.arrays import Array

_MIN_VALUES_FOR_NOISE = 3
_MAX_VALUE = 1e100  # sums of its squares stay finite
_ROUNDING = 1e-6  # how far a count may be from a whole number, as after a spreadsheet's arithmetic


def check_data(series: Sequence[Series], noises: Sequence[Noise], estimates: int) -> None:
    """Refuses data that are too few for that many estimates, or that their noise cannot have given."""
    count = sum(len(item.values) for item in series)
    needed = estimates + sum(noise.estimated for noise in noises)
    if count < needed:
        raise SpecError(f"{count} observations are too few to estimate {needed} values, the size of the noise included")
    for item, noise in zip(series, noises, strict=True):
        name = f"'{item.schedule.observed.column}'"
        y = item.values
        if noise.estimated and len(y) < _MIN_VALUES_FOR_NOISE:
            raise SpecError(f"{name} needs at least {_MIN_VALUES_FOR_NOISE} values to show the size of its noise")
        if np.abs(y).max() > _MAX_VALUE:
            raise SpecError(f"{name} holds {y[np.abs(y).argmax()]:g}, which is too large to fit")
        if isinstance(noise, Normal):
            continue
        if y.min() < 0:
            message = f"{name} is {y.min():g} at t = {item.schedule.ends[y.argmin()]:g}, and a count cannot be negative"
            raise SpecError(Problem(message, hint="Leave the cell empty, or use normal noise."))
        if (np.abs(y - y.round()) > _ROUNDING).any():
            warn(
                f"{name} holds fractions, but its noise is that of counts. The intervals are wrong for rates or means."
            )


def check_events(curves: Curves, axes: Coordinates) -> set[str]:
    """Warns where the bounds allow an event before the start of the run. Gives the estimates that move an event."""
    model = curves.model
    numbers = model._numbers(**with_entries(curves.given, curves.estimated, axes.values(axes.start)))
    all_movers: set[str] = set()
    for number, (event, times) in enumerate(event_times(model._values, numbers)):
        movers, earliest_times = _movers_of_event(curves, axes, number, times)
        all_movers.update(movers)
        if not is_early(np.append(times, earliest_times), numbers).any():
            continue
        before = f"before the start of the run at {numbers.start:g}, where it does not happen"
        remedy = "Set an earlier 'start' under 'time', or"
        if movers:
            warn(
                f"{event.place}: the bounds of {listed(movers)} let this event fall {before}, so the fit cannot find "
                f"a time there. {remedy} narrow the bounds in 'estimate'."
            )
        else:
            warn(f"{event.place}: this event lies {before}. {remedy} take that time out of the event.")
    return all_movers


def _movers_of_event(curves: Curves, axes: Coordinates, event: int, times: Array) -> tuple[list[str], Array]:
    """The estimates that move a timed event, and its times when each of them is at the bound that makes it earliest."""
    guess = axes.values(axes.start)
    bounds = axes.values(np.array([axes.lower, axes.upper]))
    earliest = guess.copy()
    movers = []
    for k, entry in enumerate(curves.estimated):
        is_this = np.arange(len(guess)) == k
        at_bounds = [_event_times_at(curves, np.where(is_this, bound, guess), event) for bound in bounds[:, k]]
        if any(moved.size and not np.array_equal(moved, times) for moved in at_bounds):
            movers.append(entry.label)
            lateness = [moved.sum() if moved.size else np.inf for moved in at_bounds]
            earliest[k] = bounds[np.argmin(lateness), k]
    return movers, _event_times_at(curves, earliest, event)


def _event_times_at(curves: Curves, values: Array, event: int) -> Array:
    """The times of a timed event at these estimates. There are none if a derived value is then undefined."""
    try:
        numbers = curves.model._numbers(**with_entries(curves.given, curves.estimated, values))
    except SpecError:
        return np.zeros(0)
    _, times = list(event_times(curves.model._values, numbers))[event]
    return times


def warnings(
    likelihood: Likelihood,
    result: Estimate,
    labels: Sequence[str],
    series: Sequence[Series],
    event_movers: Collection[str],
) -> Iterator[str]:
    """All that is suspect in a fit. `event_movers` are the estimates that set the time of an event."""
    yield from _about_estimates(likelihood, result, labels, event_movers)
    for rival in result.rivals:
        values = likelihood.axes.values(rival.point)
        where = listed(f"{label} = {value:.4g}" for label, value in zip(labels, values, strict=True))
        yield f"the data cannot tell the estimates from another optimum, {where}. The intervals span both."
    best = result.best
    for item, (noise, _, mean) in zip(series, likelihood.parts(best.mean, best.noises), strict=True):
        yield from _about_counts(item, noise, mean, len(labels))


def _about_estimates(
    likelihood: Likelihood, result: Estimate, labels: Sequence[str], event_movers: Collection[str]
) -> Iterator[str]:
    axes = likelihood.axes
    best = result.best
    tangles = confounded(likelihood, best)
    for members in tangles:
        *others, last = (labels[k] for k in members)
        yield (
            f"the data cannot tell {listed(others)} and {last} apart: a change in one is made up for by "
            "the rest. Hold one at a known value, or observe something more."
        )
    undetermined = np.asarray(result.open.all(axis=0) | np.isinf(result.ends).any(axis=0))
    for k, label in enumerate(labels):
        if undetermined[k] and not any(k in members for members in tangles):
            low, high = result.ends[:, k]
            yield f"the data do not determine {label}: its interval is {low:.4g} to {high:.4g}"
        elif not undetermined[k] and best.point[k] in (axes.lower[k], axes.upper[k]):
            yield _ended_on_bound(label, axes.values(best.point)[k], label in event_movers)


def _ended_on_bound(label: str, bound: float, moves_event: bool) -> str:
    message = f"{label} ended on its bound, {bound:g}."
    # A rate or an amount has 0 as its natural bound, which there is no widening. The time of an event has not.
    if bound != 0 or moves_event:
        message += f" To widen it, pass estimate={{'{label}': (low, high)}} (--estimate {label}=LOW:HIGH)."
    if moves_event:
        message += " An event happens only from the start of the run, which 'start' under 'time' sets."
    return message


def _about_counts(series: Series, noise: Noise, mean: Array, estimates: int) -> Iterator[str]:
    if isinstance(noise, Normal):
        return
    name = f"'{series.schedule.observed.column}'"
    y = series.values
    impossible = (y > 0) & (mean < MIN_MEAN)
    if impossible.any():
        k = int(impossible.argmax())
        yield f"{name} is {y[k]:g} at t = {series.schedule.ends[k]:g}, where the fitted model expects none"
    elif isinstance(noise, Poisson):
        residuals, _ = noise.residuals(y, mean)
        factor = overdispersion(residuals, freedom=max(len(y) - estimates, 1))
        if factor is not None:
            yield (
                f"{name} varies {factor:.3g} times as much as Poisson noise allows, so the intervals "
                "are too narrow. Use the noise 'negative_binomial', or look for what the model lacks."
            )
