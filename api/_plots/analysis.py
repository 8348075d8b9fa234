"""Eigenvalues, bifurcation diagrams, and R0 over one or two values."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epiforge._plots.style import GREY, PALETTE, panels, with_unit
from epiforge._plots.time_series import MOST_PANELS
from epiforge.errors import SpecError
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from epiforge._results.bifurcation import Bifurcation, Branch
    from epiforge._results.equilibria import Equilibria
    from epiforge._results.r0_scans import Contours, Critical

_STABLE, _UNSTABLE, _MARK = PALETTE[0], PALETTE[1], PALETTE[-1]
_MOST_NAMED = 5  # compartments in the label of a sum


def spectra(result: Equilibria) -> Figure:
    """The real axis is logarithmic away from 0, because the rates of one model span many magnitudes."""
    with panels(max(min(len(result), MOST_PANELS), 1)) as (figure, every):
        for number, (axes, item) in enumerate(zip(every, result, strict=False), 1):
            values = item.eigenvalues
            sizes = np.abs(values.real[values.real != 0]) if values.real.any() else np.ones(1)
            least = 10 ** np.floor(np.log10(sizes.min()))
            decades = np.arange(np.log10(least), np.log10(sizes.max()) + 1)
            axes.set_xscale("symlog", linthresh=least, linscale=max(len(decades) / 3, 1))
            left, right = -3 * sizes.max(), 3 * max(values.real.max(initial=0), least)
            marks = 10 ** decades[:: len(decades) // 3 + 1]
            ticks = [x for x in (*-marks, 0, *marks) if left <= x <= right]
            axes.set_xticks(ticks, [f"{x:g}" for x in ticks])
            axes.axvline(0, color=GREY, linewidth=0.8)
            axes.scatter(values.real, values.imag, c=np.where(values.real > 0, _UNSTABLE, _STABLE), s=22, zorder=3)
            title = f"{number}: {item._kind}, {item.stability}"
            axes.set(title=title, xlabel="real part", ylabel="imaginary part", xlim=(left, right))
    return figure


def diagram(result: Bifurcation, of: str | None, against_r0: bool) -> Figure:
    setting = result._setting
    if against_r0 and not setting.has_r0:
        raise SpecError("this model has no R0 to plot against")
    sums = [[of]] if of else _infected_by_population(result)[:MOST_PANELS]
    with panels(len(sums), (4.0, 3.2) if 1 < len(sums) < 3 else None) as (figure, every):
        for axes, names in zip(every, sums, strict=True):
            _draw_diagram(axes, result, names, against_r0)
        handles = dict(zip(*every[0].get_legend_handles_labels()[::-1], strict=True))
        every[0].legend(handles.values(), handles)
    return figure


def _infected_by_population(result: Bifurcation) -> list[list[str]]:
    """People, vectors and pathogens in a reservoir are counted in different units, so they are never added."""
    model = result._setting.model
    layout, hosts = model._values.compartments, model._system.module.POPULATIONS
    sums: dict[object, list[str]] = {}
    for name in model._spec.infected:
        position = layout.positions(name).flat[0]
        sums.setdefault(next((members for members in hosts if position in members), name), []).append(name)
    return list(sums.values()) or [[model.compartments[0]]]


def _draw_diagram(axes: Axes, result: Bifurcation, names: list[str], against_r0: bool) -> None:
    setting = result._setting
    for branch in result.branches:
        x, y = branch.r0 if against_r0 else branch.values, np.sum([branch[name] for name in names], axis=0)
        _draw_branch(axes, x, y, branch.stable)
    for label, marker, points in ("fold", "o", result.folds), ("Hopf point", "s", result.hopf):
        for point in points:
            branch, k = _place(result.branches, point.value, point.state._values)
            height = sum(branch[name][k] for name in names)
            axes.plot(point.r0 if against_r0 else point.value, height, marker, color=_MARK, ms=5, label=label)
    for threshold in result.thresholds:
        axes.axvline(1 if against_r0 else threshold.value, color=GREY, linestyle=":", linewidth=1, label="R0 = 1")
    total = "+".join(names) if len(names) <= _MOST_NAMED else f"{names[0]} + ... + {names[-1]}"
    axes.set_xlabel("R0" if against_r0 else with_unit(result.name, setting.unit(result.name)))
    axes.set_ylabel(with_unit(total, setting.unit(names[0])))
    axes.locator_params(axis="x", nbins=6)
    axes.margins(x=0)


def _place(branches: list[Branch], value: float, state: Array) -> tuple[Branch, int]:
    return next(
        (branch, int(k))
        for branch in branches
        for k in np.flatnonzero((branch.values == value) & (branch._states == state).all(axis=1))
    )


def _draw_branch(axes: Axes, x: Array, y: Array, stable: np.ndarray) -> None:
    # The point at which stability changes is on the branch, so a step is stable if either end is.
    first = 0
    for holds, steps in itertools.groupby(stable[:-1] | stable[1:]):
        last = first + len(list(steps))
        style, colour, label = ("-", _STABLE, "stable") if holds else ("--", _UNSTABLE, "unstable")
        axes.plot(x[first : last + 1], y[first : last + 1], linestyle=style, color=colour, label=label)
        first = last


def r0_curve(result: Critical) -> Figure:
    with panels() as (figure, (axes,)):
        axes.plot(result.grid, result.r0)
        axes.axhline(1, color=GREY, linestyle=":", linewidth=1)
        for value in result.values:
            axes.plot(value, 1, "o", color=_MARK, ms=5, label=f"R0 = 1 at {value:.4g}")
        if result.grid[0] <= result.current <= result.grid[-1]:
            axes.axvline(result.current, color=GREY, linestyle="--", linewidth=1, label="current value")
        if result.grid[0] > 0 and result.grid[-1] > 1e6 * result.grid[0]:
            axes.set_xscale("log")
        if axes.get_legend_handles_labels()[0]:
            axes.legend()
        axes.set(xlabel=with_unit(result.name, result._unit), ylabel="R0")
    return figure


def _levels(r0: Array) -> tuple[Array, Array]:
    """Contour levels, and their places on a scale with R0 = 1 at 0. Geometric, if even steps leave one colour."""
    values = r0[np.isfinite(r0)]
    low, high = values.min(), values.max()
    even = np.asarray(MaxNLocator(12).tick_values(low, max(high, low + 1e-6)))
    even = np.union1d(even.round(12), [1.0] if low < 1 < high else [])
    if low < 0 or high <= 10 * low or np.histogram(values, even)[0].max() < values.size / 2:
        return even, even - 1
    least = max(low, 1e-4 * min(high, 1))
    decades = 10.0 ** np.arange(np.floor(np.log10(least)), np.log10(high) + 1)
    steps = np.outer(decades, (1, 2, 5) if len(decades) < 7 else (1,)).ravel()
    steps = steps[np.searchsorted(steps, least, "right") - 1 : np.searchsorted(steps, high) + 1]
    places = np.log(steps)
    return np.append(0.0 if low < steps[0] else steps[0], steps[1:]), places


def contours(result: Contours) -> Figure:
    """Blue where R0 is below 1 and orange where it is above."""
    low, high = np.nanmin(result.r0), np.nanmax(result.r0)
    colours = LinearSegmentedColormap.from_list("r0", [_STABLE, "#FFFFFF", _UNSTABLE])
    levels, places = _levels(result.r0)
    norm = TwoSlopeNorm(0, min(places[0], -0.5), max(places[-1], 0.5))
    bands = colours(norm((places[:-1] + places[1:]) / 2))
    with panels(size=(5.6, 4.2)) as (figure, (axes,)):
        filled = axes.contourf(result.x, result.y, result.r0, levels, colors=bands)
        figure.colorbar(filled, label="R0", ticks=levels, format="%g")
        axes.locator_params(nbins=5)
        if low < 1 < high:
            line = axes.contour(result.x, result.y, result.r0, [1], colors=_MARK, linewidths=1.4)
            axes.clabel(line, fmt={1: "R0 = 1"})
        if all(axis[0] <= value <= axis[-1] for axis, value in zip((result.x, result.y), result.current, strict=True)):
            axes.plot(*result.current, "o", color=_MARK, ms=5, clip_on=False, label="current values")
            figure.legend(loc="outside upper center")
        axes.grid(visible=False)
        axes.set(xlabel=with_unit(result.names[0], result._units[0]))
        axes.set(ylabel=with_unit(result.names[1], result._units[1]))
    return figure
