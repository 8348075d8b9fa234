"""Inputs as one polynomial between each pair of knots."""

import math

import numpy as np
from scipy.interpolate import CubicSpline


def knots(table, start, end):
    if not table.period:
        return list(table.times)
    first = math.floor((start - table.times[0]) / table.period)
    last = math.ceil((end - table.times[0]) / table.period)
    one_period = table.times if table.interpolate == "constant" else table.times[:-1]
    return [time + k * table.period for k in range(first, last + 1) for time in one_period]


def piece(table, inside):
    """The polynomial that the input follows round the time `inside`, as a function that also takes complex times."""
    offset = math.floor((inside - table.times[0]) / table.period) * table.period if table.period else 0.0
    k = int(np.searchsorted(table.times, inside - offset, side="right")) - 1
    origin = table.times[max(k, 0)] + offset
    coefficients = _coefficients(table, k)

    def polynomial(t):
        value = 0.0
        for coefficient in coefficients:
            value = value * (t - origin) + coefficient
        return value

    return polynomial


def _coefficients(table, k):
    """Those of the piece that begins at knot k, from the highest power down."""
    times = table.times
    values = table.values
    if k < 0:
        return [values[0]]
    if k == len(times) - 1 or table.interpolate == "constant":
        return [values[k]]
    if table.interpolate == "linear":
        return [(values[k + 1] - values[k]) / (times[k + 1] - times[k]), values[k]]
    spline = CubicSpline(times, values, bc_type="periodic" if table.period else "not-a-knot")
    return spline.c[:, k].tolist()
