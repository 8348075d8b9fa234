"""Sensitivity indices by parameter."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from epiforge._core.quantities import UnknownName
from epiforge._results.base import Columns, Tabular
from epiforge.errors import listed, unknown
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epiforge.runtime.sensitivity.indices import Indices, RankCorrelations


@dataclass(frozen=True)
class Sample:
    of: str
    inputs: dict[str, Array]
    outputs: Array
    size: int
    seed: int


class Sensitivity(Mapping[str, float], Tabular):
    """A mapping from each factor to its index, strongest first, with 95% `intervals`.

    `inputs` (by name) and `outputs` hold every run. The output of each of the `failed` runs is NaN.
    """

    method: ClassVar[str]

    def __init__(self, sample: Sample, indices: Indices) -> None:
        self.of, self.inputs, self.outputs = sample.of, sample.inputs, sample.outputs
        self.samples, self.seed, self.failed = sample.size, sample.seed, int(np.isnan(sample.outputs).sum())
        self._order: list[int] = np.argsort(-np.abs(indices.value), kind="stable").tolist()
        self._indices, self.intervals = self._by_name(indices.value), self._intervals(indices)

    def _by_name(self, values: Array) -> dict[str, float]:
        names = list(self.inputs)
        return {names[k]: float(values[k]) for k in self._order}

    def _intervals(self, indices: Indices) -> dict[str, tuple[float, float]]:
        high = self._by_name(indices.high)
        return {name: (low, high[name]) for name, low in self._by_name(indices.low).items()}

    def __getitem__(self, name: str) -> float:
        if name not in self._indices:
            raise UnknownName(*unknown("factor", name, self._indices).problems)
        return self._indices[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._indices)

    def __len__(self) -> int:
        return len(self._indices)

    def __repr__(self) -> str:
        return f"<{self._heading()}: {listed(f'{name} {value:.3f}' for name, value in self.items())}>"

    def _heading(self) -> str:
        title = "PRCC" if self.method == "prcc" else "Sobol indices"
        return f"{title} of {self.of}, from {len(self.outputs):,} runs ({self.failed:,} failed, seed {self.seed})"

    def plot(self) -> Figure:
        """A tornado plot: a bar for each factor, with its interval."""
        from epiforge._plots.sensitivity import tornado

        return tornado(self)

    def scatter(self, names: str | Sequence[str] | None = None) -> Figure:
        """The output against each named factor; by default, against the twelve strongest."""
        from epiforge._plots.sensitivity import scatter

        return scatter(self, [names] if isinstance(names, str) else list(names or list(self)[:12]))


def _ends(intervals: Mapping[str, tuple[float, float]], prefix: str = "") -> Columns:
    return {f"{prefix}{end}": [pair[k] for pair in intervals.values()] for k, end in enumerate(("low", "high"))}


class Prcc(Sensitivity):
    """Partial rank correlation coefficients, with the `p_values` of the test that each is 0."""

    method = "prcc"

    def __init__(self, sample: Sample, ranked: RankCorrelations) -> None:
        super().__init__(sample, ranked.indices)
        self.p_values = self._by_name(ranked.p_values)

    def _columns(self) -> Columns:
        indices: Columns = {"parameter": list(self), "prcc": list(self.values())}
        return {**indices, **_ends(self.intervals), "p_value": list(self.p_values.values())}


class Sobol(Sensitivity):
    """The mapping holds the `total` indices. `first_order` leaves out each factor's interactions with the others."""

    method = "sobol"

    def __init__(self, sample: Sample, first_order: Indices, total: Indices) -> None:
        super().__init__(sample, total)
        self.total, self.first_order = dict(self), self._by_name(first_order.value)
        self.first_order_intervals = self._intervals(first_order)

    def _columns(self) -> Columns:
        return {
            "parameter": list(self),
            "first_order": list(self.first_order.values()),
            **_ends(self.first_order_intervals, "first_order_"),
            "total": list(self.values()),
            **_ends(self.intervals, "total_"),
        }
