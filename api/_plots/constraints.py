"""Runs compared in one panel, with the constraints that hold at all times."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from epiforge._plots.style import PALETTE
from epiforge._plots.time_series import MOST_PANELS, chosen
from epiforge.codegen.spec.records import Loops
from epiforge.codegen.spec.syntax import TIME, Expression, Name, names_in
from epiforge.codegen.spec.values.evaluate import evaluate
from epiforge.codegen.spec.values.layout import Layout, labels
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from epiforge._results.trajectory import Trajectory

_DWARFED = 10  # the ratio of peaks beyond which the lower curve looks flat


@dataclass
class Panel:
    values: Callable[[Trajectory], Array]
    bounds: list[Callable[[Trajectory], Array]] = field(default_factory=list)


def panels_of(run: Trajectory, names: str | Sequence[str] | None) -> dict[str, Panel]:
    """By label. Unless `names` chooses, the infected compartments and whatever is capped."""
    quantities, spec = run._quantities, run._quantities.spec
    found = {name: Panel(itemgetter(name)) for name in chosen(quantities, names or spec.infected[:MOST_PANELS])}
    for item in (item for item in spec.constraints if not item.at_end):
        titles = [f"{item.text} {group}".strip() for group in labels(spec, "", item.loops)]
        if isinstance(item.quantity, Name):
            layout = quantities.states if item.quantity.name in quantities.states.items else quantities.observed
            titles = [layout.labels[k] for k in layout.over(item.quantity, item.loops)]
        for group, title in enumerate(titles):
            if not names and len(found) < MOST_PANELS:
                found.setdefault(title, Panel(partial(_along, item.quantity, item.loops, group)))
            if title in found:
                found[title].bounds.append(partial(_along, item.bound, item.loops, group))
    return found


def _along(expression: Expression, loops: Loops, group: int, run: Trajectory) -> Array:
    quantities, spec = run._quantities, run._quantities.spec
    parameters, known = Layout(spec, spec.parameters, "parameter"), {TIME: run.t}
    for name in set(names_in(expression)) - {TIME}:
        if name in parameters.items:
            known[name] = run._runs.parameters[parameters.positions(name)][..., None]
        else:
            layout = quantities.states if name in quantities.states.items else quantities.observed
            positions = layout.positions(name)
            known[name] = np.reshape([run[layout.labels[k]] for k in positions.ravel()], (*positions.shape, -1))
    values = evaluate(expression, loops, known, spec.strata)
    return np.broadcast_to(values.reshape(spec.size(loops), -1)[group], run.t.shape)


def finish(axes: Axes, panel: Panel, run: Trajectory) -> None:
    """Adds the bounds to the runs already drawn, and makes the scale logarithmic if one of those would look flat."""
    curves = [np.asarray(line.get_ydata()) for line in axes.lines]
    bounds = [bound(run) for bound in panel.bounds]
    for bound in bounds:
        axes.plot(run.t, bound, color=PALETTE[-1], linestyle="-.", linewidth=0.9, label="constraint")
    every = np.concatenate([*curves, *bounds])
    every, lowest_peak = every[np.isfinite(every)], min(curve.max() for curve in curves)
    # An amount that has died out can be negative by the integrator's error.
    if lowest_peak > 0 and every.max() > _DWARFED * lowest_peak and every.min() > -1e-6 * lowest_peak:
        axes.set_yscale("log")
        axes.set_ylim(min(max(every.min(), lowest_peak / 100) / 1.5, every.max() / 100), 1.5 * every.max())
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
