"""A model with each jump in its rates spread over a thin band, so that any stiff solver can follow it.

As the bands narrow, the solution tends to Filippov's, which slides along the thresholds (Utkin, 1992). It serves to
find on which thresholds a model comes to rest. The state itself is then solved for exactly.

A band lies on the positive side of its threshold. Across it, the rates pass linearly from those of the negative side to
those of the positive side. Where m bands overlap, the rates are interpolated on a simplex of Kuhn's triangulation of
the cube, which takes m + 1 regimes and not 2^m. With the shares s_1 <= ... <= s_m of the way across the bands, regime k
is short of the first k bands and past the others. Its weight is s_(k+1) - s_k, where s_0 = 0 and s_(m+1) = 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiforge.runtime.point import Point
from epiforge.runtime.steady.conditions import Conditions
from epiforge.runtime.steady.filippov import JUST_OVERDRAWN
from epiforge.runtime.support.arrays import Array

# A band is wider than the solver's error, by a hundred times or more. It is made of two parts, as that error is.
_SHARE_OF_AMOUNTS = 1e-6
_SHARE_OF_POPULATION = 1e-9
# In widths. Where doses just match the need, the state rests at the very edge of a band, and errors take it outside.
_REACH = 10


@dataclass(frozen=True)
class _Band:
    """A band that the state is in. It is either that of a compartment that runs out, or that of another switch."""

    share: float
    """How far the state is across the band, from 0 to 1."""
    gradient: Array
    """The gradient of the share."""
    compartment: int | None = None
    switch: int | None = None


class Smoothed(Point):
    """A model's rates and Jacobian with the jumps smoothed, at the time of the conditions."""

    def __init__(self, conditions: Conditions) -> None:
        super().__init__(conditions.point.runs)
        self.conditions = conditions
        self.emptying = sorted({i for members in conditions.emptied.values() for i in members})
        """The compartments that flip a condition by running out."""
        self.other_switches = [k for k in conditions.switches if k not in conditions.emptied]

    def rhs(self, state: Array, t: float | None = None) -> Array:
        bands = self._bands(state)
        return np.asarray(_weights(bands) @ self._in_each_regime("rhs", self.states, state, bands))

    def jacobian(self, state: Array, t: float | None = None) -> Array:
        bands = self._bands(state)
        mixed = _weights(bands) @ self._in_each_regime("jacobian", self.states**2, state, bands)
        matrix = np.asarray(mixed).reshape(self.states, self.states)
        # The weights depend on the state too.
        jumps = -np.diff(self._in_each_regime("rhs", self.states, state, bands), axis=0)
        for band, jump in zip(bands, jumps, strict=True):
            matrix += np.outer(jump, band.gradient)
        return matrix

    def touched(self, state: Array) -> list[int]:
        """The switches whose band the state is in, or is close to."""
        gaps = self.conditions.gaps(state)
        widths = self._widths(state, self.conditions.normals(state))
        return [k for k in self.conditions.switches if abs(gaps[k]) <= _REACH * widths[k]]

    def _widths(self, state: Array, normals: Array) -> Array:
        """The width of each switch's band, in the units of its gap."""
        amounts = _SHARE_OF_AMOUNTS * np.abs(state) + _SHARE_OF_POPULATION * self.conditions.sizes
        return np.asarray(np.abs(normals) @ amounts)

    def _bands(self, state: Array) -> list[_Band]:
        """The bands that the state is in, by increasing share."""
        bands = []
        for i in self.emptying:
            width = _SHARE_OF_POPULATION * self.conditions.sizes[i]
            if 0 < state[i] < width:
                gradient = (np.arange(self.states) == i) / width
                bands.append(_Band(state[i] / width, gradient, compartment=i))
        if self.other_switches:
            gaps = self.conditions.gaps(state)
            normals = self.conditions.normals(state)
            widths = self._widths(state, normals)
            for k in self.other_switches:
                if 0 < gaps[k] < widths[k]:
                    bands.append(_Band(gaps[k] / widths[k], normals[k] / widths[k], switch=k))
        return sorted(bands, key=lambda band: band.share)

    def _in_each_regime(self, kernel: str, size: int, state: Array, bands: list[_Band]) -> Array:
        """A kernel's result in each of the m + 1 regimes, a row for each."""
        t = self.conditions.t
        first_switch = self.system.layouts.forcing.first_switch
        amounts = state.copy()
        amounts[self.emptying] = np.maximum(state[self.emptying], 0)
        # The kernel reads `amounts`, but the levels of the switches are those that this state asks for.
        deciding_state = np.where(state < amounts, JUST_OVERDRAWN, state)
        switched_off = []
        results = np.empty((len(bands) + 1, size))
        for band, out in zip([None, *bands], results, strict=True):
            if band and band.compartment is not None:
                deciding_state[band.compartment] = JUST_OVERDRAWN
            if band and band.switch is not None:
                switched_off.append(first_switch + band.switch)
            forcing = self.forcing(deciding_state, t)
            forcing[switched_off] = 0
            getattr(self.module, kernel)(t, amounts, forcing, self.const, out)
        return results


def _weights(bands: list[_Band]) -> Array:
    return np.diff([0.0, *(band.share for band in bands), 1.0])
