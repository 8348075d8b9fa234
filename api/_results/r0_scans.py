"""R0 as one or two values vary."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epiforge._results.base import Columns, Tabular
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def r0_heading(*names: str) -> str:
    return "R0 (computed)" if "R0" in names else "R0"


@dataclass(frozen=True, eq=False, repr=False)
class Critical(Tabular):
    """`values` are all those of `name` at which R0 = 1. `r0` is R0 at each point of `grid`."""

    name: str
    _unit: str
    current: float
    values: tuple[float, ...]
    grid: Array
    r0: Array

    @property
    def value(self) -> float | None:
        """The nearest of them to the current value; None if R0 does not reach 1."""
        start = 0.0 if math.isnan(self.current) else self.current
        return min(self.values, key=lambda value: abs(value - start), default=None)

    def __repr__(self) -> str:
        return f"<{self._summary}>"

    @property
    def _summary(self) -> str:
        if self.values:
            return f"R0 = 1 at {self.name} = {', '.join(f'{value:.8g}' for value in self.values)}"
        span = f"{self.name} from {self.grid[0]:g} to {self.grid[-1]:g}"
        return f"R0 does not pass 1 for {span}: it runs from {np.nanmin(self.r0):.6g} to {np.nanmax(self.r0):.6g}"

    def _columns(self) -> Columns:
        return {self.name: self.grid, r0_heading(self.name): self.r0}

    def plot(self) -> Figure:
        """R0 against the value."""
        from epiforge._plots.analysis import r0_curve

        return r0_curve(self)


@dataclass(frozen=True, eq=False, repr=False)
class Contours(Tabular):
    """`r0[j, i]` is R0 with the two `names` at `x[i]` and `y[j]`."""

    names: tuple[str, ...]
    _units: tuple[str, ...]
    current: tuple[float, ...]
    x: Array
    y: Array
    r0: Array

    def __repr__(self) -> str:
        extremes = f"{np.nanmin(self.r0):.6g} to {np.nanmax(self.r0):.6g}"
        return f"<R0 from {extremes} over {' and '.join(self.names)}, at {len(self.x)} by {len(self.y)} points>"

    def _columns(self) -> Columns:
        grids = (*np.meshgrid(self.x, self.y), self.r0)
        return {name: grid.ravel() for name, grid in zip((*self.names, r0_heading(*self.names)), grids, strict=True)}

    def plot(self) -> Figure:
        """Filled contours, with the line R0 = 1 and the current values marked."""
        from epiforge._plots.analysis import contours

        return contours(self)
