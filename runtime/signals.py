"""Inputs and time-varying controls, all as piecewise cubics. The solver stops at every knot."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from epiforge.errors import SpecError
from epiforge.runtime.compiled.events.instant import instant_of
from epiforge.runtime.compiled.layout import CUBIC_TERMS
from epiforge.runtime.support.arrays import Array

# These limits keep a mistake, such as a period in the wrong unit, from filling the memory.
_MAX_REPEATED_KNOTS = 2_000_000
_MAX_MERGED_CUBICS = 20_000_000
_MAX_FITTED_PIECES = 100_000

_PERIOD_ROUNDING = 1e-12  # of a period: a time this close to the period's end counts as that end

# How a Python function is followed. A place in a piece is given as a share of the piece's width.
_SURVEY_INTERVALS = 4096  # at which the function is first sampled: a narrower pulse can be missed
_FIT_TOLERANCE = 1e-8  # of the function's largest value
_MIN_PIECE_INSTANTS = 10  # the solver would pass over a piece of one instant
_NODES = (1 - np.cos(np.pi * (np.arange(CUBIC_TERMS) + 0.5) / CUBIC_TERMS)) / 2
"""Chebyshev's nodes, through which a cubic is nearly the best one."""
_CHECKS = np.array([1e-4, 0.15, 0.5, 0.85, 1 - 1e-4])
"""The places near which that cubic errs most. They avoid the very ends, where the function may jump."""
_COEFFICIENTS_FROM_VALUES = np.linalg.inv(np.vander(_NODES, increasing=True))


@dataclass(frozen=True)
class Signal:
    """Several functions of time, called columns, on common knots.

    From knots[k] to the next knot, column j is the sum over d of cubics[k, j, d] (t - knots[k])^d. The last piece goes
    on for ever. Before the first knot, each column keeps its value at that knot.
    """

    knots: Array
    cubics: Array

    def from_knots(self, knots: Array) -> Array:
        """The cubics of the same signal on a finer set of knots."""
        piece = np.searchsorted(self.knots, knots, side="right") - 1
        is_before_first = piece < 0
        piece = piece.clip(0)
        # Each cubic a + b s + c s^2 + d s^3 is expanded again round the new knot, which lies at s.
        s = (knots - self.knots[piece]).clip(0)[:, None]
        a, b, c, d = np.moveaxis(self.cubics[piece], -1, 0)
        value = a + s * (b + s * (c + s * d))
        slope = b + s * (2 * c + 3 * s * d)
        cubics = np.stack([value, slope, c + 3 * s * d, d], axis=-1)
        cubics[is_before_first, :, 1:] = 0
        return cubics

    def at(self, times: Array) -> Array:
        """The values, of the shape (times, columns)."""
        return self.from_knots(times)[..., 0]


NO_SIGNALS = Signal(np.array([0.0, np.inf]), np.zeros((0, 0, CUBIC_TERMS)))
"""The signals of a run that has none."""


def interpolated(times: Array, values: Array, how: str = "linear", periodic: bool = False) -> Signal:
    """The signal through values of the shape (times, columns). A time that is repeated makes a jump.

    `how` is 'linear' or 'spline'. With any other word, each value holds until the next time.
    """
    cubics = np.zeros((*values.shape, CUBIC_TERMS))
    cubics[..., 0] = values
    if how == "spline" and len(times) > 1:
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(times, values, bc_type="periodic" if periodic else "not-a-knot")
        # SciPy keeps the powers on the first axis, from the highest.
        cubics[:-1] = np.moveaxis(spline.c[::-1], 0, -1)
    elif how == "linear":
        widths = np.diff(times)
        widths = np.where(widths > 0, widths, np.inf)  # so a jump gets the slope 0
        cubics[:-1, :, 1] = np.diff(values, axis=0) / widths[:, None]
    return Signal(times, cubics)


def repeated(times: Array, values: Array, how: str, period: float, start: float, end: float) -> Signal:
    """One period of data, closed with its first value and laid end to end over the horizon."""
    inside = times < times[0] + period * (1 - _PERIOD_ROUNDING)
    closed_times = np.append(times[inside], times[0] + period)
    closed_values = np.vstack([values[inside], values[:1]])
    once = interpolated(closed_times, closed_values, how, periodic=True)

    periods_to_start = (start - times[0]) / period
    periods_to_end = (end - times[0]) / period
    # Each end of the horizon can reach into one more period.
    if (periods_to_end - periods_to_start + 2) * len(times) > _MAX_REPEATED_KNOTS:
        raise SpecError(f"an input repeats to more than the limit of {_MAX_REPEATED_KNOTS:,} points over this horizon")
    repeats = np.arange(math.floor(periods_to_start), math.floor(periods_to_end) + 1)
    knots = (once.knots[:-1] + period * repeats[:, None]).ravel()
    return Signal(knots, np.tile(once.cubics[:-1], (len(repeats), 1, 1)))


def sampled(function: Callable[[float], Array], start: float, end: float, name: str) -> Signal:
    """A signal that follows a Python function, by adaptive interpolation.

    Each piece gets the cubic through the function's values at the nodes. That cubic is compared with the function at
    the checks, and at the times of an even survey of the whole horizon. A piece that misses is halved, which closes in
    on the function's jumps and kinks.
    """
    survey_times = np.linspace(start, end, _SURVEY_INTERVALS + 1)
    survey_values = np.array([function(t) for t in survey_times.tolist()])
    if start == end:
        return interpolated(survey_times[:1], survey_values[:1])
    allowed_error = _FIT_TOLERANCE * np.abs(survey_values).max(axis=0)
    min_width = _MIN_PIECE_INSTANTS * instant_of(start, end)

    knots = []
    cubics = []
    pending = [(start, end)]  # a stack, with the earliest piece on top
    while pending:
        low, high = pending.pop()
        width = high - low
        at_nodes = np.array([function(low + width * share) for share in _NODES.tolist()])
        at_checks = np.array([function(low + width * share) for share in _CHECKS.tolist()])
        largest = np.abs(np.vstack([at_nodes, at_checks])).max(axis=0)
        allowed_error = np.maximum(allowed_error, _FIT_TOLERANCE * largest)
        cubic = _cubic_through(at_nodes)

        inside = slice(np.searchsorted(survey_times, low, "right"), np.searchsorted(survey_times, high))
        shares = np.append(_CHECKS, (survey_times[inside] - low) / width)
        expected = np.vstack([at_checks, survey_values[inside]])
        error = np.vander(shares, CUBIC_TERMS, increasing=True) @ cubic - expected
        if (np.abs(error) > allowed_error).any():
            if width > min_width:
                middle = low + width / 2
                pending += [(middle, high), (low, middle)]
                continue
            # The piece holds a jump, and takes the value from after it.
            cubic[0] = at_checks[-1]
            cubic[1:] = 0

        knots.append(low)
        cubics.append(cubic.T / width ** np.arange(CUBIC_TERMS))
        if len(knots) > _MAX_FITTED_PIECES:
            raise SpecError(f"the function for '{name}' is too rough to follow; give (times, values) instead")
    return Signal(np.array(knots), np.array(cubics))


def _cubic_through(at_nodes: Array) -> Array:
    """The coefficients (powers of the share, columns) of the cubics that take these values (nodes, columns)."""
    # With one value taken off, a constant function gives higher coefficients of exactly 0.
    cubic: Array = _COEFFICIENTS_FROM_VALUES @ (at_nodes - at_nodes[0])
    cubic[0] += at_nodes[0]
    return cubic


def merged(signals: Mapping[tuple[int, ...], Signal], width: int, start: float, end: float) -> Signal:
    """One signal of `width` columns, in which each of the given signals fills the columns that are its key.

    Its knots begin at the start, and end with an infinity that has no piece.
    """
    if not signals:
        return NO_SIGNALS
    knots = np.unique(np.concatenate([[start], *(signal.knots for signal in signals.values())]))
    knots = knots[(knots >= start) & (knots <= end)]
    if len(knots) * width > _MAX_MERGED_CUBICS:
        raise SpecError(f"the inputs and controls have more than the limit of {_MAX_MERGED_CUBICS:,} points in all")
    cubics = np.zeros((len(knots), width, CUBIC_TERMS))
    for columns, signal in signals.items():
        cubics[:, columns] = signal.from_knots(knots)

    # A knot at which nothing changes would only stop the solver.
    equals_previous = (cubics[1:] == cubics[:-1]).all(axis=(1, 2))
    is_constant = ~cubics[1:, :, 1:].any(axis=(1, 2))
    is_needed = np.append(True, ~(equals_previous & is_constant))
    return Signal(np.append(knots[is_needed], np.inf), cubics[is_needed])
