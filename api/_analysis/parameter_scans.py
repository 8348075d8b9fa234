"""What happens as parameters vary: where R0 = 1, its contours, and the bifurcation diagram."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from epiforge._core.setting import Setting
from epiforge._results.bifurcation import Bifurcation, Branch, Special, Transcritical
from epiforge._results.named import Named
from epiforge._results.r0_scans import Contours, Critical
from epiforge.errors import SolverError, SpecError
from epiforge.runtime.analysis.bifurcation import curves, family_totals
from epiforge.runtime.analysis.continuation import Family, Node
from epiforge.runtime.analysis.derivatives import Invasion, centre_manifold
from epiforge.runtime.analysis.equilibria import require_searchable
from epiforge.runtime.analysis.r0_roots import crossings
from epiforge.runtime.steady.equations import Totals
from epiforge.runtime.support.arrays import Array

_MOST_POINTS = 1000  # along each axis


def _r0(setting: Setting, name: str, value: float) -> float:
    return float(setting.r0_at({name: np.array([value])})[0])


def _scan(setting: Setting, name: str, values: Array, quiet: bool = False) -> Critical:
    curve = (setting.r0_at if quiet else setting.r0_over)({name: values})
    found = crossings(name, partial(_r0, setting, name), values, curve)
    return Critical(name, setting.unit(name), setting.current(name), tuple(found), values, curve)


def _grid(setting: Setting, low: float, high: float) -> Array:
    """Even steps, and ever finer ones towards the low end, where a wide span has most of its features."""
    even = np.linspace(low, high, 101 if setting.steady else 21)
    return np.union1d(even, low + (even[1] - low) * np.geomspace(1e-4, 0.7, 12 if setting.steady else 3))


def critical_value(setting: Setting, name: str, span: ArrayLike | None) -> Critical:
    """Without a span, a parameter is sought outwards from its value, and shown from there to just past the answer."""
    value = setting.current(name)
    if span is None and name not in setting.model._values.controls and abs(value) > 0:
        above = setting.r0 > 1
        for reach in 2, 20, 1e3, 1e6:
            values = np.sort(value * np.geomspace(1 / reach, reach, 61 if setting.steady else 7))
            wide = _scan(setting, name, values, quiet=True)
            if wide.value is not None:
                ends = np.sort(np.abs([value, wide.value])) * [0.8, 1.25]
                shown = _scan(setting, name, _grid(setting, *np.sort(np.sign(value) * ends)), quiet=True)
                return shown if shown.values else wide
            # R0 may reach 1 just before it ceases to be defined, as when an efficacy nears 1.
            defined = np.isfinite(wide.r0)
            for k in np.flatnonzero(defined[1:] != defined[:-1]):
                near = _scan(setting, name, _grid(setting, *np.sort([value, values[k + defined[k]]])), quiet=True)
                if ((near.r0 > 1) != above)[np.isfinite(near.r0)].any() and near.values:
                    return near
        return wide
    return _scan(setting, name, _grid(setting, *setting.span(name, span)))


def r0_contours(setting: Setting, names: Sequence[str], spans: Sequence[ArrayLike | None], points: int) -> Contours:
    if np.intersect1d(setting.positions(names[0]), setting.positions(names[1])).size:
        raise SpecError("contours need two different names")
    if not isinstance(points, int | np.integer) or not 2 <= points <= _MOST_POINTS:
        raise SpecError(f"'points' must be a whole number from 2 to {_MOST_POINTS}")
    x, y = (np.linspace(*setting.span(name, span), points) for name, span in zip(names, spans, strict=True))
    r0 = setting.r0_over({name: grid.ravel() for name, grid in zip(names, np.meshgrid(x, y), strict=True)})
    units, current = tuple(map(setting.unit, names)), tuple(map(setting.current, names))
    return Contours(tuple(names), units, current, x, y, r0.reshape(points, points))


def bifurcation(setting: Setting, name: str, span: ArrayLike | None) -> Bifurcation:
    model = setting.model
    require_searchable(setting.rates)
    family = Family(name, partial(setting.rates_at, name), *setting.span(name, span))
    totals = family_totals(family)
    grid = _grid(setting, family.low, family.high)
    thresholds = list(_scan(setting, name, grid).values) if setting.has_r0 else []
    found = curves(family, totals, thresholds)
    if not found:
        raise SolverError(f"no equilibrium was found for '{name}' from {family.low:g} to {family.high:g}")

    def special(node: Node) -> Special:
        state = Named(model._values.compartments, node.state, f"state at {name} = {node.value:.6g}")
        frequency = abs(node.eigenvalues[np.argmin(np.abs(node.eigenvalues.real))].imag)
        period = float(2 * np.pi / frequency) if node.kind == "hopf" else None
        return Special(node.value, _r0(setting, name, node.value), state, period)

    nodes = sorted((node for curve in found for node in curve.special), key=lambda node: node.value)
    return Bifurcation(
        name,
        (family.low, family.high),
        [Branch(setting, name, curve) for curve in found],
        [_transcritical(setting, family, totals, value) for value in thresholds],
        [special(node) for node in nodes if node.kind == "fold"],
        [special(node) for node in nodes if node.kind == "hopf"],
        setting,
    )


def _transcritical(setting: Setting, family: Family, totals: Totals, value: float) -> Transcritical:
    direction = setting.direction_at(family.name, value)
    return Transcritical(value, *centre_manifold(Invasion(family.rates(value)), totals, direction))
