"""The peak, total or final value of each run, from its values at the output times.

A `series` has the shape (runs, times). A summary is *rough* if the output times are too far apart to trust it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from epiforge.runtime.support.arrays import Array

SUMMARIES = ("peak", "total", "final")
_MAX_CHANGE = 1e-3  # a summary is rough if it changes by more than this share when every second time is left out
_NEAR_ZERO = 1e-6  # of the size of the series: a summary that is smaller than this is held to an absolute error
_MAX_DROP = 0.3  # a smooth peak is rough if the series falls by more than this share at a neighbouring time


def summarise(kind: str, series: Array, times: Array, smooth: bool) -> tuple[Array, NDArray[np.bool_]]:
    """Returns the summary of each run, and whether it is rough.

    Unless the runs are `smooth`, rules of low order are used, because the others overshoot at a jump.
    """
    if kind == "final":
        return series[:, -1], np.zeros(len(series), bool)
    rule = _total if kind == "total" else _peak
    every_second = np.unique([*range(0, len(times), 2), len(times) - 1])
    # A parabola needs three different times.
    high_order = smooth and len(every_second) > 2 and bool(np.diff(times).all())
    values = rule(series, times, high_order)
    coarse_values = rule(series[:, every_second], times[every_second], high_order)

    near_zero = _NEAR_ZERO * np.maximum(series.max(axis=1), -series.min(axis=1))
    if kind == "total":
        near_zero = near_zero * (times[-1] - times[0])
    size = np.maximum(np.abs(values), near_zero)
    rough = np.abs(values - coarse_values) > _MAX_CHANGE * size
    if high_order and kind == "peak":
        # The highest output may be the foot of a peak that lies unseen between it and its neighbour.
        neighbours = (series.argmax(axis=1) + np.array([[-1], [1]])).clip(0, len(times) - 1)
        lower_neighbour = series[np.arange(len(series)), neighbours].min(axis=0)
        rough |= values - lower_neighbour > _MAX_DROP * size
    return values, rough


def roughness_warning(rough: NDArray[np.bool_]) -> str:
    """The warning for the runs that are marked as rough."""
    which = f" in {rough.sum():,} of {len(rough):,} runs" if len(rough) > 1 else ""
    return f"the output times are too far apart for a peak or a total to be right{which}. Give more 'times'."


def _total(series: Array, times: Array, high_order: bool) -> Array:
    """The integral over time, by Simpson's rule or else by the trapezoid rule."""
    from scipy.integrate import simpson

    return np.asarray(simpson(series, x=times) if high_order else np.trapezoid(series, times))


def _peak(series: Array, times: Array, high_order: bool) -> Array:
    """The top of the parabola through the highest output and its neighbours, or else the highest output."""
    highest: Array = series.max(axis=1)
    if not high_order:
        return highest
    middle = series.argmax(axis=1).clip(1, len(times) - 2)
    around = middle + np.arange(-1, 2)[:, None]
    t0, t1, t2 = times[around]
    y0, y1, y2 = series[np.arange(len(series)), around]
    # The parabola is y1 + slope (t - t1) + curvature (t - t1)², by Newton's divided differences.
    left_slope = (y1 - y0) / (t1 - t0)
    right_slope = (y2 - y1) / (t2 - t1)
    curvature = (right_slope - left_slope) / (t2 - t0)
    slope = left_slope + curvature * (t1 - t0)
    has_inner_top = (y1 >= highest) & (curvature < 0)
    with np.errstate(all="ignore"):
        return np.where(has_inner_top, y1 - slope**2 / (4 * curvature), highest)
