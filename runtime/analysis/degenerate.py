"""Roots that the equations of a face do not determine: those made by rounding, and those of a continuum."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from epiforge.runtime.steady.equations import Face, Rates
from epiforge.runtime.support.arrays import Array

_INVISIBLE = 1e-12  # of an equation's largest term: a smaller term is within the tolerance of Newton's method
_FLAT = 1e-10  # a singular value, of equations scaled to 1, that counts as 0
_SHRUNK = np.log(1e-3)
_LONGEST_STEP = 0.5  # in the logarithm of an amount
_MOST_STEPS = 200


def _scaled(rates: Rates, face: Face, logs: Array) -> tuple[Array, Array]:
    residuals, matrix = face.equations(rates, logs)
    sizes = np.abs(matrix).max(axis=1) + np.finfo(float).tiny
    return residuals / sizes, matrix / sizes[:, None]


def is_made_by_rounding(rates: Rates, face: Face, state: Array) -> bool:
    """Whether some compartments are filled only because what they do to the others is lost in rounding.

    Without births, infection neither grows nor falls where each case causes just one more, and a trace of it that is
    too small to use up the susceptible passes for an equilibrium. Its mark is that any smaller trace passes too. That
    is not so of a true state with little infection: just above R0 = 1 the other equations fix its size, and with
    importation its own does.
    """
    if not len(face.support):
        return False
    logs = np.log(state[face.support])
    for trace in _traces(logs, np.abs(_scaled(rates, face, logs)[1])):
        residuals = _scaled(rates, face, logs + _SHRUNK * trace)[0]
        if (np.abs(residuals) <= 10 * _INVISIBLE).all():
            return True
    return False


def _traces(logs: Array, effects: Array) -> Iterator[NDArray[np.bool_]]:
    """Sets of compartments that are lost beside the rest: by their amounts, or by their effects on its equations."""
    if (tiny := logs < logs.max() + np.log(_INVISIBLE)).any():
        yield tiny
    visible = effects > _INVISIBLE
    unseen = (effects > 0) & ~visible
    if not unseen.any():
        return
    # Each row is a compartment with all that it visibly affects, directly or not.
    reached = visible.T | np.eye(len(logs), dtype=bool)
    for _ in range(len(logs).bit_length()):
        reached = reached.astype(np.float64) @ reached > 0
    yield from (trace for trace in np.unique(reached, axis=0) if unseen[np.ix_(~trace, trace)].any())


def central(rates: Rates, face: Face, state: Array) -> Array:
    """The point that stands for a continuum, whichever of its points was found first.

    It is that whose amounts are nearest to the model's scale, by least squares in their logarithms, and so it keeps
    away from the ends. It is found by Newton's method along the flat directions. If that fails, it is the state given.
    """
    if not len(face.support):
        return state
    logs = np.log(state[face.support])
    rank = int((np.linalg.svd(_scaled(rates, face, logs)[1], compute_uv=False) > _FLAT).sum())
    for _ in range(_MOST_STEPS):
        residuals, matrix = _scaled(rates, face, logs)
        if not np.isfinite(residuals).all() or not np.isfinite(matrix).all():
            break
        left, singular, right = np.linalg.svd(matrix)
        back = -(residuals @ left[:, :rank] / singular[:rank]) @ right[:rank]
        flat = right[rank:]
        shortfall = np.log(rates.scale) - logs
        # The distance has this curvature along a continuum that is straight in the amounts, as most are.
        curvature = 1 + np.maximum(shortfall, 0)
        along = np.linalg.solve(flat * curvature @ flat.T, flat @ shortfall) @ flat
        step = back + along * min(1, _LONGEST_STEP / (np.abs(along).max() + np.finfo(float).tiny))
        logs = logs + step
        if np.abs(step).max() < _FLAT and np.abs(residuals).max() < _INVISIBLE:
            return face.state(np.exp(logs))
    return state
