"""The flow diagram."""

from __future__ import annotations

import functools
import textwrap
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from epiforge._plots.graph_layout import Arrow, Drawing, Size, lay_out
from epiforge._plots.math_labels import mathtext
from epiforge._plots.style import PALETTE, panels
from epiforge.codegen.present import boxes
from epiforge.codegen.present.document import Math
from epiforge.codegen.present.typeset import Typesetter
from epiforge.codegen.spec.records import Flow, Spec
from epiforge.codegen.spec.syntax import Apply
from epiforge.errors import SpecError

MOST_BOXES, MOST_ARROWS = 40, 150
_WIDEST_LABELS = (125, 70, 34)  # points; a wider rate gets a key, and stands below the diagram
_INK = "#333333"


@dataclass(frozen=True)
class _Label:
    text: str
    typeset: bool
    points: float
    size: Size

    def put(self, axes: Axes, x: float, y: float, across: str = "center") -> None:
        axes.text(
            x, y, self.text, ha=across, va="center", size=self.points, parse_math=self.typeset, math_fontfamily="cm"
        )


@functools.lru_cache(maxsize=1000)
def _label(math: Math, points: float = 10.5) -> _Label:
    """As plain text where matplotlib's own typesetter cannot set it."""
    if text := mathtext(math):
        font = FontProperties(size=points, math_fontfamily="cm")
        return _Label(text, True, points, text_to_path.get_text_width_height_descent(text, font, True)[:2])
    text, font = textwrap.shorten(math.text, 110, placeholder=" ..."), FontProperties(size=0.8 * points)
    return _Label(text, False, 0.8 * points, (text_to_path.get_text_width_height_descent(text, font, False)[0], points))


def diagram(spec: Spec) -> Figure:
    """A box for each compartment, whatever its groups, and one arrow for all the flows between two."""
    names, setter = [item.name for item in spec.compartments], Typesetter(spec)
    routes: dict[tuple[int | None, ...], list[Flow]] = {}
    for flow in spec.flows:
        ends = tuple(names.index(end.name) if end else None for end in (flow.source, flow.target))
        routes.setdefault(ends, []).append(flow)
    if not routes:
        raise SpecError("a flow diagram needs 'flows', and this model has only 'equations'")
    if len(names) > MOST_BOXES or len(routes) > MOST_ARROWS:
        raise SpecError(f"a flow diagram is drawn for up to {MOST_BOXES} compartments and {MOST_ARROWS} arrows")
    titles = [_label(setter.math(item.reference), 13) for item in spec.compartments]
    sums = (tuple(flow.rate for flow in flows) for flows in routes.values())
    totals = [setter.math(Apply("+", terms) if len(terms) > 1 else terms[0]) for terms in sums]
    choices = [_keyed(spec, totals, widest) for widest in _WIDEST_LABELS]
    chosen, drawing = lay_out(
        [(max(title.size[0] + 14, 36), 26) for title in titles],
        [
            [Arrow(a, b, (rate.size[0] + 1, rate.size[1] + 3)) for (a, b), rate in zip(routes, rates, strict=True)]
            for rates, _ in choices
        ],
    )
    rates, keys = choices[chosen]
    infected = [name in spec.infected for name in names]
    infecting = [any(flow.new_infection for flow in flows) for flows in routes.values()]
    return _drawn(drawing, list(zip(titles, infected, strict=True)), list(zip(rates, infecting, strict=True)), keys)


def _keyed(spec: Spec, totals: list[Math], widest: float) -> tuple[list[_Label], list[_Label]]:
    """The label of each arrow, and the lines that explain the keys which stand for wide ones."""
    setter, rates, keys = Typesetter(spec), list(map(_label, totals)), list[_Label]()
    for k, rate in enumerate(totals):
        if rates[k].size[0] > widest:
            key = setter.math(setter.notation.fresh(stem="f"))
            keys.append(_label(Math(f"{key.text} = {rate.text}", boxes.row(key.box, boxes.operator("="), rate.box))))
            rates[k] = _label(key)
    return rates, keys


def _drawn(
    drawing: Drawing, titles: list[tuple[_Label, bool]], rates: list[tuple[_Label, bool]], keys: list[_Label]
) -> Figure:
    corners = np.vstack([drawing.boxes.reshape(-1, 2), np.reshape(drawing.labels, (-1, 2)), *drawing.curves])
    (left, top), (right, bottom) = corners.min(axis=0) - 8, corners.max(axis=0) + 8
    lines = bottom + np.cumsum([0, *(key.size[1] + 8 for key in keys)])
    right = max([right, *(left + key.size[0] + 16 for key in keys)])
    with panels(size=((right - left) / 72, (lines[-1] - top) / 72)) as (figure, (axes,)):
        figure.set_layout_engine("none")
        axes.set(position=(0, 0, 1, 1), xlim=(left, right), ylim=(lines[-1], top))
        axes.set_axis_off()
        for (x, y, far_x, far_y), (title, infected) in zip(drawing.boxes, titles, strict=True):
            colour = PALETTE[infected]
            shape = (x, y), far_x - x, far_y - y
            axes.add_patch(FancyBboxPatch(*shape, "round,pad=0,rounding_size=4", fc=to_rgba(colour, 0.14), ec=colour))
            title.put(axes, (x + far_x) / 2, (y + far_y) / 2)
        for curve, place, (rate, infects) in zip(drawing.curves, drawing.labels, rates, strict=True):
            colour, width = (PALETTE[1], 1.6) if infects else (_INK, 0.9)
            axes.add_patch(
                FancyArrowPatch(path=Path(curve), arrowstyle="-|>", mutation_scale=10, color=colour, lw=width)
            )
            rate.put(axes, *(place[:2] + place[2:]) / 2)
        for key, above, below in zip(keys, lines, lines[1:], strict=False):
            key.put(axes, left + 8, (above + below) / 2, "left")
    return figure
