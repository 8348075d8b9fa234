"""A bar for each of some named numbers."""

from __future__ import annotations

from collections.abc import Mapping

from matplotlib.figure import Figure

from epiforge._plots.style import colour_of_sign, new_figure

MAX_RANKED_BARS = 40
"""How many of a ranking are drawn. So many still fit on a page."""
INCHES_PER_BAR = 0.25
_MAX_HEIGHT_INCHES = 40


def plot_bars(values: Mapping[str, float], label: str) -> Figure:
    height = min(0.9 + INCHES_PER_BAR * len(values), _MAX_HEIGHT_INCHES)
    with new_figure(size=(6.0, height)) as (figure, (axes,)):
        colours = [colour_of_sign(value) for value in values.values()]
        axes.barh(list(values), list(values.values()), color=colours)
        axes.invert_yaxis()
        axes.grid(axis="y", visible=False)
        axes.set_xlabel(label)
    return figure
