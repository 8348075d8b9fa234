"""What `verify` found."""

from __future__ import annotations

from epiforge._results.base import Columns, Tabular
from epiforge.codegen.verify.verdicts import Verdict


class Verdicts(list[Verdict], Tabular):
    """A list with a `Verdict` for each claimed formula, in the order of the claims. It comes from `Model.verify`."""

    def __repr__(self) -> str:
        return "[" + ",\n ".join(map(repr, self)) + "]"

    def _columns(self) -> Columns:
        return {
            "name": [verdict.name for verdict in self],
            "holds": [verdict.holds for verdict in self],
            "method": [verdict.method for verdict in self],
            "slip": [verdict.slip for verdict in self],
            "note": [verdict.note for verdict in self],
            "difference": ["0" if verdict.holds else verdict._difference_text for verdict in self],
        }
