"""Writes a description as a spec, in the words of docs/spec.md."""

import datetime
import io

from ruamel.yaml import YAML

from .formulas import rewrite_formulas, substitute


def as_spec(model):
    dates = {name: _date(model, model.parameters[name].value) for name in model.dated}
    model = rewrite_formulas(model, lambda text: substitute(text, dates))
    spec = {
        "time": _time(model),
        "strata": model.strata,
        "compartments": {name: quantity.value for name, quantity in model.compartments.items()},
        "infected": model.infected,
        "parameters": {name: quantity.value for name, quantity in model.parameters.items() if name not in dates},
        "controls": {name: {"bounds": [0, upper]} for name, upper in model.controls.items()},
        "inputs": {name: _input(table) for name, table in model.inputs.items()},
        "definitions": {name: formula.text for name, formula in model.definitions.items()},
        "flows": [{_arrow(flow): flow.rate} for flow in model.flows],
        "cumulative": {name: formula.text for name, formula in model.cumulatives.items()},
        "events": [_event(event) for event in model.events],
        "objective": _without_empty({"running": model.running_cost}),
    }
    return _without_empty(spec)


def as_yaml(model):
    yaml = YAML(typ="safe", pure=True)
    yaml.width = 1000
    yaml.representer.sort_base_mapping_type_on_output = False
    text = io.StringIO()
    yaml.dump(as_spec(model), text)
    return text.getvalue()


def _without_empty(mapping):
    return {key: value for key, value in mapping.items() if value}


def _date(model, days):
    return str(datetime.date.fromisoformat(model.date) + datetime.timedelta(days=days))


def _time(model):
    if model.date:
        return {"date": model.date, "unit": "day", "start": model.start, "end": _date(model, model.end)}
    return {"start": model.start, "end": model.end}


def _arrow(flow):
    return f"{flow.source} -> {flow.target}".strip()


def _input(table):
    outside = {"outside": "repeat", "period": table.period} if table.period else {"outside": "hold"}
    return {"times": table.times, "values": table.values, "interpolate": table.interpolate} | outside


def _event(event):
    written = {
        "at": event.at[0] if len(event.at) == 1 else list(event.at),
        "every": event.every,
        "when": event.when,
        "set": event.set,
        "move": {_arrow(flow): flow.rate for flow in event.move},
    }
    return _without_empty(written) | ({} if event.at_start else {"at_start": False})
