"""The constants of a generated module: what the runtime must know of a model besides its kernels."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from epiforge.codegen.derive.populations import Populations
from epiforge.codegen.derive.threshold import varies_in_time
from epiforge.codegen.lower.model import Lowered
from epiforge.codegen.spec.dependence import reached
from epiforge.codegen.spec.layout import Layout
from epiforge.codegen.spec.records import Declared, Spec


def tables(spec: Spec, model: Lowered, populations: Populations, work: int, terms: int) -> dict[str, object]:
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
            "drive": size(model.drive),
            "definitions": size(model.definitions),
            "flows": size(model.flows),
            "landmarks": size(first for first, _ in model.landmarks),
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
        "HOMES": _homes(spec, states, populations),
        "FLOORS": tuple(k for k, switch in enumerate(each_switch) if switch.is_floor),
        "TRIGGERS": tuple((trigger.event, trigger.start) for trigger in model.triggers),
        "AUTONOMOUS": not varies_in_time(spec),
    }


def _homes(spec: Spec, states: Layout, populations: Populations) -> dict[int, tuple[int, ...]]:
    """People keep their group in every stratum that their susceptible compartment shares."""
    homes: dict[int, tuple[int, ...]] = {}
    for name, targets in populations.homes.items() if spec.infected else ():
        for index, position in np.ndenumerate(states.positions(name)):
            group = dict(zip(dict(spec.declared[name].loops), index, strict=True))
            choices = (
                states.positions(home)[tuple(group.get(v, slice(None)) for v, _ in spec.declared[home].loops)]
                for home in targets
            )
            homes[int(position)] = tuple(k for choice in choices for k in np.ravel(choice).tolist())
    return homes
