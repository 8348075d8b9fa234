"""Where R0 passes 1."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from epiforge.errors import warn
from epiforge.runtime.support.arrays import Array


def crossings(name: str, r0: Callable[[float], float], values: Array, curve: Array) -> list[float]:
    """From R0 at increasing values of the name. Where it changes sides without being 1, a warning says so."""
    sides = np.where(np.abs(curve - 1) < 1e-14, 0, np.sign(curve - 1))
    found = [] if (sides == 0).all() else values[sides == 0].tolist()
    for k in np.flatnonzero(sides[:-1] * sides[1:] < 0):
        low, high = values[k : k + 2]
        try:
            value = brentq(lambda x: r0(x) - 1, low, high, xtol=1e-15 * (high - low), rtol=1e-14, disp=False)
        except ValueError:
            warn(f"R0 gets to the other side of 1 for {name} from {low:g} to {high:g}, but is undefined on the way")
            continue
        if abs(r0(value) - 1) < 1e-6:
            found.append(float(value))
        else:
            warn(f"R0 jumps across 1 at {name} = {value:.8g}. It is not 1 there, so that is no critical value.")
    return sorted(found)
