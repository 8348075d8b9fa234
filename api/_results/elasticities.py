"""Elasticities."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from epiforge._results.base import Columns
from epiforge._results.named import Named
from epiforge.codegen.spec.values.layout import Layout
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epiforge._core.setting import Setting
    from epiforge.codegen.derive.algebra import Expr

_MOST_BARS = 40


class Elasticities(Named):
    """A mapping by parameter, for the quantity `of`, which has `value`. Plain "C" is that of its groups together."""

    def __init__(self, layout: Layout, values: Array, of: str, value: float, setting: Setting | None) -> None:
        super().__init__(layout, values, f"elasticity of {of}")
        self.of, self.value, self._setting = of, value, setting

    @cached_property
    def formulas(self) -> dict[str, Expr] | None:
        """Each as a SymPy expression; None unless they are of an R0 that has a closed form at these values."""
        formulas = self._setting and self._setting.formulas
        return formulas.elasticities() if formulas else None

    def _columns(self) -> Columns:
        return {"parameter": list(self), "elasticity": self._values}

    def _ranked(self) -> dict[str, float]:
        """Those that are not 0, the largest first."""
        pairs = [(name, value) for name, value in zip(self, self._values.tolist(), strict=True) if abs(value) > 0]
        return dict(sorted(pairs, key=lambda pair: -round(abs(pair[1]), 10)))

    def plot(self) -> Figure:
        """A bar for each parameter that matters, the largest first."""
        from epiforge._plots.time_series import bars

        return bars(dict(list(self._ranked().items())[:_MOST_BARS]), self._title)
