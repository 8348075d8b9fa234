"""Says why a run failed or looks wrong: when, in which compartment, and what to try."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epiforge.runtime.compiled.ode import integrate as loop
from epiforge.runtime.compiled.ode.stepper import LOWEST_TROUGH
from epiforge.runtime.point import Point
from epiforge.runtime.runs import Runs
from epiforge.runtime.support.arrays import Array

_UNDEFINED = "Look in its rates for a division by zero, or the log or root of a negative number."
_NEGLIGIBLE_SHARE = 1e-6  # of a compartment's own size: a hundred times the solver's default error
_NEAR_SHARE = 1e-5  # of a state: after millions of steps round a threshold, it is far nearer than this
_MOST_NAMES = 3  # so that a message stays short in a model with many groups


def explain(runs: Runs, status: float, t: float, last: Array) -> str:
    names, opening = runs.system.module.STATES, f"the solver stopped at t = {t:.6g}"
    point, state = Point(runs), last[: len(names)]
    slope = point.rhs(state, t)
    with np.errstate(all="ignore"):
        pace = np.abs(slope) / (np.abs(state) + 1e-9 * np.abs(runs.initial).max() + 1e-300)
        just_after = point.rhs(state + 1e-9 * (1 + abs(t)) * np.nan_to_num(slope), t + 1e-9 * (1 + abs(t)))
    fastest = names[int(np.argmax(np.nan_to_num(pace)))]
    if undefined := [f"'{name}'" for name, value in zip(names, state, strict=True) if np.isnan(value)]:
        return f"{opening}: an event leaves {', '.join(undefined[-_MOST_NAMES:])} undefined."
    if status == loop.CHATTERED:
        return (
            f"{opening}: conditions or events set each other off without end, or the state rests on thresholds that "
            f"leave a condition undecided, while '{fastest}' changes. Write a condition on a sum as conditions on its "
            "parts, give switching on and switching off different thresholds, or soften them with tanh."
        )
    if status == loop.DIVERGED and not np.abs(state).max() < 1e8 * (np.abs(runs.initial).max() + 1):
        name = names[int(np.argmax(np.abs(state)))]
        return (
            f"{opening}: '{name}' grows without bound. Check the signs and sizes of its rates, or end the run sooner."
        )
    for rates in slope, just_after:
        if not np.isfinite(rates).all():
            return (
                f"{opening}: the derivative of '{names[int(np.argmin(np.isfinite(rates)))]}' is undefined. {_UNDEFINED}"
            )
    if status == loop.EXHAUSTED and (name := _at_a_threshold(point, state, t)):
        return (
            f"{opening}: a condition flips ever faster as '{name}' circles in on its threshold. Write the rule as two "
            "events, with a lower threshold for switching off than for switching on, or soften it with tanh."
        )
    if status == loop.EXHAUSTED:
        return f"{opening}: '{fastest}' changes too fast for so long a run. Shorten the run, or raise 'rtol' or 'atol'."
    if not np.isfinite(last).all() or runs.system.name != "model":
        return f"{opening}: a derivative, or the cost, is undefined or too steep near '{fastest}'. {_UNDEFINED}"
    return f"{opening}: '{fastest}' changes too abruptly. Look for a rate that becomes infinite, or raise 'atol'."


def _at_a_threshold(point: Point, state: Array, t: float) -> str | None:
    """A state that would flip a switch if it were slightly larger or smaller."""
    if not point.system.size("switches"):
        return None
    for name, nudge in zip(point.module.STATES, np.diag(_NEAR_SHARE * state), strict=True):
        if not np.array_equal(point.forcing(state + nudge, t), point.forcing(state - nudge, t), equal_nan=True):
            return str(name)
    return None


def doubts(runs: Runs, times: Array, states: Array, atol: float | None) -> Iterator[str]:
    """What is suspect in a run that ended well."""
    module = runs.system.module
    lowest = states.item(states.argmin())  # `min` takes a microsecond more, which shows in a small model's run
    if lowest < 0:
        amounts = list(module.NON_NEGATIVE)
        # A compartment that a rule empties ends a rounding error below 0, beside what it held or received.
        sizes = np.maximum(np.abs(states[amounts]).max(axis=1), np.abs(runs.initial[amounts]))
        slack = _NEGLIGIBLE_SHARE * sizes + loop.ROUNDING_SHARE * sizes.max(initial=0)
        below = states[amounts] < -(slack[:, None] + 1e3 * (atol or 1e-12))
        if below.any():
            when = int(np.argmax(below.any(axis=0)))
            i = amounts[int(np.argmax(below[:, when]))]
            yield (
                f"'{module.STATES[i]}' is negative at t = {times[when]:.6g}, and falls to {states[i].min():.3g}. "
                "Check that no flow or event takes more from it than it holds."
            )


def too_deep(runs: Runs, amount: int | None = None, where: str = "") -> str:
    """Of a run that ended as LOST."""
    module = runs.system.module
    if module.INFECTED:
        return (
            f"{where}infection falls below {LOWEST_TROUGH:g} and then returns, perhaps at the wrong time. "
            "No real one would: add a small inflow of infection, or end the run sooner."
        )
    what = "a compartment" if amount is None else f"'{module.STATES[amount]}'"
    return (
        f"{where}{what} falls below what the solver resolves and then returns, perhaps at the wrong time. "
        "List it under 'infected', or set a smaller 'atol'."
    )
