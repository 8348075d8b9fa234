"""One style for every figure. Figures are made without pyplot, so that drawing needs no display and keeps no state."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from epiforge.codegen.spec.records import Spec

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart, without its pale yellow.
BLUE = "#0072B2"
ORANGE = "#D55E00"
SKY_BLUE = "#56B4E9"
BLACK = "#000000"
PALETTE = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", SKY_BLUE, BLACK)
GREY = "#777777"

MAX_PANELS = 24
"""The most that a figure has unless the user names more: eight rows of three."""

_SINGLE_PANEL_INCHES = (6.4, 3.8)
_GRID_PANEL_INCHES = (3.2, 2.3)
_DASHES = ("-", "--", ":", "-.")
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(linestyle=_DASHES) * cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "axes.titlesize": "medium",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "text.parse_math": False,  # users' names and units stay text
    "text.usetex": False,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure even if pyplot was never imported."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=120)
        return buffer.getvalue()


@contextmanager
def new_figure(
    count: int = 1, size: tuple[float, float] | None = None, columns: int = 3
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yields a figure and its `count` panels, each of `size` inches. Draw inside the block, where the style holds."""
    columns = 2 if count == 4 else min(count, columns)
    rows = math.ceil(count / columns)
    if size is None:
        size = _SINGLE_PANEL_INCHES if count == 1 else _GRID_PANEL_INCHES
    width, height = size
    with mpl.rc_context(_STYLE):
        figure = _Figure(figsize=(width * columns, height * rows), dpi=150, layout="constrained")
        panels = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
        for axes in panels:
            # Ticks are made when the figure is drawn, after the style has lapsed, so they are given it here.
            axes.tick_params(labelsize=8.5, grid_color=_STYLE["grid.color"])
        yield figure, panels
        for axes in panels:
            # Reading the labels makes matplotlib create them now, while the style holds.
            axes.get_xticklabels()
            axes.get_yticklabels()


def add_legend_above(figure: Figure, panels: Sequence[Axes], columns: int) -> None:
    """Names each different line of these panels once, unless there is only one."""
    by_label: dict[str, Line2D] = {}
    for axes in panels:
        by_label |= {str(line.get_label()): line for line in axes.lines}
    if len(by_label) > 1:
        figure.legend(by_label.values(), list(by_label), loc="outside upper center", ncols=columns)


def colour_of_sign(value: float) -> str:
    return ORANGE if value < 0 else BLUE


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def time_label(spec: Spec) -> str:
    return with_unit("time", spec.time.unit)
