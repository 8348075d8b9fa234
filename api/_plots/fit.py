"""Data with a fitted curve and its bands."""

from __future__ import annotations

from datetime import UTC
from typing import Any

from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from epiforge._plots.style import GREY, PALETTE, panels, time_label
from epiforge._results.forecast import Forecast
from epiforge.runtime.support.arrays import Array


def curves(result: Forecast) -> Figure:
    data, calendar, colour = result._data, result._calendar, PALETTE[0]
    series = data.series

    def placed(times: Array) -> Any:
        return calendar.dates(times) if calendar else times

    # On a date axis, a count stands at the date that the data give it. On one of times, at the end of its period.
    known = [data.stamps(item.schedule) if calendar else item.schedule.ends for item in series]
    last = max((times[-1:] for times in known), key=lambda t: t[0])
    with panels(len(series), None if len(series) == 1 else (4.0, 2.8), columns=2) as (figure, every):
        for axes, item, times in zip(every, series, known, strict=True):
            column, text = item.schedule.observed.column, item.schedule.observed.text
            t = result._stamps[column] if calendar else result.t
            axes.plot(placed(times), item.values, "o", color="black", markersize=3, zorder=3, label="data")
            axes.plot(placed(t), result[column], "-", color=colour, label="fit")
            for pair, alpha, label in (
                (result.bands[column], 0.35, "95% for the curve"),
                (result.predictions[column], 0.15, "95% for new data"),
            ):
                axes.fill_between(placed(t), pair[0], pair[1], color=colour, alpha=alpha, linewidth=0, label=label)
            if t[-1] > last[0]:
                axes.axvline(placed(last)[0], color=GREY, linestyle=":", linewidth=1)
            label = time_label(result._spec)
            if calendar:
                label = f"date ({data.clock.stamp} of period)" if item.schedule.observed.per_period else "date"
                most = 10 if len(series) == 1 else 8
                ticks = AutoDateLocator(UTC, minticks=3, maxticks=most)  # type: ignore[no-untyped-call]
                axes.xaxis.set_major_locator(ticks)
                axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks, UTC))  # type: ignore[no-untyped-call]
            axes.set(xlabel=label, ylabel=column, title=f"{column} = {text}" * (text != column))
            axes.margins(x=0.01)
        figure.legend(*every[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure
