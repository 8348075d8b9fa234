"""A comparison of strategies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epiforge._results.optimum import Optimum
from epiforge._results.quantities import UnknownName
from epiforge._results.table import Columns, Tabular
from epiforge.errors import unknown
from epiforge.runtime.arrays import Array
from epiforge.runtime.control.efficiency import INFEASIBLE, frontier

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOISE = 1e-8  # of the infections without control: the accuracy with which they are counted


class Strategies(Mapping[str, Optimum], Tabular):
    """The optimum of each strategy by name, "none" first. `to_frame()` is the table of cost-effectiveness.

    infections, averted, control_cost, acer, icer, status: that table's columns, each a dict by strategy.
    counted: what "infections" means here.
    """

    def __init__(self, optima: dict[str, Optimum], infections: Array, costs: Array, counted: str) -> None:
        self._optima, self.counted = optima, counted
        noise, feasible = _NOISE * abs(infections[0]), np.array([not o._solution.infeasible for o in optima.values()])
        averted, costs = infections[0] - infections, costs - costs[0]
        averted[np.abs(averted) <= noise] = 0
        status, icer = frontier(averted, costs, feasible, noise)
        if np.isnan(infections).any():
            status = ["" if allowed else INFEASIBLE for allowed in feasible]

        def by_name(values: Array | Sequence[str]) -> dict[str, Any]:
            return dict(zip(optima, np.asarray(values).tolist(), strict=True))

        self.infections, self.averted, self.control_cost = by_name(infections), by_name(averted), by_name(costs)
        self.acer = by_name(costs / np.where(averted > 0, averted, np.nan))
        self.icer, self.status = by_name(icer), by_name(status)

    def __getitem__(self, name: str) -> Optimum:
        parts = sorted(str(name).replace(" ", "").split("+"))
        for known in (name, *(known for known in self._optima if sorted(known.split("+")) == parts)):
            if known in self._optima:
                return self._optima[known]
        raise UnknownName(*unknown("strategy", name, self._optima).problems)

    def __iter__(self) -> Iterator[str]:
        return iter(self._optima)

    def __len__(self) -> int:
        return len(self._optima)

    def __repr__(self) -> str:
        return f"{self.to_frame().to_string(index=False, na_rep='-')}\nInfections: {self.counted}."

    def _columns(self) -> Columns:
        columns = self.infections, self.averted, self.control_cost, self.acer, self.icer, self.status
        titles = "infections", "averted", "control cost", "ACER", "ICER", "status"
        return {
            "strategy": list(self),
            "J": [optimum.cost for optimum in self.values()],
            **{title: list(column.values()) for title, column in zip(titles, columns, strict=True)},
            "converged": [optimum.converged for optimum in self.values()],
        }

    def plot(self, kind: str = "plane", names: str | Sequence[str] | None = None) -> Figure:
        """The cost-effectiveness "plane", each feasible strategy's "controls", or the "states" (`names`) under each."""
        from epiforge._plots import control

        if kind not in ("plane", "controls", "states"):
            raise unknown("kind of plot", kind, ("plane", "controls", "states"))
        if kind == "states":
            return control.strategy_states(self, names)
        return control.plane(self) if kind == "plane" else control.strategy_controls(self)
