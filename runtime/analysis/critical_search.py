"""Where to look for the value of a parameter at which R0 = 1."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epiforge.runtime.support.arrays import Array

_REACHES = (2, 20, 1e3, 1e6)  # factors to either side of the present value, tried in turn
_MARGINS = (0.8, 1.25)  # by which the curve that is shown passes the present value and the critical one
_FINEST = 1e-4  # of an even step: the nearest that a point comes to the low end of a grid
_COARSEST = 0.7


class Scan(NamedTuple):
    values: Array
    r0: Array
    """R0 at each of the values, or NaN where it is undefined."""
    roots: list[float]
    """The values at which R0 = 1."""


class Resolution(NamedTuple):
    """How many points a grid has."""

    even: int
    near_low_end: int
    logarithmic: int


FINE = Resolution(even=101, near_low_end=12, logarithmic=61)
COARSE = Resolution(even=21, near_low_end=3, logarithmic=7)
"""For a periodic model, in which each R0 takes many runs."""


def grid(low: float, high: float, resolution: Resolution) -> Array:
    """Even steps, and ever finer ones towards the low end, where a wide span has most of its features."""
    even = np.linspace(low, high, resolution.even)
    finer = low + (even[1] - low) * np.geomspace(_FINEST, _COARSEST, resolution.near_low_end)
    return np.union1d(even, finer)


def search_outwards(scan: Callable[[Array], Scan], value: float, r0: float, resolution: Resolution) -> Scan:
    """Scans ever further from a value that is not 0, where R0 is `r0`, until R0 passes 1.

    The scan that is returned reaches from the value to just past the nearest root. Without a root it is the widest.
    """
    for reach in _REACHES:
        values = np.sort(value * np.geomspace(1 / reach, reach, resolution.logarithmic))
        wide = scan(values)
        if wide.roots:
            nearest = min(wide.roots, key=lambda root: abs(root - value))
            sizes = np.sort(np.abs([value, nearest])) * _MARGINS
            low, high = np.sort(np.sign(value) * sizes)
            shown = scan(grid(low, high, resolution))
            return shown if shown.roots else wide

        # R0 may reach 1 just before it ceases to be defined, as when an efficacy nears 1.
        defined = np.isfinite(wide.r0)
        for k in np.flatnonzero(defined[1:] != defined[:-1]):
            first_undefined = values[k + 1] if defined[k] else values[k]
            low, high = sorted([value, first_undefined])
            near = scan(grid(low, high, resolution))
            changes_side = (near.r0 > 1) != (r0 > 1)
            if near.roots and changes_side[np.isfinite(near.r0)].any():
                return near
    return wide
