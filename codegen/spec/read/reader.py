"""From a file or a dict to a checked Spec, as a list of passes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from epiforge.codegen.files.encodings import read_text
from epiforge.codegen.spec import limits
from epiforge.codegen.spec.dependence import ordered
from epiforge.codegen.spec.read import declarations, fields
from epiforge.codegen.spec.read import yaml_tree as tree
from epiforge.codegen.spec.read.consistency import inconsistencies
from epiforge.codegen.spec.read.data import Data
from epiforge.codegen.spec.read.dynamics import Dynamics
from epiforge.codegen.spec.read.infections import read_infections
from epiforge.codegen.spec.read.scope import Scope
from epiforge.codegen.spec.read.stochastic import read_stochastic
from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.records import Declared, Spec
from epiforge.codegen.spec.syntax import Expression, names_in
from epiforge.errors import SpecError

_Record = TypeVar("_Record")

FORMAT = 1
_KINDS = {
    "compartments": "compartment",
    "parameters": "parameter",
    "controls": "control",
    "inputs": "input",
    "definitions": "definition",
    "cumulative": "cumulative",
}
_SECTIONS = (
    *("time", "strata", *_KINDS, "infected", "flows", "equations", "new_infections", "disease_free", "events"),
    *("objective", "constraints", "infections", "stochastic", "name", "description", "source", "format"),
)


def read_file(path: Path) -> Spec:
    return _read(tree.from_yaml(read_text(path, limit=limits.FILE_BYTES), str(path)), path.parent, path.stem)


def read_mapping(mapping: Mapping[str, object], stem: str = "", origin: str = "spec") -> Spec:
    """Paths of data files are relative to the working folder."""
    return _read(tree.from_object(mapping, origin), Path(), stem)


def _read(root: Node, folder: Path, stem: str) -> Spec:
    problems = fields.Problems()
    found = _sections(root, problems)
    data = Data(folder, Scope({}), problems)
    _read_strata(data, found.get("strata"))
    heads = _declare_names(data, found)

    def section(key: str, read: Callable[[Data, Declared, Node], _Record]) -> tuple[_Record, ...]:
        return tuple(problems.each(heads[key], lambda entry: read(data, *entry)))

    times = problems.each(fields.items(found.get("time"))[:1], lambda _: declarations.horizon(data, found["time"]))
    compartments = section("compartments", declarations.compartment)
    parameters = section("parameters", declarations.parameter)
    controls = section("controls", declarations.control)
    inputs = section("inputs", lambda data, head, node: data.input(head, node, times[0] if times else None))
    definitions = {item.name: item for item in section("definitions", declarations.definition)}
    cumulative = section("cumulative", declarations.definition)
    infected = tuple(dict.fromkeys(problems.each(fields.items(found.get("infected")), lambda n: _infected(data, n))))

    dynamics = Dynamics(data, infected)
    flows = problems.each(dynamics.flow_entries(found.get("flows")), lambda entry: dynamics.flows(*entry))
    equations = dynamics.equations(found.get("equations"), "'equations'")
    new_infections = dynamics.equations(found.get("new_infections"), "'new_infections'")
    stated = dynamics.equations(found.get("disease_free"), "'disease_free'", ("parameter", "control", "definition"))
    events = problems.each(fields.items(found.get("events")), dynamics.event)
    constraints = problems.each(fields.items(found.get("constraints")), dynamics.constraints)
    counting = read_stochastic(data, found.get("stochastic"))
    costs = _objective(data, found.get("objective"))
    with problems.gathered():
        order = ordered({name: names_in(item.expression) for name, item in definitions.items()}, definitions)
        name, notes, origin = fields.text(found.get("name"), "'name'"), fields.notes(found), data.shared_origin()
    problems.stop_if_any()

    spec = Spec(
        stem=stem,
        name=name or stem or "model",
        notes=notes,
        time=replace(times[0], date=times[0].date or origin),
        strata=data.scope.strata,
        compartments=compartments,
        infected=infected,
        parameters=(*parameters, *dynamics.hidden),
        controls=controls,
        inputs=inputs,
        definitions=tuple(definitions[name] for name in order),
        cumulative=cumulative,
        flows=tuple(flow for line in flows for flow in line),
        equations=equations,
        new_infections=new_infections,
        disease_free=stated,
        events=tuple(events),
        running_cost=costs.get("running"),
        terminal_cost=costs.get("terminal"),
        constraints=tuple(constraint for line in constraints for constraint in line),
        counting=counting,
    )
    if faults := list(inconsistencies(spec)):
        raise SpecError(*faults)
    return replace(spec, infections=read_infections(spec, found.get("infections")))


def _sections(root: Node, problems: fields.Problems) -> dict[str, Node]:
    if root.pairs is None:
        message = "the spec is empty" if root.empty else "a spec is a mapping with 'time', 'compartments' and 'flows'"
        raise root.error(message, "'epiforge new NAME' writes one to start from.")
    found = problems.fields(root, "the spec", _SECTIONS)
    if "format" in found and fields.text(found["format"], "'format'") != str(FORMAT):
        raise found["format"].error(f"this version of epiforge reads format {FORMAT}", "Upgrade epiforge.")
    whole = Node(replace(root.place, line=0, text=""))
    examples = {"time": "time: {end: 100}", "compartments": "compartments: {S: 990, I: 10}"}
    for key, example in examples.items():
        if key not in found or found[key].pairs == () or found[key].items == ():
            problems.add(whole.error(f"the spec needs '{key}'", f"For example: {example}"))
    if "flows" not in found and "equations" not in found:
        problems.add(whole.error("the spec needs 'flows' or 'equations'", "For example: flows: [S -> I: beta*S*I]"))
    if "compartments" not in found:
        problems.stop_if_any()
    return found


def _read_strata(data: Data, node: Node | None) -> None:
    entries = data.problems.pairs(node, "'strata'", "age: [child, adult]")
    for key, groups in entries:
        with data.problems.gathered():
            data.scope.strata[declarations.written_name(key).name] = data.groups(groups)
    if len(data.scope.strata) < len(entries):
        data.problems.stop_if_any()


def _declare_names(data: Data, found: dict[str, Node]) -> dict[str, list[tuple[Declared, Node]]]:
    """All names are known before any expression is read, so that sections may come in any order."""
    heads: dict[str, list[tuple[Declared, Node]]] = {key: [] for key in _KINDS}
    for section, kind in _KINDS.items():
        for key, value in data.problems.pairs(found.get(section), f"'{section}'", "name: value"):
            with data.problems.gathered():
                heads[section].append((declarations.declare(key, kind, data.scope), value))
    return heads


def _infected(data: Data, node: Node) -> str:
    written = declarations.written_name(node)
    name = data.scope.find(written.name)
    if written.index and written.index != data.scope.axes.get(name or ""):
        raise node.error("'infected' lists whole compartments", f"Write plain {written.name}.")
    with fields.located(node):
        return data.scope.compartment(replace(written, index=data.scope.axes.get(name or "", ())), {}).name


def _objective(data: Data, node: Node | None) -> dict[str, Expression]:
    found = data.problems.fields(node, "'objective'", ("running", "terminal")) if node else {}
    return dict(data.problems.each(found, lambda part: (part, data.scope.read(found[part]))))
