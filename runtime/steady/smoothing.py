"""A model with each jump in its rates spread over a thin band, so that any stiff solver can follow it.

As the bands narrow, the solution tends to Filippov's, which slides along the thresholds (Utkin, 1992). It serves to
find on which thresholds a model comes to rest. The state itself is then solved for exactly.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epiforge.runtime.point import Point
from epiforge.runtime.steady.conditions import Conditions, Surface
from epiforge.runtime.steady.filippov import JUST_OVERDRAWN
from epiforge.runtime.support.arrays import Array

# A band is wider than the solver's error, by a hundred times or more. It is made of two parts, as that error is.
_SHARE_OF_AMOUNTS = 1e-6
_SHARE_OF_POPULATION = 1e-9
# In widths. Where doses just match the need, the state rests at the very edge of a band, and errors take it outside.
_REACH = 10


@dataclass(frozen=True)
class _Band:
    """The state is a `share` of the way across the band of a compartment that runs out, or of a switch."""

    share: float
    gradient: Array
    compartment: int | None = None
    switch: int | None = None


class Smoothed(Point):
    """Its time is that of the conditions."""

    def __init__(self, conditions: Conditions) -> None:
        super().__init__(conditions.point.runs)
        self.conditions = conditions
        self.emptying = sorted({i for members in conditions.emptied.values() for i in members})
        self.others = [k for k in conditions.switches if k not in conditions.emptied]

    def rhs(self, state: Array, t: float | None = None) -> Array:
        bands = self._bands(state)
        return np.asarray(_shares(bands) @ list(self._regimes("rhs", self.states, state, bands)))

    def jacobian(self, state: Array, t: float | None = None) -> Array:
        bands = self._bands(state)
        mixed = _shares(bands) @ list(self._regimes("jacobian", self.states**2, state, bands))
        matrix = np.asarray(mixed).reshape(self.states, self.states)
        jumps = -np.diff(list(self._regimes("rhs", self.states, state, bands)), axis=0)
        for band, jump in zip(bands, jumps, strict=True):
            matrix += np.outer(jump, band.gradient)
        return matrix

    def touched(self, state: Array) -> list[int]:
        """The conditions in whose band the state is, or close to it."""
        gaps = self.conditions.levels_and_gaps(state)[1]
        widths = self._widths(state, self.conditions.normals(state))
        return [k for k in self.conditions.switches if abs(gaps[k]) <= _REACH * widths[k]]

    def surface(self, state: Array) -> Surface:
        return self.conditions.surface(self.touched(state), state)

    def _widths(self, state: Array, normals: Array) -> Array:
        amounts = _SHARE_OF_AMOUNTS * np.abs(state) + _SHARE_OF_POPULATION * self.conditions.sizes
        return np.asarray(np.abs(normals) @ amounts)

    def _bands(self, state: Array) -> list[_Band]:
        """Those that the state is in, the least crossed first."""
        bands = []
        for i in self.emptying:
            width = _SHARE_OF_POPULATION * self.conditions.sizes[i]
            if 0 < state[i] < width:
                bands.append(_Band(state[i] / width, (np.arange(self.states) == i) / width, compartment=i))
        if self.others:
            gaps = self.conditions.levels_and_gaps(state)[1]
            normals = self.conditions.normals(state)
            widths = self._widths(state, normals)
            inside = (k for k in self.others if 0 < gaps[k] < widths[k])
            bands += [_Band(gaps[k] / widths[k], normals[k] / widths[k], switch=k) for k in inside]
        return sorted(bands, key=lambda band: band.share)

    def _regimes(self, kernel: str, size: int, state: Array, bands: list[_Band]) -> Iterator[Array]:
        """The kernel with the state past every band, and then with it short of one more at a time.

        These are the corners of a simplex in Kuhn's triangulation, so m bands cost m + 1 regimes and not 2^m.
        """
        t = self.conditions.t
        amounts = state.copy()
        amounts[self.emptying] = np.maximum(state[self.emptying], 0)
        sides = np.where(state < amounts, JUST_OVERDRAWN, state)
        lowered = []
        for band in [None, *bands]:
            if band and band.compartment is not None:
                sides[band.compartment] = JUST_OVERDRAWN
            if band and band.switch is not None:
                lowered.append(self.system.signals + band.switch)
            forcing = self.forcing(sides, t)
            forcing[lowered] = 0
            out = np.empty(size)
            getattr(self.module, kernel)(t, amounts, forcing, self.const, out)
            yield out


def _shares(bands: list[_Band]) -> Array:
    return np.diff([0.0, *(band.share for band in bands), 1.0])
