"""Data with a fitted curve and its bands."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from epiforge._observations.calendar import Calendar
from epiforge._observations.observables import Observed
from epiforge._plots.style import BLUE, GREY, new_figure, time_label
from epiforge.codegen.spec.records import Spec
from epiforge.runtime.inference.forecast import SeriesForecast
from epiforge.runtime.support.arrays import Array


class PlottedSeries(NamedTuple):
    """One observed column: its `data` at `data_times`, and its `forecast` at `times`."""

    observed: Observed
    data_times: Array
    data: Array
    times: Array
    forecast: SeriesForecast


def plot_forecast(every_series: Sequence[PlottedSeries], spec: Spec, calendar: Calendar | None, stamp: str) -> Figure:
    """With a calendar, the axes show dates. `stamp` says whether a count is dated by the "start" or the "end"."""
    alone = len(every_series) == 1
    last_observation = max(series.data_times[-1] for series in every_series)
    with new_figure(len(every_series), None if alone else (4.0, 2.8), columns=2) as (figure, panels):
        for axes, series in zip(panels, every_series, strict=True):
            _draw_series(axes, series, calendar, last_observation)
            observed = series.observed
            if calendar:
                _use_date_ticks(axes, max_ticks=10 if alone else 8)
                x_label = f"date ({stamp} of period)" if observed.per_period else "date"
            else:
                x_label = time_label(spec)
            title = "" if observed.text == observed.column else f"{observed.column} = {observed.text}"
            axes.set(xlabel=x_label, ylabel=observed.column, title=title)
            axes.margins(x=0.01)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _draw_series(axes: Axes, series: PlottedSeries, calendar: Calendar | None, last_observation: float) -> None:
    def on_axis(times: Any) -> Any:
        return calendar.dates(times) if calendar else times

    x = on_axis(series.times)
    forecast = series.forecast
    axes.plot(on_axis(series.data_times), series.data, "o", color="black", markersize=3, zorder=3, label="data")
    axes.plot(x, forecast.curve, "-", color=BLUE, label="fit")
    axes.fill_between(x, *forecast.confidence, color=BLUE, alpha=0.35, linewidth=0, label="95% for the curve")
    axes.fill_between(x, *forecast.prediction, color=BLUE, alpha=0.15, linewidth=0, label="95% for new data")
    if series.times[-1] > last_observation:
        axes.axvline(on_axis(last_observation), color=GREY, linestyle=":", linewidth=1)


def _use_date_ticks(axes: Axes, max_ticks: int) -> None:
    ticks = AutoDateLocator(UTC, minticks=3, maxticks=max_ticks)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(ticks)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks, UTC))  # type: ignore[no-untyped-call]
