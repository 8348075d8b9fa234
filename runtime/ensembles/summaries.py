"""The peak, total or final value of each run, from its outputs."""

from __future__ import annotations

import numpy as np

from epiforge.runtime.support.arrays import Array

SUMMARIES = ("peak", "total", "final")
_RESOLVED = 1e-3  # the most that a summary may change when every second output is left out


def summarise(kind: str, series: Array, times: Array, smooth: bool) -> tuple[Array, np.ndarray]:
    """The summaries, and the runs whose outputs are too far apart to trust theirs.

    Unless the runs are `smooth`, low-order rules are used, because the others overshoot at a jump.
    """
    if kind == "final":
        return series[:, -1], np.zeros(len(series), bool)
    rule, fewer = _total if kind == "total" else _peak, np.unique([*range(0, len(times), 2), len(times) - 1])
    smooth = smooth and len(fewer) > 2 and bool(np.diff(times).all())
    values, size = rule(series, times, smooth), np.maximum(series.max(axis=1), -series.min(axis=1))
    size = np.maximum(np.abs(values), 1e-6 * size * (times[-1] - times[0] if kind == "total" else 1))
    rough = np.abs(values - rule(series[:, fewer], times[fewer], smooth)) > _RESOLVED * size
    if smooth and kind == "peak":
        # The highest output may be the foot of a peak that lies unseen between it and its neighbour.
        beside = (series.argmax(axis=1) + np.array([[-1], [1]])).clip(0, len(times) - 1)
        rough |= values - series[np.arange(len(series)), beside].min(axis=0) > 0.3 * size
    return values, rough


def too_rough(rough: np.ndarray) -> str:
    which = f" in {rough.sum():,} of {len(rough):,} runs" if len(rough) > 1 else ""
    return f"the output times are too far apart for a peak or a total to be right{which}. Give more 'times'."


def _total(series: Array, times: Array, smooth: bool) -> Array:
    from scipy.integrate import simpson

    return np.asarray(simpson(series, x=times) if smooth else np.trapezoid(series, times))


def _peak(series: Array, times: Array, smooth: bool) -> Array:
    """The top of the parabola through the highest output and its neighbours."""
    highest: Array = series.max(axis=1)
    if not smooth:
        return highest
    around = series.argmax(axis=1).clip(1, len(times) - 2) + np.arange(-1, 2)[:, None]
    (t0, t1, t2), (y0, y1, y2) = times[around], series[np.arange(len(series)), around]
    bend = ((y2 - y1) / (t2 - t1) - (y1 - y0) / (t1 - t0)) / (t2 - t0)
    slope = (y1 - y0) / (t1 - t0) + bend * (t1 - t0)
    with np.errstate(all="ignore"):
        return np.where((y1 >= highest) & (bend < 0), y1 - slope**2 / (4 * bend), highest)
