"""The disease-free state, reproduction numbers and Jacobians, as docs/methods.md defines them."""

from dataclasses import replace

import numpy as np

from ..description import NUMBER, PEOPLE, Flow, Quantity, Trait
from ..formulas import rewrite_formulas, substitute
from ..groups import written_out
from . import Unsure, inputs
from .equations import Equations
from .regime import COMPLEX_STEP, Regime
from .runs import Run, size

# The slowest generated rate is 0.003 a day, so nothing that settles is still moving after this many days.
_FOREVER = 1e5
_SETTLED = 1e-8
# So few people that infection among a thousand is linear in them.
_TRACE = 1e-7
_MOST_EXTRAPOLATIONS = 6


def frozen(model, at):
    """The model with its groups written out, its rates held at one time, and no events or cumulatives."""
    model = written_out(model)
    held = {name: Quantity(inputs.piece(table, at)(at), NUMBER) for name, table in model.inputs.items()}
    model = rewrite_formulas(model, lambda text: substitute(text, {"t": f"({at!r})"}))
    return replace(model, parameters=model.parameters | held, inputs={}, events=[], cumulatives={})


def limit(model):
    """The run of a frozen model, at the state where it settles."""
    # Over so long a time, every model is stiff.
    run = Run(replace(model, start=0.0, traits={Trait.STIFF}), [_FOREVER / 2, _FOREVER])
    halfway = run.rows[0][: len(run.state)]
    if np.abs(run.state - halfway).max() > _SETTLED * size(run.state):
        raise Unsure("the model does not settle")
    return run


def disease_free(model, at):
    run = limit(_all_susceptible(frozen(model, at)))
    return dict(zip(run.equations.states, run.state, strict=True))


def r0(model, at):
    """The spectral radius of F V^-1 (van den Driessche and Watmough, 2002)."""
    run = limit(_all_susceptible(frozen(model, at)))
    # A compartment that has run out keeps a rounding error, and R0 may go with its square root.
    state = np.where(np.abs(run.state) > _SETTLED * size(run.state), run.state, 0.0)
    by_side = [_spectral_radius(_next_generation(regime, state)) for regime in run.regime.sides().values()]
    if np.ptp(by_side) > _SETTLED * size(by_side):
        raise Unsure("R0 depends on the side of a threshold on which the disease-free state lies")
    return by_side[0]


def linearise(model, amounts):
    """The slopes and their Jacobian, for a frozen model at the amounts that a mapping gives."""
    equations = Equations(model)
    state = np.array([amounts[name] for name in equations.states], dtype=float)
    regime = Regime.at(equations, [], 0.0, state)
    slopes = np.array(regime.values(0.0, state).slopes)
    for shift in (-1e-6, 1e-6):
        shifted = state + shift * np.array([quantity.unit == PEOPLE for quantity in model.compartments.values()])
        other = Regime.at(equations, [], 0.0, shifted).values(0.0, state).slopes
        if not np.allclose(other, slopes, rtol=0, atol=1e-5):
            raise Unsure("the state lies on a jump of the rates")
    return slopes, _derivatives(lambda point: regime.values(0.0, point).slopes, state)


def floquet_multipliers(model, divisors):
    """For each divisor r, the growth of a trace of infection over one period, if new infections are divided by r.

    The periodic R0 is the r for which this is 1 (Wang and Zhao, 2008).
    """
    model = _all_susceptible(written_out(model))
    repeating = [event for event in model.events if event.every]
    # A condition that holds when a period begins became true earlier, so it sets nothing off again.
    repeating += [replace(event, at_start=False) for event in model.events if event.when]
    # The cycle begins after the first of every repeating event, and at no round time.
    model = replace(model, start=model.end + 0.37, events=repeating, cumulatives={})
    cycle = _disease_free_cycle(model)
    infected = [list(model.compartments).index(name) for name in model.infected]
    multipliers = []
    for divisor in divisors:
        flows = [
            Flow(flow.source, flow.target, f"({flow.rate})/{divisor!r}") if is_new_infection(model, flow) else flow
            for flow in model.flows
        ]
        seeded = cycle + _TRACE * np.eye(len(cycle))[infected]
        monodromy = [_after_one_period(replace(model, flows=flows), state)[infected] / _TRACE for state in seeded]
        multipliers.append(_spectral_radius(monodromy))
    return multipliers


def _all_susceptible(model):
    """The infected go back to the susceptible of their own group. Generated models start with nobody immune."""
    amounts = {name: quantity.value for name, quantity in model.compartments.items()}
    for name in model.infected:
        # The generator's infected vectors are W, and its susceptible ones M. Any other first letter goes back to S.
        susceptible = "M" if name == "W" else "S" + name[1:]
        amounts[susceptible] += amounts[name]
        amounts[name] = 0.0
    return _starting_from(model, amounts.values())


def _starting_from(model, state):
    pairs = zip(model.compartments.items(), state, strict=True)
    return replace(model, compartments={name: replace(old, value=amount) for (name, old), amount in pairs})


def is_new_infection(model, flow):
    return bool(flow.source) and flow.source not in model.infected and flow.target in model.infected


def _next_generation(regime, state):
    model = regime.equations.model
    infected = [regime.equations.states.index(name) for name in model.infected]
    arrivals = [
        [is_new_infection(model, flow) and flow.target == name for flow in model.flows] for name in model.infected
    ]
    F = np.array(arrivals) @ _derivatives(lambda point: regime.values(0.0, point).flows, state)[:, infected]
    V = F - _derivatives(lambda point: regime.values(0.0, point).slopes, state)[np.ix_(infected, infected)]
    return F @ np.linalg.inv(V)


def _derivatives(function, state):
    columns = [np.imag(function(state + 1j * COMPLEX_STEP * direction)) for direction in np.eye(len(state))]
    return np.transpose(columns) / COMPLEX_STEP


def _spectral_radius(matrix):
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _after_one_period(model, state):
    return Run(_starting_from(model, state), [model.start + model.parameters["period"].value]).state


def _disease_free_cycle(model):
    """Where the map over one period settles, by reduced rank extrapolation, which keeps conserved totals."""
    state = np.array([quantity.value for quantity in model.compartments.values()])
    for _ in range(_MOST_EXTRAPOLATIONS):
        path = [state, _after_one_period(model, state)]
        if np.abs(path[1] - state).max() < _SETTLED * size(state):
            return state
        for _ in range(np.count_nonzero(path[1]) + 1):
            path.append(_after_one_period(model, path[-1]))
        steps = np.diff(path, axis=0)
        weights = np.linalg.lstsq(np.diff(steps, axis=0).T, -steps[0], rcond=1e-9)[0]
        state = path[0] + weights @ steps[:-1]
        if state.min() < -_SETTLED * size(state):
            state = path[-1]
    raise Unsure("the disease-free cycle does not settle")
