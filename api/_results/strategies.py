"""A comparison of strategies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from epiforge._core.quantities import UnknownName
from epiforge._results.base import Columns, Tabular
from epiforge._results.optimum import Optimum
from epiforge.errors import unknown
from epiforge.runtime.control.cost_effectiveness import EQUALS, NOT_CONVERGED
from epiforge.runtime.control.ranking import Ranking
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Strategies(Mapping[str, Optimum], Tabular):
    """The optimum of each strategy by name, "none" first. `to_frame()` is the table of cost-effectiveness.

    infections, averted, control_cost, acer, icer, status: that table's columns, each a dict by strategy.
    counted: what "infections" means here.

    A status is "efficient", "dominated" or "extendedly dominated". A strategy that is not ranked is "infeasible", "not
    converged", or for example "equals u+v": it cannot be told from that strategy within the solver's error.
    """

    def __init__(self, optima: dict[str, Optimum], ranking: Ranking, counted: str) -> None:
        self._optima = optima
        self.counted = counted

        def by_name(values: Array | Sequence[str]) -> dict[str, Any]:
            return dict(zip(optima, np.asarray(values).tolist(), strict=True))

        self.infections = by_name(ranking.infections)
        self.averted = by_name(ranking.averted)
        self.control_cost = by_name(ranking.costs)
        self.acer = by_name(ranking.costs / np.where(ranking.averted > 0, ranking.averted, np.nan))
        self.icer = by_name(ranking.icer)
        self.status = by_name(ranking.status)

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
        return "\n".join([self.to_frame().to_string(index=False, na_rep="-"), *self._notes()])

    def _repr_html_(self) -> str:
        return super()._repr_html_() + "".join(f"<p>{escape(note)}</p>" for note in self._notes())

    def _notes(self) -> list[str]:
        """What a reader of the table needs beside it."""
        return [f"Infections: {self.counted}.", *self._remarks()]

    def _remarks(self) -> Iterator[str]:
        if any(status.startswith(EQUALS) for status in self.status.values()):
            yield "A strategy that equals another does so within the solver's error, and is not ranked."
        if NOT_CONVERGED in self.status.values():
            yield "A strategy that has not converged is not ranked. Its row describes the best control that was found."
        if any(cost < 0 for cost in self.control_cost.values()):
            yield "A control cost below zero is a saving against the controls at their defaults."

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
