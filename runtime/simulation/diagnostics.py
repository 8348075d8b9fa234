"""Says why a run failed or looks wrong: when, in which compartment, and what to try."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epiforge.runtime.compiled.ode.error_norm import LOWEST_TROUGH
from epiforge.runtime.compiled.ode.status import DIVERGED_GROWTH, ROUNDING_SHARE, Status
from epiforge.runtime.point import Point
from epiforge.runtime.runs import Runs
from epiforge.runtime.support.arrays import Array

_UNDEFINED = "Look in its rates for a division by zero, or the log or root of a negative number."
_MAX_NAMES = 3  # so that a message stays short in a model with many groups
_NEAR_SHARE = 1e-5  # of a state: after millions of steps round a threshold, it is far nearer than this
_LOOK_AHEAD = 1e-9  # of the clock: a solver stalls just before the point at which a rate is undefined
_EMPTY_SHARE = 1e-9  # of the largest initial amount: it keeps an empty compartment from always changing fastest
_TINY = 1e-300  # keeps a state of zeros from dividing by 0

# A compartment is reported as negative only if it is further below 0 than the solver's error explains.
_NEGLIGIBLE_SHARE = 1e-6  # of the compartment's own size: a hundred times the solver's default error
_NEGLIGIBLE_ATOLS = 1e3  # the errors of many steps add up
_ASSUMED_ATOL = 1e-12  # if the user gave none


def explain_failure(runs: Runs, status: Status, t: float, state: Array) -> str:
    """The message for a run that failed at the time t in the given state."""
    return f"the solver stopped at t = {t:.6g}: {_cause_and_remedy(runs, status, t, state)}"


def _cause_and_remedy(runs: Runs, status: Status, t: float, whole_state: Array) -> str:
    names = runs.system.module.STATES
    # The system may have more states than the model, such as the cost.
    state = whole_state[: len(names)]
    largest_initial = np.abs(runs.initial).max()
    point = Point(runs)
    slope = point.rhs(state, t)
    with np.errstate(all="ignore"):
        relative_speed = np.abs(slope) / (np.abs(state) + _EMPTY_SHARE * largest_initial + _TINY)
        h = _LOOK_AHEAD * (1 + abs(t))
        slope_just_after = point.rhs(state + h * np.nan_to_num(slope), t + h)
    fastest = names[int(np.argmax(np.nan_to_num(relative_speed)))]

    undefined = [f"'{name}'" for name, value in zip(names, state, strict=True) if np.isnan(value)]
    if undefined:
        return f"an event leaves {', '.join(undefined[-_MAX_NAMES:])} undefined."
    if status is Status.CHATTERED:
        return (
            "conditions or events set each other off without end, or the state rests on thresholds that "
            f"leave a condition undecided, while '{fastest}' changes. Write a condition on a sum as conditions on its "
            "parts, give switching on and switching off different thresholds, or soften them with tanh."
        )
    is_bounded = np.abs(state).max() < DIVERGED_GROWTH * (largest_initial + 1)
    if status is Status.DIVERGED and not is_bounded:
        largest = names[int(np.argmax(np.abs(state)))]
        return f"'{largest}' grows without bound. Check the signs and sizes of its rates, or end the run sooner."
    for rates in slope, slope_just_after:
        is_finite = np.isfinite(rates)
        if not is_finite.all():
            return f"the derivative of '{names[int(np.argmin(is_finite))]}' is undefined. {_UNDEFINED}"
    if status is Status.EXHAUSTED:
        circling = _state_at_a_threshold(point, state, t)
        if circling:
            return (
                f"a condition flips ever faster as '{circling}' circles in on its threshold. Write the rule as two "
                "events, with a lower threshold for switching off than for switching on, or soften it with tanh."
            )
        return f"'{fastest}' changes too fast for so long a run. Shorten the run, or raise 'rtol' or 'atol'."
    if not np.isfinite(whole_state).all() or runs.system.name != "model":
        return f"a derivative, or the cost, is undefined or too steep near '{fastest}'. {_UNDEFINED}"
    return f"'{fastest}' changes too abruptly. Look for a rate that becomes infinite, or raise 'atol'."


def _state_at_a_threshold(point: Point, state: Array, t: float) -> str | None:
    """The name of a state that would flip a switch if it were slightly larger or smaller."""
    if not point.system.size("switches"):
        return None
    for name, nudge in zip(point.module.STATES, np.diag(_NEAR_SHARE * state), strict=True):
        if not np.array_equal(point.forcing(state + nudge, t), point.forcing(state - nudge, t), equal_nan=True):
            return str(name)
    return None


def negative_amount_warnings(runs: Runs, times: Array, states: Array, atol: float | None) -> Iterator[str]:
    """Yields a warning if a compartment is clearly negative in the states (states, times) of a finished run."""
    lowest = states.item(states.argmin())  # `min` takes a microsecond more, which shows in a small model's run
    if not lowest < 0:
        return
    module = runs.system.module
    amounts = list(module.NON_NEGATIVE)
    # A compartment that a rule empties ends a rounding error below 0, beside what it held or received.
    sizes = np.maximum(np.abs(states[amounts]).max(axis=1), np.abs(runs.initial[amounts]))
    slack = _NEGLIGIBLE_SHARE * sizes + ROUNDING_SHARE * sizes.max(initial=0)
    is_negative = states[amounts] < -(slack[:, None] + _NEGLIGIBLE_ATOLS * (atol or _ASSUMED_ATOL))
    if is_negative.any():
        first_time = int(np.argmax(is_negative.any(axis=0)))
        i = amounts[int(np.argmax(is_negative[:, first_time]))]
        yield (
            f"'{module.STATES[i]}' is negative at t = {times[first_time]:.6g}, and falls to {states[i].min():.3g}. "
            "Check that no flow or event takes more from it than it holds."
        )


def explain_lost_trough(runs: Runs, amount: int | None = None) -> str:
    """The warning for a run that ended as LOST. `amount` is the number of the compartment, if that is known."""
    module = runs.system.module
    if module.INFECTED:
        return (
            f"infection falls below {LOWEST_TROUGH:g} and then returns, perhaps at the wrong time. "
            "No real one would: add a small inflow of infection, or end the run sooner."
        )
    what = "a compartment" if amount is None else f"'{module.STATES[amount]}'"
    return (
        f"{what} falls below what the solver resolves and then returns, perhaps at the wrong time. "
        "List it under 'infected', or set a smaller 'atol'."
    )
