"""Numbers by name."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from epiforge._core.quantities import UnknownName
from epiforge._results.base import Columns, Tabular
from epiforge.codegen.spec.values.layout import Layout
from epiforge.errors import SpecError
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Named(Mapping[str, float], Tabular):
    """A mapping with a key for each group, such as "S[child]". Plain "S" gives the sum over groups."""

    def __init__(self, layout: Layout, values: Array, title: str) -> None:
        self._layout, self._values, self._title = layout, values, title

    def __getitem__(self, label: str) -> float:
        try:
            return float(self._values[self._layout.find(label)[1]].sum())
        except SpecError as error:
            raise UnknownName(*error.problems) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout.labels)

    def __len__(self) -> int:
        return self._layout.size

    def __repr__(self) -> str:
        return f"{{{', '.join(f'{name!r}: {value:.8g}' for name, value in self.items())}}}"

    def _columns(self) -> Columns:
        return {"name": list(self), "value": list(self.values())}

    def plot(self) -> Figure:
        """A bar for each name."""
        from epiforge._plots.time_series import bars

        return bars(dict(self), self._title)
