"""Runs against time, and plain bars."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epiforge._core.quantities import Quantities
from epiforge._plots.style import PALETTE, panels, time_label, with_unit
from epiforge.codegen.spec.values.layout import labels

if TYPE_CHECKING:
    from epiforge._results.ensemble import Ensemble
    from epiforge._results.trajectory import Trajectory

MOST_PANELS = 24
_MOST_GROUPS_DRAWN = 7


def chosen(quantities: Quantities, names: str | Sequence[str] | None) -> list[str]:
    if not names:
        return [item.name for item in quantities.spec.compartments][:MOST_PANELS]
    return [names] if isinstance(names, str) else list(names)


def groups_of(quantities: Quantities, name: str, most: int = _MOST_GROUPS_DRAWN) -> list[str]:
    """The name's groups if they are few enough to tell apart, else the name, which is their sum."""
    item = quantities.spec.declared.get(name)
    every = labels(quantities.spec, name, item.loops) if item else [name]
    return every if len(every) <= most else [name]


def label_axes(axes: Axes, quantities: Quantities, name: str) -> None:
    axes.set(xlabel=time_label(quantities.spec), ylabel=with_unit(name, quantities.unit(name)))
    axes.margins(x=0)


def trajectory(result: Trajectory, names: str | Sequence[str] | None) -> Figure:
    """A panel for each quantity, because compartments often differ by orders of magnitude."""
    shown = chosen(result._quantities, names)
    with panels(len(shown)) as (figure, every):
        for axes, name in zip(every, shown, strict=True):
            groups = groups_of(result._quantities, name)
            for label in groups:
                axes.plot(result.t, result[label], label=label.partition("[")[2][:-1])
            if len(groups) > 1:
                axes.legend()
            label_axes(axes, result._quantities, name)
    return figure


def bands(result: Ensemble, names: str | Sequence[str] | None) -> Figure:
    shown = chosen(result._quantities, names or list(result._kept or ()))
    with panels(len(shown)) as (figure, every):
        for axes, name in zip(every, shown, strict=True):
            if result[name].ndim == 1:
                axes.hist(result[name][result.ok], bins=40, color=PALETTE[0])
                axes.set(xlabel=name, ylabel="runs")
                continue
            lowest, low, median, high, highest = result.quantiles(name, (0.025, 0.25, 0.5, 0.75, 0.975))
            axes.fill_between(result.t, lowest, highest, color=PALETTE[0], alpha=0.15, linewidth=0, label="95% of runs")
            axes.fill_between(result.t, low, high, color=PALETTE[0], alpha=0.3, linewidth=0, label="50% of runs")
            axes.plot(result.t, median, color=PALETTE[0], label="median")
            label_axes(axes, result._quantities, name)
        if drawn := [axes for axes in every if axes.lines]:
            figure.legend(*drawn[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def bars(values: Mapping[str, float], title: str) -> Figure:
    with panels(size=(6.0, min(0.9 + 0.25 * len(values), 40))) as (figure, (axes,)):
        axes.barh(list(values), list(values.values()), color=[PALETTE[value < 0] for value in values.values()])
        axes.invert_yaxis()
        axes.grid(axis="y", visible=False)
        axes.set_xlabel(title)
    return figure
