"""One run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from epiforge._core.quantities import Quantities
from epiforge._results.base import Columns, Tabular
from epiforge.codegen.spec.dates import Moments
from epiforge.codegen.spec.values.overrides import as_times
from epiforge.errors import SpecError, listed
from epiforge.runtime.ensembles.solve import pick
from epiforge.runtime.runs import Runs
from epiforge.runtime.simulation.single import Tolerance, observe, simulate
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Trajectory(Tabular):
    """`result["I"]` is any compartment, cumulative, definition, control or input at the times `t`."""

    def __init__(self, quantities: Quantities, runs: Runs, t: Array, states: Array, tolerance: Tolerance) -> None:
        self._quantities, self._runs, self._states, self._tolerance = quantities, runs, states, tolerance
        self.t = t

    def __getitem__(self, label: str) -> Array:
        output = self._quantities.find(label)
        return pick(output, self._runs, self.t, self._states[:, None], np.arange(len(self._states)))[0].copy()  # type: ignore[no-any-return]

    def __contains__(self, label: object) -> bool:
        return label in self._quantities

    def __iter__(self) -> Iterator[str]:
        return iter(self._quantities.labels)

    def __repr__(self) -> str:
        last = listed(
            f"{name} = {x:.6g}" for name, x in zip(self._quantities.labels, self._states[:, -1], strict=False)
        )
        return f"<Trajectory at {len(self.t)} times from {self.t[0]:g} to {self.t[-1]:g}; at the end {last}>"

    def at(self, times: Moments) -> Trajectory:
        """The same run at other times, as accurately."""
        moments = np.array(as_times(times, "'times'", self._quantities.spec), ndmin=1).ravel()
        if (
            not len(moments)
            or moments[0] < self._runs.start
            or moments[-1] > self._runs.end
            or (np.diff(moments) < 0).any()
        ):
            raise SpecError(f"the times must increase, and lie between {self._runs.start:g} and {self._runs.end:g}")
        states = simulate(self._runs, np.append(moments, self._runs.end), self._tolerance).states[:, :-1]
        return Trajectory(self._quantities, self._runs, moments, states, self._tolerance)

    def _columns(self) -> Columns:
        count = self._quantities.observed.size
        observed = observe(self._runs, self.t, self._states[:, None], np.arange(count))[:, 0] if count else ()
        return {"t": self.t, **dict(zip(self._quantities.labels, (*self._states, *observed), strict=True))}

    def plot(self, names: str | Sequence[str] | None = None) -> Figure:
        """The named quantities against time; by default, every compartment."""
        from epiforge._plots.time_series import trajectory

        return trajectory(self, names)
