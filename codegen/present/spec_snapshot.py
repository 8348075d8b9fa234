"""A spec as a dict again, with its values as they now are and its data in place of its files."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from epiforge.codegen.present.statement import hidden_values, revealed
from epiforge.codegen.spec.records import Array, Declared, Equation, Event, Flow, Loops, Spec, Value
from epiforge.codegen.spec.syntax import Expression, Name, Number, apply
from epiforge.codegen.spec.unparse import unparse

_MOST_NUMBERS = 2000  # of one name; more are given by their checksum


def restated(spec: Spec) -> dict[str, Any]:
    return _Restatement(spec).whole()


def _present(mapping: dict[str, Any]) -> dict[str, Any]:
    return {key: x for key, x in mapping.items() if not (x is None or x is False or x in ("", [], {}))}


def _numbers(values: Array) -> Any:
    if values.size <= _MOST_NUMBERS:
        return values.tolist()
    return f"{values.size} numbers, SHA-256 {hashlib.sha256(values.astype('<f8').tobytes()).hexdigest()}"


class _Restatement:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def whole(self) -> dict[str, Any]:
        spec, text, value, time = self.spec, self.text, self.value, self.spec.time
        horizon = {"start": text(time.start), "end": text(time.end), "period": text(time.period), "unit": time.unit}
        parameters = [
            self.declared(
                p,
                value=value(p, p.value),
                range=list(p.range or ()),
                distribution=p.distribution and {p.distribution.kind: list(p.distribution.arguments.values())},
            )
            for p in spec.parameters
            if not p.hidden
        ]
        controls = [
            self.declared(u, bounds=[value(u, u.lower), value(u, u.upper)], default=value(u, u.default))
            for u in spec.controls
        ]
        inputs = [
            self.declared(
                x,
                times=_numbers(x.times),
                values=_numbers(x.values if x.loops else x.values[:, 0]),
                interpolate=x.interpolate,
                outside=x.outside,
                period=x.period,
            )
            for x in spec.inputs
        ]
        sections = {
            "name": spec.name,
            "description": spec.notes.description,
            "source": spec.notes.source,
            "time": _present(horizon | {"date": time.date and time.date.isoformat()}),
            "strata": {name: list(groups) for name, groups in spec.strata.items() if "#" not in name},
            "compartments": dict(self.declared(c, initial=value(c, c.value)) for c in spec.compartments),
            "infected": list(spec.infected),
            "infections": [text(part) for part in spec.infections],
            "parameters": dict(parameters),
            "controls": dict(controls),
            "inputs": dict(inputs),
            "definitions": dict(self.declared(d, value=text(d.expression)) for d in spec.definitions),
            "cumulative": dict(self.declared(c, value=text(c.expression)) for c in spec.cumulative),
            "flows": self.flows(spec.flows),
            "equations": self.equations(spec.equations),
            "new_infections": self.equations(spec.new_infections),
            "disease_free": self.equations(spec.disease_free),
            "events": list(map(self.event, spec.events)),
            "objective": _present({"running": text(spec.running_cost), "terminal": text(spec.terminal_cost)}),
            "constraints": [text(apply(c.relation, c.quantity, c.bound)) for c in spec.constraints],
        }
        return _present(sections)

    def text(self, node: Expression | None) -> str | float | None:
        if isinstance(node, Number):
            return float(node.value)
        return unparse(self.spec, revealed(self.spec, node)) if node else None

    def value(self, item: Declared, value: Value | None) -> Any:
        shape = self.spec.shape(item.loops)
        if isinstance(value, tuple):
            return np.array(list(map(self.text, value)), dtype=object).reshape(shape).tolist()
        return _numbers(value.reshape(shape)) if isinstance(value, np.ndarray) else self.text(value)

    def declared(self, item: Declared, **fields: Any) -> tuple[str, Any]:
        """Descriptions, units and sources are left to the report's tables."""
        indices = [s if v.partition(" ")[0] == s else f"{v.partition(' ')[0]} in {s}" for v, s in item.loops]
        fields = _present(fields | {"latex": item.notes.latex})
        short = next(iter(fields.values())) if fields.keys() in ({"value"}, {"initial"}) else fields
        return f"{item.name}[{', '.join(indices)}]" if indices else item.name, short

    def end(self, name: Name | None, loops: Loops) -> str:
        if name is None or not name.index:
            return name.name if name else ""
        strata = dict(loops)
        bound = (f"{i} in {strata[i]}" if isinstance(i, str) and strata[i] != i else i for i in name.index)
        return unparse(self.spec, Name(name.name, tuple(bound)))

    def flows(self, flows: Iterable[Flow], marked: bool = True) -> list[dict[str, Any]]:
        lines, infected = [], self.spec.infected
        for flow in flows:
            source, target, rate = flow.source, flow.target, self.text(flow.rate)
            usual = bool(source and target and target.name in infected and source.name not in infected)
            stated = (
                {"rate": rate, "new_infection": flow.new_infection} if marked and flow.new_infection != usual else rate
            )
            lines.append({f"{self.end(source, flow.loops)} -> {self.end(target, flow.loops)}".strip(): stated})
        return lines

    def equations(self, equations: Iterable[Equation]) -> dict[str, Any]:
        return {self.end(e.target, e.loops): self.text(e.expression) for e in equations}

    def event(self, event: Event) -> dict[str, Any]:
        at, every = (
            [self.text(x) for x in hidden_values(self.spec, name)] if name else [] for name in (event.at, event.every)
        )
        timing = {"when": self.text(event.when), "at": at, "every": every and every[0]}
        changes = {"move": self.flows(event.moves, marked=False), "set": self.equations(event.sets)}
        return _present(timing | changes) | ({} if event.at_start else {"at_start": False})
