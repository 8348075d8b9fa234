"""Optimal controls, and strategies compared."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epiforge._plots.constraints import finish, panels_of
from epiforge._plots.style import GREY, PALETTE, panels, time_label
from epiforge._plots.time_series import MOST_PANELS, label_axes
from epiforge.errors import SolverError, SpecError
from epiforge.runtime.control import cost_effectiveness as efficiency

if TYPE_CHECKING:
    from epiforge._results.optimum import Optimum
    from epiforge._results.strategies import Strategies

_MOST_IN_A_LEGEND = 8
_MARKERS = {
    efficiency.EFFICIENT: "o",
    efficiency.EXTENDEDLY_DOMINATED: "s",
    efficiency.DOMINATED: "^",
    efficiency.INFEASIBLE: "X",
    efficiency.NOT_CONVERGED: "P",
}
_EQUAL_MARKER = "D"  # open, so that the strategy that it equals shows through
_UNSOLVED = (efficiency.INFEASIBLE, efficiency.NOT_CONVERGED)


def _legend_above(figure: Figure, every: Sequence[Axes], columns: int) -> None:
    handles = {str(line.get_label()): line for axes in every for line in axes.lines}
    if len(handles) > 1:
        figure.legend(handles.values(), handles, loc="outside upper center", ncols=columns)


def _draw_controls(axes: Axes, result: Optimum, labels: Sequence[str], every: Sequence[str]) -> None:
    """A control has the same colour wherever it is drawn."""
    controls = result.controls
    for label in labels:
        k = every.index(label)
        axes.plot(*controls[label], label=label, color=PALETTE[k % len(PALETTE)], linestyle=("-", "--", "-.")[k % 3])
    if 1 < len(labels) <= _MOST_IN_A_LEGEND:
        axes.legend()
    axes.set(xlabel=time_label(result._quantities.spec), ylabel=labels[0] if len(labels) == 1 else "control")
    axes.margins(x=0)


def optimum(result: Optimum, names: str | Sequence[str] | None) -> Figure:
    quantities, active, states = result._quantities, result.active, panels_of(result, names)
    declared = {name: [u for u in active if u.partition("[")[0] == name] for name in quantities.spec.declared}
    controls = [labels for labels in declared.values() if labels]
    linear = dict(zip(result.controls, result._solution.linear, strict=True))
    switching = [labels for labels in controls if linear[labels[0]]]
    idle = None
    with suppress(SolverError):
        idle = result._without_control() if active else None
    with panels(len(controls) + len(switching) + len(states)) as (figure, every):
        free = iter(every)
        for labels, axes in zip(controls, free, strict=False):
            _draw_controls(axes, result, labels, labels)
        for labels, axes in zip(switching, free, strict=False):
            axes.axhline(0, color=GREY, linewidth=0.8)
            for label in labels:
                axes.plot(result.t, result.switching_function[label])
            axes.set(xlabel=time_label(quantities.spec), ylabel=f"switching function of {labels[0].partition('[')[0]}")
            axes.margins(x=0)
        for (name, panel), axes in zip(states.items(), free, strict=False):
            axes.plot(result.t, panel.values(result), color=PALETTE[0], label="with optimal control")
            if idle:
                axes.plot(idle.t, panel.values(idle), color=PALETTE[1], linestyle="--", label="without control")
            finish(axes, panel, result)
            label_axes(axes, quantities, name)
        _legend_above(figure, every[-len(states) :], 3)
    return figure


def _title(strategies: Strategies, name: str) -> str:
    """With the status, where the curves are no optimum or lie on those of another strategy."""
    status = strategies.status[name]
    return f"{name} ({status})" if status in _UNSOLVED or status.startswith(efficiency.EQUALS) else name


def strategy_states(strategies: Strategies, names: str | Sequence[str] | None) -> Figure:
    baseline = strategies["none"]
    states = panels_of(baseline, names)
    titles = {name: _title(strategies, name) for name in strategies}
    with panels(len(states)) as (figure, every):
        for (name, panel), axes in zip(states.items(), every, strict=True):
            axes.plot(baseline.t, panel.values(baseline), color=GREY, linestyle=":", label=titles["none"])
            for label, result in list(strategies.items())[1:]:
                axes.plot(result.t, panel.values(result), label=titles[label], linewidth=1.2)
            finish(axes, panel, baseline)
            label_axes(axes, baseline._quantities, name)
        if len(strategies) <= 2 * _MOST_IN_A_LEGEND:
            _legend_above(figure, every, 4)
    return figure


def strategy_controls(strategies: Strategies) -> Figure:
    feasible = (name for name, status in strategies.status.items() if status != efficiency.INFEASIBLE)
    shown = [(name, strategies[name]) for name in feasible if strategies[name].active][:MOST_PANELS]
    with panels(max(len(shown), 1)) as (figure, every):
        for (name, result), axes in zip(shown, every, strict=False):
            _draw_controls(axes, result, result.active, list(result.controls))
            axes.set_title(_title(strategies, name))
        if not shown:
            every[0].set_title("no feasible strategy has a control")
    return figure


def plane(strategies: Strategies) -> Figure:
    """Strategies often nearly coincide, so they are named in a legend rather than beside their points."""
    if np.isnan(strategies.averted["none"]):
        raise SpecError("the cost-effectiveness plane needs infections to count: name them with 'infections'")
    points = {name: (strategies.averted[name], strategies.control_cost[name]) for name in strategies}
    with panels(size=(7.6, 4.2)) as (figure, (axes,)):
        efficient = sorted(points[name] for name, status in strategies.status.items() if status == efficiency.EFFICIENT)
        if len(efficient) > 1:
            axes.plot(*np.transpose(efficient), color=GREY, linewidth=1, label="efficient frontier")
        for k, (name, status) in enumerate(strategies.status.items()):
            colour = PALETTE[(k - 1) % len(PALETTE)] if k else GREY
            face = colour if status == efficiency.EFFICIENT else "none"
            label = name if status == efficiency.EFFICIENT else f"{name} ({status})"
            marker = _MARKERS.get(status, _EQUAL_MARKER)
            axes.plot(*points[name], marker, color=colour, markerfacecolor=face, markersize=8, label=label)
        axes.set(xlabel="infections averted", ylabel="cost of control")
        if len(points) <= 3 * _MOST_IN_A_LEGEND:
            figure.legend(loc="outside right upper")
    return figure
