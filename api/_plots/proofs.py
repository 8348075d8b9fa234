"""Runs that illustrate what was proved, or refuted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from epiforge._plots.style import GREY, MAX_PANELS, new_figure, time_label
from epiforge.codegen.spec.records import Spec
from epiforge.runtime.support.arrays import Array


class PlottedTotal(NamedTuple):
    """The size of a population along a run, and its bound if one was found."""

    name: str
    values: Array
    bound: float | None


def plot_totals(t: Array, totals: Sequence[PlottedTotal], spec: Spec) -> Figure:
    shown = totals[:MAX_PANELS]
    with new_figure(max(len(shown), 1)) as (figure, panels):
        for axes, total in zip(panels, shown, strict=False):
            axes.plot(t, total.values)
            if total.bound is not None:
                axes.axhline(total.bound, color=GREY, linestyle="--", linewidth=1, label="bound")
                axes.legend()
            axes.set(xlabel=time_label(spec), ylabel=total.name)
            # The axis includes 0, or else it would magnify the rounding errors of a constant total.
            bottom, top = axes.get_ylim()
            axes.set_ylim(min(bottom, 0), 1.1 * top)
    return figure


def plot_lyapunov(curves: Mapping[str, tuple[Array, Array]], spec: Spec) -> Figure:
    """`curves` has the times and the values of the Lyapunov function along each run, by the run's label."""
    with new_figure() as (figure, (axes,)):
        for label, (t, values) in curves.items():
            axes.plot(t, values, label=label)
        axes.set(xlabel=time_label(spec), ylabel="Lyapunov function")
        axes.set_ylim(bottom=0)
        axes.legend()
    return figure
