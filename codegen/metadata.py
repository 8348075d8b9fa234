"""The constants of a generated module: what the runtime must know of a model besides its kernels."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np

from epiforge.codegen.derive.equations import System
from epiforge.codegen.derive.populations import Populations, find_populations
from epiforge.codegen.derive.threshold import ClosedForm, varies_in_time
from epiforge.codegen.lower.model import Lowered
from epiforge.codegen.spec.dependence import reached
from epiforge.codegen.spec.expand import expand_groups
from epiforge.codegen.spec.records import Declared, Spec
from epiforge.codegen.spec.values.layout import Layout
from epiforge.errors import SpecError


def tables(
    spec: Spec, model: Lowered, populations: Populations, closed: ClosedForm, work: int, terms: int
) -> dict[str, object]:
    states = Layout(spec, spec.states, "compartment")

    def positions(names: Iterable[str]) -> tuple[int, ...]:
        return tuple(k for name in names for k in states.positions(name).ravel().tolist())

    def size(variables: Iterable[str]) -> int:
        return sum(map(model.program.size, variables))

    def shapes(items: Iterable[Declared]) -> dict[str, tuple[int, ...]]:
        return {item.name: spec.shape(item.loops) for item in items}

    flowing = {end.name for flow in spec.flows for end in (flow.source, flow.target) if end}
    rooted = reached(
        spec, [spec.declared[n].reference for n, v in model.variables.items() if v in model.clamped and n != "t"]
    )
    hosts = [members for members in populations.members if set(members) & set(populations.susceptible)]
    each_switch = [switch for switch in model.switches for _ in range(size([switch.frozen]))]
    traced = _traced(spec, populations)
    return {
        "STATES": states.labels,
        "PARAMETERS": shapes(spec.parameters),
        "CONTROLS": shapes(spec.controls),
        "INPUTS": shapes(spec.inputs),
        "DEFINITIONS": shapes(spec.definitions),
        "SIZES": {
            "compartments": size(model.states[: len(spec.compartments)]),
            "augmented": size(model.states + model.accumulators),
            "parameters": size(model.parameters),
            "const": size(model.parameters + model.hoisted),
            "controls": size(model.controls),
            "inputs": size(model.inputs),
            "switches": size(switch.frozen for switch in model.switches),
            "instant": size(model.timing[:1]),
            "slopes": size(model.timing[1:]),
            "forcing": size(model.forcing),
            # Its name in release 0.1.0, which scripts that call the kernels by hand still use.
            "drive": size(model.forcing),
            "definitions": size(model.definitions),
            "flows": size(model.flows),
            "stop_times": size(first for first, _ in model.stop_times),
            "kinks": size(model.kinks),
            "watched": size(model.watched),
            "terms": terms,
            "final": size(model.final.excess),
            "caps": size(model.caps.excess),
            "work": work,
        },
        "INFECTED": positions(spec.infected),
        "NON_NEGATIVE": positions(item.name for item in spec.compartments if item.name in flowing | rooted),
        "POPULATIONS": tuple(map(positions, hosts)),
        "HOMES": _places(spec, states, traced.homes),
        "CHOICES": _places(spec, states, traced.choices),
        "CLOSED_FORM_IS_UNIQUE": closed.is_unique,
        "FLOORS": tuple(k for k, switch in enumerate(each_switch) if switch.is_floor),
        "TRIGGERS": tuple((trigger.event, trigger.start) for trigger in model.triggers),
        "AUTONOMOUS": not varies_in_time(spec),
    }


def _traced(spec: Spec, populations: Populations) -> Populations:
    """Where flows single out groups, as `I[first] -> S[second]` does, the groups differ in who is susceptible."""
    ends = ((f.source, f.target) for f in spec.flows if f.source and f.target and f.source.name != f.target.name)
    if spec.infected and any(isinstance(i, int) for pair in ends for end in pair for i in end.index):
        with suppress(SpecError):  # too large to write out, so the groups are treated alike
            return find_populations(System(expand_groups(spec)))
    return populations


def _places(spec: Spec, states: Layout, by_name: Mapping[str, list[str]]) -> dict[int, tuple[int, ...]]:
    """The same by position. People keep their group in every stratum that the two compartments share."""
    places: dict[int, tuple[int, ...]] = {}
    position_of = {label: k for k, label in enumerate(states.labels)}
    for name, targets in by_name.items() if spec.infected else ():
        if all(label in position_of for label in (name, *targets)):
            places[position_of[name]] = tuple(position_of[label] for label in targets)
            continue
        for index, position in np.ndenumerate(states.positions(name)):
            group = dict(zip(dict(spec.declared[name].loops), index, strict=True))
            entries = (
                states.positions(target)[tuple(group.get(v, slice(None)) for v, _ in spec.declared[target].loops)]
                for target in targets
            )
            places[int(position)] = tuple(k for entry in entries for k in np.ravel(entry).tolist())
    return places
