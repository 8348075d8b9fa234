"""Strategies compared. Every mapping here is by the name of the strategy, and has "none" first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from epiforge._plots.constraints import comparisons
from epiforge._plots.control import PlottedControls, draw_controls
from epiforge._plots.style import GREY, MAX_PANELS, PALETTE, add_legend_above, new_figure
from epiforge._plots.time_series import PlottedRun
from epiforge.codegen.spec.records import Spec
from epiforge.runtime.control.cost_effectiveness import (
    DOMINATED,
    EFFICIENT,
    EQUALS,
    EXTENDEDLY_DOMINATED,
    INFEASIBLE,
    NOT_CONVERGED,
)

# With more strategies than these, the legend would crowd out the panels, and is left out.
_MAX_IN_LEGEND_ABOVE = 16
_MAX_IN_LEGEND_BESIDE = 24

_MARKERS = {EFFICIENT: "o", EXTENDEDLY_DOMINATED: "s", DOMINATED: "^", INFEASIBLE: "X", NOT_CONVERGED: "P"}
_EQUAL_MARKER = "D"  # open, so that the strategy that it equals shows through


def plot_states(runs: Mapping[str, PlottedRun], status: Mapping[str, str], names: str | Sequence[str] | None) -> Figure:
    baseline = runs["none"]
    compared = comparisons(baseline.quantities, names)
    with new_figure(len(compared)) as (figure, panels):
        for axes, comparison in zip(panels, compared, strict=True):
            for name, run in runs.items():
                label = _title(name, status[name])
                if name == "none":
                    axes.plot(run.t, comparison.values(run), color=GREY, linestyle=":", label=label)
                else:
                    axes.plot(run.t, comparison.values(run), label=label, linewidth=1.2)
            comparison.finish(axes, baseline)
        if len(runs) <= _MAX_IN_LEGEND_ABOVE:
            add_legend_above(figure, panels, columns=4)
    return figure


def plot_controls(controls: Mapping[str, PlottedControls], status: Mapping[str, str], spec: Spec) -> Figure:
    """Draws a panel for each feasible strategy that optimises any control."""
    shown = [name for name in controls if status[name] != INFEASIBLE and controls[name].active][:MAX_PANELS]
    with new_figure(max(len(shown), 1)) as (figure, panels):
        for axes, name in zip(panels, shown, strict=False):
            strategy = controls[name]
            draw_controls(axes, strategy, strategy.active, list(strategy.curves), spec)
            axes.set_title(_title(name, status[name]))
        if not shown:
            panels[0].set_title("no feasible strategy has a control")
    return figure


def _title(name: str, status: str) -> str:
    """Adds the status to the name where the curves are no optimum, or lie on those of another strategy."""
    if status in (INFEASIBLE, NOT_CONVERGED) or status.startswith(EQUALS):
        return f"{name} ({status})"
    return name


def plot_plane(averted: Mapping[str, float], cost: Mapping[str, float], status: Mapping[str, str]) -> Figure:
    """Draws the cost-effectiveness plane. Points often nearly coincide, so they are named in a legend."""
    frontier = sorted((averted[name], cost[name]) for name in status if status[name] == EFFICIENT)
    with new_figure(size=(7.6, 4.2)) as (figure, (axes,)):
        if len(frontier) > 1:
            axes.plot(*np.transpose(frontier), color=GREY, linewidth=1, label="efficient frontier")
        for k, name in enumerate(status):
            colour = GREY if name == "none" else PALETTE[(k - 1) % len(PALETTE)]
            efficient = status[name] == EFFICIENT
            axes.plot(
                averted[name],
                cost[name],
                _MARKERS.get(status[name], _EQUAL_MARKER),
                color=colour,
                markerfacecolor=colour if efficient else "none",
                markersize=8,
                label=name if efficient else f"{name} ({status[name]})",
            )
        axes.set(xlabel="infections averted", ylabel="cost of control")
        if len(status) <= _MAX_IN_LEGEND_BESIDE:
            figure.legend(loc="outside right upper")
    return figure
