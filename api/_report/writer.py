"""What the sections of a report share."""

from __future__ import annotations

import io
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import matplotlib as mpl

from epiforge._plots.math_labels import with_symbols
from epiforge.codegen.derive.algebra import Expr, conventional
from epiforge.codegen.derive.threshold import knows_new_infections
from epiforge.codegen.present.document import Inline, Math, Picture, say
from epiforge.codegen.present.term_order import Readable
from epiforge.codegen.spec.syntax import Expression

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epiforge._methods import Methods
    from epiforge._results.elasticities import Elasticities

MOST_ROWS = 40


class Writer:
    def __init__(
        self,
        model: Methods,
        samples: int,
        seed: int,
        infections: str | Sequence[str] | None = None,
        cost: str | None = None,
    ) -> None:
        self.infections = infections
        self.cost = cost
        self.model, self.samples, self.seed = model, samples, seed
        self.spec, self.derivation = model._spec, model._derivation()
        self.setter = self.derivation.setter
        self.steady = not self.derivation.varying
        infects = bool(self.spec.infected) and knows_new_infections(self.spec)
        self.has_r0 = infects and not self.derivation.aperiodic
        self.has_control = bool(self.spec.controls) and self.spec.has_objective

    def symbol(self, label: str) -> Math:
        return self.setter.math(label)

    def expression(self, formula: Expr) -> Expression:
        return self._readable(conventional(formula))

    @cached_property
    def _readable(self) -> Readable:
        return Readable(self.spec)

    @cached_property
    def r0_is_zero(self) -> bool:
        return self.steady and float(self.model.r0()) == 0

    @cached_property
    def elasticities(self) -> Elasticities:
        return self.model.elasticities()

    def picture(self, name: str, figure: Figure, *caption: Inline) -> Picture:
        return Picture(name, say(*caption), partial(_saved, with_symbols(figure, self.setter)))


def _saved(figure: Figure, kind: str) -> bytes:
    """With no date and no random ids, so that one model and seed always give one file."""
    buffer = io.BytesIO()
    with mpl.rc_context({"svg.hashsalt": "epiforge", "svg.fonttype": "path", "svg.image_inline": True}):
        figure.savefig(buffer, format=kind, metadata={"Date" if kind == "svg" else "CreationDate": None})
    return buffer.getvalue()
