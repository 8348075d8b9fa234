"""The same model written another way, or stored and read again, gives the same results."""

import pickle
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

import epiforge

from .. import transformations
from ..case import TOLERANCE, require_close
from ..description import RATE
from ..formulas import substitute
from ..groups import written_out
from ..reference import inputs, runs, thresholds
from ..spec import as_spec


def order(case):
    reordered = transformations.reordered(case.scaled, case.random("order"))
    _same_results(case, epiforge.load(as_spec(reordered)), lambda output: output.key)


def names(case):
    new_names = transformations.awkward_names(case.model, case.random("names"))
    renamed = transformations.renamed(case.scaled, new_names)
    _same_results(case, epiforge.load(as_spec(renamed)), lambda output: substitute(output.key, new_names))


def groups_written_out(case):
    _same_results(case, epiforge.load(as_spec(written_out(case.scaled))), lambda output: output.flat)


def numbers_in_place(case):
    literal = transformations.with_numbers_in_place(case.scaled)
    _same_results(case, epiforge.load(as_spec(literal)), lambda output: output.key)


def equations(case):
    """Derivatives in place of flows."""
    model = written_out(case.scaled)
    slopes = dict.fromkeys(model.compartments, "0")
    new_infections = defaultdict(list)
    for flow in model.flows:
        if flow.source:
            slopes[flow.source] += f" - ({flow.rate})"
        if flow.target:
            slopes[flow.target] += f" + ({flow.rate})"
        if thresholds.is_new_infection(model, flow):
            new_infections[flow.target].append(f"({flow.rate})")
    spec = as_spec(replace(model, flows=[]))
    spec["equations"] = slopes
    spec["new_infections"] = {name: " + ".join(rates) for name, rates in new_infections.items()}
    _same_results(case, epiforge.load(spec), lambda output: output.flat)


def sbml(case):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "exported.xml"
        case.loaded.to_sbml(path)
        imported = epiforge.load(path)
    # An export has 15 digits, so an event can move to just after the output that was at its time.
    of_events = {case.model.parameters[name].value for event in case.model.events for name in event.at}
    times = [time for time in case.times if time not in of_events and case.model.start < time]
    run = imported.simulate(case.clock(times))
    case.compare("SBML", lambda output: run[output.flat], runs.solve(case.model, times))


def pickles(case):
    times = case.clock(case.times)
    run = pickle.loads(pickle.dumps(case.loaded)).simulate(times)
    case.compare("a pickled model", lambda output: run[output.key], case.expected)
    again = pickle.loads(pickle.dumps(case.loaded.simulate())).at(times)
    case.compare("a pickled run", lambda output: again[output.key], case.expected)


def symbolic(case):
    """`symbolic.rhs`, at a random state."""
    model = case.model
    random = case.random("symbolic")
    compartments = case.outputs(model.compartments)
    amounts = {output.flat: random.uniform(1, 300) if output.unit.people else 1.0 for output in compartments}
    slopes, _ = thresholds.linearise(thresholds.frozen(model, case.instant), amounts)

    parameters = written_out(case.scaled).parameters
    values = {output.key: case.units.convert(amounts[output.flat], output.unit) for output in compartments}
    values |= {output.key: parameters[output.flat].value for output in case.outputs(model.parameters)}
    values |= {name: inputs.piece(table, case.instant)(case.instant) for name, table in model.inputs.items()}
    values |= dict.fromkeys(model.controls, 0.0) | {"t": case.clock(case.instant)}
    for output, right in zip(compartments, slopes, strict=True):
        formula = case.loaded.symbolic.rhs[output.key]
        given = float(formula.subs({symbol: values[symbol.name] for symbol in formula.free_symbols}))
        given /= case.units.factor(output.unit) * case.units.factor(RATE)
        require_close(f"the slope of {output.key}, in people a day", given, right, TOLERANCE * np.abs(slopes).max())


def _same_results(case, rewritten, spelling):
    run = rewritten.simulate(case.clock(case.times))
    case.compare("simulate", lambda output: run[spelling(output)], case.expected)
    right = thresholds.r0(case.model, case.instant)
    require_close("R0", rewritten.r0(**case.freezing), right, TOLERANCE * runs.size(right))
