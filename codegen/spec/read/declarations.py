"""The sections that declare names: time, strata, compartments, parameters, controls and definitions."""

from __future__ import annotations

import datetime
from dataclasses import replace

from epiforge.codegen.spec import limits
from epiforge.codegen.spec.dates import Clock
from epiforge.codegen.spec.names import KEYWORDS, normal
from epiforge.codegen.spec.parser import BadExpression, parse
from epiforge.codegen.spec.read import fields
from epiforge.codegen.spec.read.data import FILE_KEYS, Data
from epiforge.codegen.spec.read.scope import BINDING, Scope
from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.records import Compartment, Control, Declared, Definition, Distribution, Horizon, Parameter
from epiforge.codegen.spec.syntax import TIME, Name, Number
from epiforge.errors import listed, unknown

_FIXED = ("parameter", "definition")
_DISTRIBUTIONS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sigma"),
    "gamma": ("shape", "scale"),
    "beta": ("a", "b"),
}


def written_name(key: Node) -> Name:
    """A key that is a name, with or without indices."""
    try:
        tree = parse(key.text or "")
    except BadExpression:
        tree = None
    if (key.text or "").strip() in KEYWORDS:
        raise key.error(f"'{key.text}' is a word of the expression grammar", f"Rename it. Such words: {_keywords()}.")
    if not isinstance(tree, Name) or len(tree.name) > limits.NAME_LENGTH or not tree.name.isidentifier():
        hint = f"A name has up to {limits.NAME_LENGTH} letters, digits and underscores, and starts with no digit."
        if ":" in (key.text or "") or "=" in (key.text or ""):
            hint = "Write 'name: value', with a space after the colon."
        elif (key.text or "").isdigit():
            hint = "A comma ends a value here. Write numbers with a decimal point and no thousands separator."
        elif "," in (key.text or ""):
            hint = f"Put a list in square brackets: [{key.text}]"
        raise key.error(f"'{key.text}' is not a valid name", hint)
    return tree


def _keywords() -> str:
    return listed(sorted(KEYWORDS))


def declare(key: Node, kind: str, scope: Scope) -> Declared:
    written = written_name(key)
    if written.name == TIME:
        raise key.error(f"'{TIME}' is time, and cannot name a {kind}", "Rename it.")
    if written.name in scope.kinds:
        raise key.error(f"'{written.name}' is already declared as a {scope.kinds[written.name]}", "Rename one of them.")
    loops: dict[str, str] = {}
    for word in map(str, written.index):
        binding = BINDING.fullmatch(word)
        variable, stratum = (normal(binding[1]), normal(binding[2])) if binding else (normal(word), normal(word))
        if stratum not in scope.strata:
            raise unknown("stratum", stratum, scope.strata, key.place)
        loops[f"{variable} {len(loops)}" if variable in loops else variable] = stratum
    if scope.size(list(loops.values())) > limits.ENTRIES:
        raise key.error(f"'{written.name}' has more than the limit of {limits.ENTRIES:,} entries")
    scope.declare(written.name, kind, tuple(loops.values()))
    return Declared(written.name, tuple(loops.items()), place=key.place)


def _long_form(data: Data, head: Declared, node: Node, main: str, others: tuple[str, ...] = ()) -> dict[str, Node]:
    """The fields of `name: {main: ..., description: ...}`, or of the short form `name: ...`."""
    if node.empty:
        raise Node(head.place).error(f"'{head.name}' has no value")
    keys = {(key.text or "").lower() for key, _ in node.pairs or ()}
    known = (main, *others, *fields.NOTES)
    if node.pairs is None or (head.loops and main not in keys and "file" not in keys):
        return {main: node}
    if "file" in keys and main not in keys:
        found = data.problems.fields(node, f"'{head.name}'", (*known, *FILE_KEYS))
        return {**found, main: replace(node, pairs=tuple(p for p in node.pairs if p[0].text in FILE_KEYS))}
    found = data.problems.fields(node, f"'{head.name}'", known)
    fields.required(found, main, node, f"'{head.name}'")
    return found


def horizon(data: Data, node: Node) -> Horizon:
    found = data.problems.fields(node, "'time'", ("end", "start", "unit", "period", "date", "assumed"))
    fields.required(found, "end", node, "'time'")
    try:
        date = datetime.date.fromisoformat(fields.text(found["date"], "'date'")) if "date" in found else None
    except ValueError:
        raise found["date"].error("this is not a date", "Write year-month-day, such as 2024-01-31.") from None
    unit = fields.text(found.get("unit"), "'unit'")
    data.scope.clock = Clock(date, unit)
    times = {key: data.scope.read(found[key], (), _FIXED, role="time") for key in ("start", "end") if key in found}
    period = data.scope.read(found["period"], (), _FIXED) if "period" in found else None
    assumed = fields.flag(found.get("assumed"), "'assumed'")
    return Horizon(times.get("start", Number(0)), times["end"], period, unit, date, assumed, node.place)


def compartment(data: Data, head: Declared, node: Node) -> Compartment:
    found = _long_form(data, head, node, "initial")
    value = data.value(found["initial"], head.loops, (*_FIXED, "compartment"), role="amount")
    return Compartment(head.name, head.loops, value=value, notes=fields.notes(found), place=head.place)


def parameter(data: Data, head: Declared, node: Node) -> Parameter:
    found = _long_form(data, head, node, "value", ("range", "distribution"))
    span = None
    if "range" in found:
        low, high = map(data.number, fields.pair(found["range"], "'range'"))
        if low > high:
            raise found["range"].error("the range runs backwards", "Write [low, high].")
        span = low, high
    return Parameter(
        head.name,
        head.loops,
        value=data.value(found["value"], head.loops, _FIXED),
        range=span,
        distribution=_distribution(data, found["distribution"]) if "distribution" in found else None,
        notes=fields.notes(found),
        place=head.place,
    )


def _distribution(data: Data, node: Node) -> Distribution:
    if len(node.pairs or ()) != 1 or node.pairs is None:
        raise node.error("a distribution is one name with its numbers", "For example: {normal: [0.3, 0.05]}")
    key, numbers = node.pairs[0]
    kind = fields.choice(key, "distribution", tuple(_DISTRIBUTIONS))
    names = _DISTRIBUTIONS[kind]
    if len(fields.items(numbers)) != len(names):
        raise key.error(f"'{kind}' takes [{', '.join(names)}]")
    given = dict(zip(names, map(data.number, fields.items(numbers)), strict=True))
    values = list(given.values())
    if "low" in given and (values != sorted(values) or values[0] == values[-1]):
        raise numbers.error(f"[{', '.join(names)}] must increase")
    for name, value in given.items():
        if value <= 0 and kind not in ("uniform", "triangular") and name != "mean":
            raise numbers.error(f"'{name}' must be positive")
    return Distribution(kind, given)


def control(data: Data, head: Declared, node: Node) -> Control:
    if node.items is not None:
        found = {"bounds": node}
    elif node.pairs is not None:
        found = data.problems.fields(node, f"'{head.name}'", ("bounds", "default", *fields.NOTES))
    else:
        raise Node(head.place).error(f"'{head.name}' needs bounds", f"For example: {head.name}: {{bounds: [0, 1]}}")
    bounds = fields.pair(fields.required(found, "bounds", node, f"'{head.name}'"), "'bounds'")
    lower, upper = (data.value(bound, head.loops, _FIXED) for bound in bounds)
    default = data.value(found["default"], head.loops, _FIXED) if "default" in found else None
    notes = fields.notes(found)
    return Control(head.name, head.loops, lower=lower, upper=upper, default=default, notes=notes, place=head.place)


def definition(data: Data, head: Declared, node: Node) -> Definition:
    found = _long_form(data, head, node, "value")
    if any(" " in variable for variable, _ in head.loops):
        hint = f"Name the second one, as in {head.name}[{head.strata[0]}, j in {head.strata[0]}]."
        raise Node(head.place).error("two indices of a formula have the same name", hint)
    expression = data.scope.read(found["value"], head.loops)
    return Definition(head.name, head.loops, expression=expression, notes=fields.notes(found), place=head.place)
