"""Elasticities, (p / y) dy/dp, for every parameter p."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from epiforge._core.setting import Setting
from epiforge._results.elasticities import Elasticities
from epiforge._results.equilibria import Equilibrium
from epiforge.codegen.spec.values.layout import Layout
from epiforge.errors import SolverError, SpecError, listed, warn
from epiforge.runtime.analysis import derivatives
from epiforge.runtime.analysis.equilibria import default_starts, equilibria, require_searchable
from epiforge.runtime.analysis.on_thresholds import rates_at_rest
from epiforge.runtime.steady.equations import Rates, Totals, conserved
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array, Positions

_MOST_PARAMETERS = 20_000
_CHUNK = 64
# In the logarithm of a parameter. Each is about the cube root of the error of the R0 that it is used for.
_COARSE_STEP = 1e-3
_FINE_STEP = 1e-5


def elasticities(setting: Setting, of: str, equilibrium: Equilibrium | None) -> Elasticities:
    model = setting.model
    layout = Layout(model._spec, (item for item in model._spec.parameters if not item.hidden), "parameter")
    if layout.size > _MOST_PARAMETERS:
        raise SpecError(f"elasticities are computed for up to {_MOST_PARAMETERS:,} parameters, groups counted")
    of_r0 = of == "r0" or (of == "R0" and of not in model._quantities)
    if of_r0 and equilibrium is not None:
        raise SpecError("'equilibrium' goes with the elasticities of a state, such as of='I'")
    if not of_r0:
        value, slopes = _of_state(setting, of, equilibrium)
        found = _by_parameter(setting, layout, slopes)
    elif setting.steady:
        value = setting.r0
        invasion = derivatives.Invasion(setting.rates)
        if invasion.on_threshold:
            found = _by_differences(setting, layout, _FINE_STEP)
        else:
            found = _by_parameter(setting, layout, invasion.r0_slopes)
    else:
        value, found = setting.r0, _by_differences(setting, layout, _COARSE_STEP)
    if np.isnan(found).any():
        names = listed(np.array(layout.labels)[np.isnan(found)])
        warn(
            f"'{of}' has no derivative by {names}, so those elasticities are NaN: a change there breaks a balance "
            "(as of births and deaths) or a tie (as between strains)"
        )
    # What is left of a cancellation is shown as the 0 that it is.
    found = np.where(np.abs(found) < 1e-13, 0.0, found)
    return Elasticities(layout, found, "R0" if of_r0 else of, value, setting if of_r0 and setting.steady else None)


def _by_parameter(setting: Setting, layout: Layout, slopes: Callable[[Array], Array]) -> Array:
    vector, found = setting.numbers.vector, np.zeros(layout.size)
    places = np.array([k for name in layout.items for k in setting.positions(name).ravel()], dtype=np.intp)
    for first in range(0, len(places), _CHUNK):
        chosen = places[first : first + _CHUNK]
        changes = np.zeros((len(vector), len(chosen)))
        changes[chosen, np.arange(len(chosen))] = vector[chosen]
        found[first : first + _CHUNK] = slopes(setting.directions(changes))
        progress.report("computing elasticities", first, len(places))
    return found


def _by_differences(setting: Setting, layout: Layout, step: float) -> Array:
    """For an R0 that is itself the root of an integration, or whose disease-free state rests on a threshold."""
    if setting.r0 == 0:
        raise SolverError("R0 is 0 at these values, so it has no elasticities")
    found = np.zeros(layout.size)
    for k, label in enumerate(layout.labels):
        low, high = setting.r0_at({label: setting.current(label) * np.exp([-step, step])})
        found[k] = np.log(high / low) / (2 * step)
        progress.report("computing elasticities", k, layout.size)
    return found


def _of_state(setting: Setting, of: str, given: Equilibrium | None) -> tuple[float, Callable[[Array], Array]]:
    output, rates = setting.quantity(of), setting.rates
    defined = rates.point.system.size("definitions")
    require_searchable(rates)
    totals = conserved([rates])
    state = _chosen(rates, totals, given)
    if rates_at_rest(rates, state) is not rates:
        raise SolverError("that equilibrium rests on the threshold of a condition, where elasticities are not computed")
    values = rates.point.evaluate("observe", defined, rates.padded(state)) if output.observed else state
    value = float(values[output.positions].sum())
    if value == 0:
        raise SolverError(f"'{of}' is 0 at that equilibrium, so it has no elasticities")
    return value, partial(_state_slopes, rates, totals, state, output.observed, output.positions, value)


def _state_slopes(
    rates: Rates, totals: Totals, state: Array, observed: bool, kept: Positions, value: float, directions: Array
) -> Array:
    slopes = derivatives.equilibrium_shift(rates, totals, state, directions)
    if observed:
        size = rates.point.system.size("definitions")
        slopes = derivatives.kernel_slopes(rates, "observe", size, state, directions, slopes)
    return np.asarray(slopes[kept].sum(axis=0) / value)


def _chosen(rates: Rates, totals: Totals, given: Equilibrium | None) -> Array:
    """The one given; else the only endemic equilibrium, or the only stable one among several."""
    if given is not None:
        if not isinstance(given, Equilibrium) or not given._solves(rates):
            raise SpecError("'equilibrium' must be one that 'equilibria' gives for this model at the same values")
        return given._root.state
    roots = [r for r in equilibria(rates, totals, default_starts(rates)) if r.endemic or not len(rates.infected)]
    if not roots:
        raise SolverError(f"no {'endemic ' * bool(len(rates.infected))}equilibrium was found at these values")
    stable = [root for root in roots if root.stability == "stable"]
    if len(roots) > 1 and len(stable) != 1:
        raise SpecError(
            f"there are {len(roots)} equilibria to choose from, and {len(stable)} are stable. "
            "Choose one of those that 'equilibria' gives (equilibrium= or --equilibrium)."
        )
    return (stable or roots)[0].state
