"""Stochastic runs against time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from epiforge._plots.style import GREY
from epiforge._plots.time_series import MOST_PANELS, bands, chosen

if TYPE_CHECKING:
    from epiforge._results.stochastic import StochasticRuns

_PATHS = 8


def bands_with_paths(result: StochasticRuns, names: str | Sequence[str] | None) -> Figure:
    """Bands alone hide that runs peak at different times, and that some die out while others take off."""
    shown = chosen(result._quantities, names or list(result._kept)[:MOST_PANELS])
    figure, first = bands(result, shown), np.flatnonzero(result.ok)[:_PATHS]
    for axes, name in zip(figure.axes, shown, strict=True):
        if (values := result[name]).ndim == 2:
            axes.plot(result.t, values[first].T, color=GREY, linestyle="-", linewidth=0.5, alpha=0.7, zorder=1.5)
    return figure
