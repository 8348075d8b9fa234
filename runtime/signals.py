"""Inputs and time-varying controls, all as piecewise cubics. The solver stops at every knot."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from epiforge.errors import SpecError
from epiforge.runtime.compiled.events.instant import instant_of
from epiforge.runtime.support.arrays import Array

MOST_KNOTS = 2_000_000
_SURVEY = 4096  # intervals at which a function is first sampled: a narrower pulse can be missed
_ACCURACY = 1e-8
_MOST_FITTED = 100_000
_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_CHECKS = np.array([1e-4, 0.15, 0.5, 0.85, 1 - 1e-4])
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))


@dataclass(frozen=True)
class Signal:
    """From knots[k] to the next knot, column j is the sum over d of cubics[k, j, d] (t - knots[k])^d.

    The last piece goes on for ever, and the first holds its starting value backwards.
    """

    knots: Array
    cubics: Array

    def from_knots(self, knots: Array) -> Array:
        """The cubics on a finer set of knots."""
        piece = np.searchsorted(self.knots, knots, side="right") - 1
        s = (knots - self.knots[piece.clip(0)]).clip(0)[:, None]
        a, b, c, d = np.moveaxis(self.cubics[piece.clip(0)], -1, 0)
        cubics = np.stack([a + s * (b + s * (c + s * d)), b + s * (2 * c + 3 * s * d), c + 3 * s * d, d], axis=-1)
        cubics[piece < 0, :, 1:] = 0
        return cubics

    def at(self, times: Array) -> Array:
        return self.from_knots(times)[..., 0]


def interpolated(times: Array, values: Array, how: str = "linear", periodic: bool = False) -> Signal:
    """`values` has a row for each time. A time that is repeated makes a jump."""
    cubics = np.zeros((*values.shape, 4))
    cubics[..., 0] = values
    if how == "spline" and len(times) > 1:
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(times, values, bc_type="periodic" if periodic else "not-a-knot")
        cubics[:-1] = np.moveaxis(spline.c[::-1], 0, -1)
    elif how == "linear":
        widths = np.diff(times)
        cubics[:-1, :, 1] = np.diff(values, axis=0) / np.where(widths > 0, widths, np.inf)[:, None]
    return Signal(times, cubics)


def repeated(times: Array, values: Array, how: str, period: float, start: float, end: float) -> Signal:
    """One period of data, closed with its first value and laid end to end over the horizon."""
    inside = times < times[0] + period * (1 - 1e-12)
    once = interpolated(np.append(times[inside], times[0] + period), np.vstack([values[inside], values[:1]]), how, True)
    first, last = (start - times[0]) / period, (end - times[0]) / period
    if (last - first + 2) * len(times) > MOST_KNOTS:
        raise SpecError(f"an input repeats to more than the limit of {MOST_KNOTS:,} points over this horizon")
    rounds = np.arange(math.floor(first), math.floor(last) + 1)
    return Signal((once.knots[:-1] + period * rounds[:, None]).ravel(), np.tile(once.cubics[:-1], (len(rounds), 1, 1)))


def sampled(function: Callable[[float], Array], start: float, end: float, name: str) -> Signal:
    """Cubics that follow a Python function to 1e-8 of its size. Halving closes in on its jumps and kinks."""
    survey = np.linspace(start, end, _SURVEY + 1)
    seen = np.array([function(t) for t in survey.tolist()])
    if start == end:
        return interpolated(survey[:1], seen[:1])
    allowed = _ACCURACY * np.abs(seen).max(axis=0)
    narrowest = 10 * instant_of(start, end)  # the solver would pass over a piece of one instant
    knots, cubics, pending = [], [], [(start, end)]
    while pending:
        low, high = pending.pop()
        width = high - low
        values = np.array([function(low + width * s) for s in (*_NODES.tolist(), *_CHECKS.tolist())])
        allowed = np.maximum(allowed, _ACCURACY * np.abs(values).max(axis=0))
        cubic = _FIT @ (values[:4] - values[0])
        cubic[0] += values[0]
        inside = slice(np.searchsorted(survey, low, "right"), np.searchsorted(survey, high))
        shares = np.append(_CHECKS, (survey[inside] - low) / width)
        misfit = np.vander(shares, 4, increasing=True) @ cubic - np.vstack([values[4:], seen[inside]])
        if (np.abs(misfit) > allowed).any():
            if width > narrowest:
                pending += [(low + width / 2, high), (low, low + width / 2)]
                continue
            cubic[0], cubic[1:] = values[-1], 0
        knots.append(low)
        cubics.append(cubic.T / width ** np.arange(4))
        if len(knots) > _MOST_FITTED:
            raise SpecError(f"the function for '{name}' is too rough to follow; give (times, values) instead")
    return Signal(np.array(knots), np.array(cubics))


NONE = Signal(np.array([0.0, np.inf]), np.zeros((0, 0, 4)))


def merged(signals: Mapping[tuple[int, ...], Signal], width: int, start: float, end: float) -> Signal:
    """All signals, each in its own columns, on common knots from the start. The knots end with infinity."""
    if not signals:
        return NONE
    knots = np.unique(np.concatenate([[start], *(signal.knots for signal in signals.values())]))
    knots = knots[(knots >= start) & (knots <= end)]
    if len(knots) * width > 10 * MOST_KNOTS:
        raise SpecError(f"the inputs and controls have more than the limit of {10 * MOST_KNOTS:,} points in all")
    cubics = np.zeros((len(knots), width, 4))
    for columns, signal in signals.items():
        cubics[:, columns] = signal.from_knots(knots)
    # A knot at which nothing changes would only stop the solver.
    same = (cubics[1:] == cubics[:-1]).all(axis=(1, 2)) & ~cubics[1:, :, 1:].any(axis=(1, 2))
    needed = np.append(True, ~same)
    return Signal(np.append(knots[needed], np.inf), cubics[needed])
