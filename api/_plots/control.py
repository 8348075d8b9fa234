"""An optimal control, and its effect."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epiforge._plots.constraints import comparisons
from epiforge._plots.style import BLUE, GREY, ORANGE, PALETTE, add_legend_above, new_figure, time_label
from epiforge._plots.time_series import PlottedRun
from epiforge.codegen.spec.records import Spec
from epiforge.runtime.support.arrays import Array

_MAX_CONTROLS_IN_LEGEND = 8  # a longer legend would cover its panel
_DASHES = ("-", "--", "-.")  # controls often lie on one another at a bound


class PlottedControls(NamedTuple):
    """The controls of an optimum, by label."""

    curves: Mapping[str, tuple[Array, Array]]
    """The times and the values of every control."""
    active: Sequence[str]
    """The controls that were optimised."""
    switching_function: Mapping[str, Array]
    linear: Mapping[str, bool]
    """Whether the Hamiltonian is linear in the control. The sign of its switching function then decides it."""


def plot_optimum(
    controls: PlottedControls, run: PlottedRun, uncontrolled: PlottedRun | None, names: str | Sequence[str] | None
) -> Figure:
    """Draws panels of the controls, then of switching functions, then of quantities with and without control."""
    spec = run.quantities.spec
    active = _labels_by_name(controls.active, spec)
    linear = {name: labels for name, labels in active.items() if controls.linear[labels[0]]}
    compared = comparisons(run.quantities, names)
    with new_figure(len(active) + len(linear) + len(compared)) as (figure, panels):
        unused_panels = iter(panels)
        for labels in active.values():
            draw_controls(next(unused_panels), controls, labels, labels, spec)

        for name, labels in linear.items():
            axes = next(unused_panels)
            axes.axhline(0, color=GREY, linewidth=0.8)
            for label in labels:
                axes.plot(run.t, controls.switching_function[label])
            axes.set(xlabel=time_label(spec), ylabel=f"switching function of {name}")
            axes.margins(x=0)

        comparison_panels = list(unused_panels)
        for axes, comparison in zip(comparison_panels, compared, strict=True):
            axes.plot(run.t, comparison.values(run), color=BLUE, label="with optimal control")
            if uncontrolled is not None:
                values = comparison.values(uncontrolled)
                axes.plot(uncontrolled.t, values, color=ORANGE, linestyle="--", label="without control")
            comparison.finish(axes, run)
        add_legend_above(figure, comparison_panels, columns=3)
    return figure


def _labels_by_name(labels: Sequence[str], spec: Spec) -> dict[str, list[str]]:
    """Gathers labels such as "u[child]" and "u[adult]" under their name, in the spec's order."""
    by_name = {}
    for name in spec.declared:
        groups = [label for label in labels if label.partition("[")[0] == name]
        if groups:
            by_name[name] = groups
    return by_name


def draw_controls(
    axes: Axes, controls: PlottedControls, labels: Sequence[str], colour_order: Sequence[str], spec: Spec
) -> None:
    """Draws the labelled controls. A control's place in `colour_order` gives it the same look in every panel."""
    for label in labels:
        k = colour_order.index(label)
        times, values = controls.curves[label]
        axes.plot(times, values, label=label, color=PALETTE[k % len(PALETTE)], linestyle=_DASHES[k % len(_DASHES)])
    if 1 < len(labels) <= _MAX_CONTROLS_IN_LEGEND:
        axes.legend()
    axes.set(xlabel=time_label(spec), ylabel=labels[0] if len(labels) == 1 else "control")
    axes.margins(x=0)
