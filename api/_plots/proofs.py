"""Runs that illustrate what was proved, or refuted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

import numpy as np
from matplotlib.figure import Figure

from epiforge._plots.style import GREY, panels, time_label
from epiforge._plots.time_series import MOST_PANELS

if TYPE_CHECKING:
    from epiforge import Model
    from epiforge._core.setting import Setting
    from epiforge._results.proofs import GlobalStability, WellPosedness
    from epiforge._results.trajectory import Trajectory


def _run(setting: Setting, start: Mapping[str, float] | None = None) -> Trajectory:
    model = cast("Model", setting.model)
    return model.simulate(parameters=setting.parameters, initial=start or setting.initial, controls=setting.controls)


def totals(result: WellPosedness) -> Figure:
    run, shown = _run(result._setting), result.populations[:MOST_PANELS]
    with panels(max(len(shown), 1)) as (figure, every):
        for axes, item in zip(every, shown, strict=False):
            axes.plot(run.t, np.sum([run[name] for name in item.members], axis=0))
            if item.value is not None:
                axes.axhline(float(item.value), color=GREY, linestyle="--", linewidth=1, label="bound")
                axes.legend()
            axes.set(xlabel=time_label(result._setting.model._spec), ylabel=str(item.total))
            axes.set_ylim(min(axes.get_ylim()[0], 0), 1.1 * axes.get_ylim()[1])
    return figure


def descent(result: GlobalStability) -> Figure:
    setting, weights = result._setting, result.lyapunov.as_coefficients_dict()
    starts: dict[str, Mapping[str, float] | None] = {"from the initial state": None}
    if result.point and any(result.point.get(y.name) for y in weights):
        starts["from where a condition fails"] = result.point
    with panels() as (figure, (axes,)):
        for label, start in starts.items():
            run = _run(setting, start)
            axes.plot(run.t, np.sum([float(c) * run[y.name] for y, c in weights.items()], axis=0), label=label)
        axes.set(xlabel=time_label(setting.model._spec), ylabel="Lyapunov function")
        axes.set_ylim(bottom=0)
        axes.legend()
    return figure
