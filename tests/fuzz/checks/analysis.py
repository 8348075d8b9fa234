"""R0, equilibria, and what is derived from them."""

import numpy as np

from ..case import TOLERANCE, require, require_close
from ..description import RATE
from ..reference import Unsure, thresholds
from ..reference.runs import size
from ..transformations import with_parameters
from .runs import lane_values

# The periodic R0 must lie within this share of the given one.
_BRACKET = 1e-4
# The relative step of a central difference. Its error is about the square of this.
_STEP = 1e-3
_ELASTICITY_TOLERANCE = 1e-4
# In people a day. An equilibrium has a thousand people, and rates near 0.1 a day.
_RESIDUAL = 1e-5
# A day to the power -1. A smaller real part may be a conserved total's zero.
_NEUTRAL = 1e-6
# An endemic state has at least this many infected people.
_SOMEBODY = 1e-6


def r0(case):
    _require_r0("R0", case.loaded.r0(**case.freezing), case.model, case.instant)


def r0_of_arrays(case):
    lanes = [case.sibling(number) for number in range(3)]
    given = case.loaded.r0(**lane_values(lanes), **case.freezing)
    for number, lane in enumerate(lanes):
        _require_r0(f"R0 of entry {number}", given[number], lane.model, case.instant)


def periodic_r0(case):
    given = case.loaded.r0(period=case.period)
    # R0 is 0 if everyone is vaccinated in the end, and no rate can be divided by that.
    least = max(given, _BRACKET)
    below, above = thresholds.floquet_multipliers(case.model, [least * (1 - _BRACKET), least * (1 + _BRACKET)])
    require(above < 1, f"the periodic R0 is {given:.9g}, but infection divided by it grows by {above:.9g} a period")
    if given > _BRACKET:
        require(below > 1, f"the periodic R0 is {given:.9g}, but infection divided by it shrinks to {below:.9g}")


def disease_free(case):
    given = case.amounts(case.loaded.disease_free(**case.freezing))
    right = thresholds.disease_free(case.model, case.instant)
    for name, amount in right.items():
        require_close(f"disease-free {name}, in people", given[name], amount, TOLERANCE * size(list(right.values())))


def equilibria(case):
    """Each state is at rest and as stable as it is said to be, and the one at which the model settles is among them."""
    found = case.loaded.equilibria(**case.freezing)
    frozen = thresholds.frozen(case.model, case.instant)
    states = [case.amounts(equilibrium.state) for equilibrium in found]
    for equilibrium, amounts in zip(found, states, strict=True):
        infected = sum(amounts[name] for name in frozen.infected)
        require(equilibrium.endemic == (infected > _SOMEBODY), f"endemic is {equilibrium.endemic} at {amounts}")
        eigenvalues = _at_rest(frozen, amounts)
        _require_stability(equilibrium.stability, eigenvalues, amounts)
        for given in case.units.convert_back(equilibrium.eigenvalues, RATE):
            # A double eigenvalue moves by the square root of an error.
            allowed = np.sqrt(TOLERANCE) * max(abs(given), _NEUTRAL / TOLERANCE)
            require(np.abs(eigenvalues - given).min() < allowed, f"{given} is not among the eigenvalues {eigenvalues}")

    limit = thresholds.limit(frozen)
    settled = dict(zip(frozen.compartments, limit.state.tolist(), strict=True))
    if not limit.regime.sliding and sum(settled[name] for name in frozen.infected) > _SOMEBODY:
        distances = [np.abs(list(amounts.values()) - limit.state).max() for amounts in states]
        require(min(distances) < TOLERANCE * size(limit.state), f"the stable state {settled} is missing")


def elasticities(case):
    model = case.model
    given = case.loaded.elasticities(**case.freezing)
    if thresholds.r0(model, case.instant) < TOLERANCE:
        raise Unsure("an R0 of 0 has no elasticities")
    # The elasticity by an instant depends on the clock's origin.
    candidates = [name for name, quantity in model.parameters.items() if "[" not in name and not quantity.unit.instant]
    for name in case.random("elasticities").sample(candidates, min(4, len(candidates))):
        right = _elasticity(model, name, case.instant, _STEP)
        if abs(right - _elasticity(model, name, case.instant, _STEP / 2)) > _ELASTICITY_TOLERANCE / 2:
            raise Unsure("R0 is not smooth here")
        require_close(f"the elasticity by {name}", given[name], right, _ELASTICITY_TOLERANCE * size(right))


def critical_value(case):
    given = case.loaded.critical_value("beta", **case.freezing).value
    if given is None:
        right = thresholds.r0(case.model, case.instant)
        require(right < 1e-3, f"no critical beta was found, though R0 is {right:.9g} and grows with beta")
    else:
        _require_r0(f"R0 at the critical beta, {given:.9g},", 1.0, _with_beta(case, given), case.instant)


def bifurcation(case):
    beta = case.scaled.parameters["beta"].value
    span = (beta / 20, 2 * beta)
    diagram = case.loaded.bifurcation("beta", span, **case.freezing)
    lowest, highest = (thresholds.r0(_with_beta(case, end), case.instant) for end in span)
    require(diagram.thresholds or not lowest < 1 < highest, f"no threshold, though R0 goes from {lowest} to {highest}")
    for threshold in diagram.thresholds:
        _require_r0(f"R0 at the threshold {threshold.value:.9g}", 1.0, _with_beta(case, threshold.value), case.instant)
    compartments = case.outputs(case.model.compartments)
    for branch in diagram.branches:
        k = len(branch.values) // 2
        amounts = case.amounts({output.key: branch[output.key][k] for output in compartments})
        eigenvalues = _at_rest(thresholds.frozen(_with_beta(case, branch.values[k]), case.instant), amounts)
        if branch.stable[k]:
            _require_stability("stable", eigenvalues, amounts)


def _require_r0(what, given, model, at):
    right = thresholds.r0(model, at)
    require_close(what, given, right, TOLERANCE * size(right))


def _with_beta(case, beta):
    return with_parameters(case.model, beta=float(case.units.convert_back(beta, RATE)))


def _elasticity(model, name, at, step):
    value = model.parameters[name].value
    lower = thresholds.r0(with_parameters(model, **{name: value * np.exp(-step)}), at)
    upper = thresholds.r0(with_parameters(model, **{name: value * np.exp(step)}), at)
    return np.log(upper / lower) / (2 * step)


def _at_rest(frozen, amounts):
    """Requires an equilibrium, and returns its eigenvalues."""
    slopes, jacobian = thresholds.linearise(frozen, amounts)
    allowed = _RESIDUAL * max(1.0, np.abs(jacobian).max())
    require(np.abs(slopes).max() < allowed, f"{amounts} is no equilibrium: its slopes are {slopes} people a day")
    return np.linalg.eigvals(jacobian)


def _require_stability(verdict, eigenvalues, amounts):
    growth = eigenvalues.real.max()
    message = f"{amounts} is called {verdict}, but has the eigenvalues {eigenvalues}"
    if growth > _NEUTRAL:
        require(verdict == "unstable", message)
    elif growth < -_NEUTRAL:
        require(verdict == "stable", message)
    else:
        require(verdict != "unstable", message)
