"""What `verify` found."""

from __future__ import annotations

from epiforge._results.base import Columns, Tabular
from epiforge.codegen.verify.verdicts import Verdict


class Verdicts(list[Verdict], Tabular):
    """A list with a verdict for each claimed formula, in the order of the claims."""

    def __repr__(self) -> str:
        return "[" + ",\n ".join(map(repr, self)) + "]"

    def _columns(self) -> Columns:
        columns = {
            key: [getattr(verdict, key) for verdict in self] for key in ("name", "holds", "method", "slip", "note")
        }
        return columns | {"difference": ["0" if verdict.holds else verdict._difference_text for verdict in self]}
