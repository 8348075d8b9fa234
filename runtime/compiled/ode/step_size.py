"""Chooses the length of each step, by Gustafsson's PI controller (Hairer and Wanner, IV.2).

With the error norms e of this step and e' of the last accepted step, and the order k of the error estimate,

    next h = h * 0.9 * e^(-0.85 / k) * e'^(0.2 / k).

The factor with e' damps the changes of h, so that few steps are rejected at the edge of stability. The formula is
evaluated in rough logarithms to base 2 of the squared norms, because powers and roots would be slow.
"""

from __future__ import annotations

from typing import NamedTuple

from epiforge.runtime.compiled.arithmetic.fast_approx import rough_exp2, rough_log2
from epiforge.runtime.compiled.kernel import Mask, Real, inlined
from epiforge.runtime.compiled.ode.workspace import Step
from epiforge.runtime.compiled.primitives import absolute, maximum, minimum, select

FIRST_STEP_SHARE = 1e-3
"""The first step, as a share of the horizon. It is only a guess, which the controller corrects in a few steps.

It is at least an instant, since a brief run on a clock far from 0 would otherwise seem to have stalled.
"""
_PRESENT_EXPONENT = -0.425  # half of those above, since the norms are squared
_PAST_EXPONENT = 0.1
_LOG_SAFETY = -0.15  # the factor 0.9, which makes it likely that the next step is accepted
_MAX_LOG_CHANGE = 3.0  # a step grows or shrinks at most 8 times
_MIN_LOG_PAST = -26.0  # e' counts as at least 1e-4, so that one step without error does not shorten the next
_MAX_STRETCH = 1.01  # a step grows by this much to land on its target, and so leaves no tiny step behind

_MIN_SHARE_OF_CLOCK = 4e-16  # about two rounding errors: a shorter step hardly changes t
_MIN_SHARE_OF_INSTANT = 1e-18  # the limit near t = 0, where the clock sets none


class Controller(NamedTuple):
    h: Real
    """The length that the next step should have."""
    log_past: Real
    """The logarithm of the squared error norm of the last accepted step."""


@inlined
def plan_step(t: Real, h: Real, target: Real, instant: float, live: Mask) -> Step:
    """A step of length h from t, or else the step to the target if h would reach it or nearly so."""
    lands = t + _MAX_STRETCH * h >= target - instant
    length = select(lands, target - t, h)
    length = select(live, length, 0.0)
    return Step(t, length, select(lands, target, t + length), lands)


@inlined
def adapt_step_size(controller: Controller, h: Real, squared_error: Real, accurate: Mask, order: float) -> Controller:
    """The controller after a step of length h."""
    log_error = rough_log2(squared_error)
    damping = select(accurate, (_PAST_EXPONENT / order) * controller.log_past, 0.0)
    log_change = (_PRESENT_EXPONENT / order) * log_error + damping + _LOG_SAFETY
    proposed = h * rough_exp2(minimum(maximum(log_change, -_MAX_LOG_CHANGE), _MAX_LOG_CHANGE))
    # An accurate step that was cut short, as by a stop, is no reason to shorten the next.
    was_cut_short = accurate & (h < controller.h)
    return Controller(
        select(was_cut_short, maximum(controller.h, proposed), proposed),
        select(accurate, maximum(log_error, _MIN_LOG_PAST), controller.log_past),
    )


@inlined
def can_advance(t: Real, h: Real, instant: float) -> Mask:
    """Whether a step of length h is long enough to move the clock. An undefined length is not."""
    return h > _MIN_SHARE_OF_CLOCK * absolute(t) + _MIN_SHARE_OF_INSTANT * instant
