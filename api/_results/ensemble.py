"""Many runs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epiforge._core.quantities import Quantities, UnknownName
from epiforge._results.base import Columns, Tabular
from epiforge.errors import Problem, SolverError, listed
from epiforge.runtime.ensembles.solve import Output, pick
from epiforge.runtime.runs import Runs
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Ensemble(Tabular):
    """`result["I"]` has shape (runs, times), and a summary such as `result["peak(I)"]` shape (runs,).

    `ok` says which runs reached the end. The others are NaN.
    """

    def __init__(
        self,
        quantities: Quantities,
        runs: Runs,
        t: Array,
        outputs: dict[str, Output] | None,
        values: Sequence[Array] | Array,
        ok: NDArray[np.bool_],
    ) -> None:
        self._quantities, self._runs, self._values = quantities, runs, values
        self._kept: dict[str, Array] = dict(zip(outputs or (), values, strict=False))
        self.t, self.ok = t, ok

    def __getitem__(self, label: str) -> Array:
        if label in self._kept:
            return self._kept[label]
        output = self._quantities.find(label)
        if not isinstance(self._values, np.ndarray):
            raise UnknownName(Problem(f"'{label}' was not among the outputs kept", hint=f"Kept: {listed(self)}."))
        return pick(output, self._runs, self.t, self._values, np.arange(len(self._values)))

    def __contains__(self, label: object) -> bool:
        return label in (self._kept or self._quantities)

    def __iter__(self) -> Iterator[str]:
        return iter(self._kept or self._quantities.labels)

    def __repr__(self) -> str:
        runs = f"{len(self.ok):,} runs ({self.ok.sum():,} ok)"
        return f"<{type(self).__name__} of {runs} at {len(self.t)} times: {listed(self)}>"

    def quantiles(self, label: str, levels: ArrayLike = (0.025, 0.5, 0.975)) -> Array:
        """Over the runs that are ok; a row for each level."""
        if not self.ok.any():
            raise SolverError("every run failed, so there are no quantiles")
        return np.asarray(np.quantile(self[label][self.ok], np.asarray(levels, dtype=float), axis=0))

    def _columns(self) -> Columns:
        """A row for each run and time or, where only summaries are kept, for each run."""
        values = {label: self[label] for label in self}
        runs = np.arange(len(self.ok))
        if all(value.ndim == 1 for value in values.values()):
            return {"run": runs, **values}
        count = len(self.t)
        rows = {label: value.ravel() if value.ndim == 2 else value.repeat(count) for label, value in values.items()}
        return {"run": runs.repeat(count), "t": np.tile(self.t, len(runs)), **rows}

    def plot(self, names: str | Sequence[str] | None = None) -> Figure:
        """The median of each quantity, with bands that hold 50% and 95% of the runs."""
        from epiforge._plots.time_series import bands

        return bands(self, names)
