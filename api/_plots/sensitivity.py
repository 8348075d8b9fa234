"""Tornado and scatter plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epiforge._plots.bars import INCHES_PER_BAR, MAX_RANKED_BARS
from epiforge._plots.style import BLUE, SKY_BLUE, colour_of_sign, new_figure
from epiforge.runtime.support.arrays import Array

_INCHES_PER_PAIR = 0.36
_PAIRED_BAR_HEIGHT = 0.4  # as a share of a row
_MAX_POINTS = 2000  # more would fill a panel, and make its file large


class PlottedIndices(NamedTuple):
    """An index and its interval for each factor, with the strongest factor first."""

    values: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]


class ScatteredFactor(NamedTuple):
    name: str
    title: str
    values: Array


def plot_prcc(prcc: PlottedIndices, output: str) -> Figure:
    names = list(prcc.values)[:MAX_RANKED_BARS]
    rows = np.arange(len(names), dtype=float)
    values = [prcc.values[name] for name in names]
    with new_figure(size=(6.0, 1.2 + INCHES_PER_BAR * len(names))) as (figure, (axes,)):
        axes.barh(rows, values, color=[colour_of_sign(value) for value in values])
        _draw_intervals(axes, rows, names, prcc)
        axes.set(xlim=(-1, 1), xlabel=f"PRCC with {output}, with 95% interval")
        _label_rows(axes, names, len(prcc.values))
    return figure


def plot_sobol(total: PlottedIndices, first_order: PlottedIndices, output: str) -> Figure:
    names = list(total.values)[:MAX_RANKED_BARS]
    rows = np.arange(len(names), dtype=float)
    upper = rows - _PAIRED_BAR_HEIGHT / 2
    lower = rows + _PAIRED_BAR_HEIGHT / 2
    with new_figure(size=(6.0, 1.2 + _INCHES_PER_PAIR * len(names))) as (figure, (axes,)):
        axes.barh(upper, [total.values[name] for name in names], _PAIRED_BAR_HEIGHT, color=BLUE, label="total")
        first_values = [first_order.values[name] for name in names]
        axes.barh(lower, first_values, _PAIRED_BAR_HEIGHT, color=SKY_BLUE, label="first order")
        _draw_intervals(axes, upper, names, total)
        _draw_intervals(axes, lower, names, first_order)
        figure.legend(loc="outside upper center", ncols=2)
        axes.set_xlabel(f"share of the variance of {output}, with 95% interval")
        _label_rows(axes, names, len(total.values))
    return figure


def _draw_intervals(axes: Axes, rows: Array, names: Sequence[str], indices: PlottedIndices) -> None:
    low, high = np.transpose([indices.intervals[name] for name in names])
    axes.hlines(rows, low, high, color="black", linewidth=1)


def _label_rows(axes: Axes, names: Sequence[str], factor_count: int) -> None:
    """Names the rows from the top down, draws the line of 0, and says if some factors are left out."""
    if len(names) < factor_count:
        axes.set_title(f"the {len(names)} strongest of {factor_count} factors")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(np.arange(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)


def plot_scatter(factors: Sequence[ScatteredFactor], output: str, outputs: Array) -> Figure:
    with new_figure(len(factors)) as (figure, panels):
        for axes, factor in zip(panels, factors, strict=True):
            axes.scatter(factor.values[:_MAX_POINTS], outputs[:_MAX_POINTS], s=5, c=BLUE, alpha=0.4, linewidths=0)
            axes.set(xlabel=factor.name, ylabel=output, title=factor.title)
            axes.locator_params(axis="x", nbins=5)
    return figure
