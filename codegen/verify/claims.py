"""Reads claims, and writes out their groups."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

from epiforge.codegen.files.encodings import read_text
from epiforge.codegen.spec import limits
from epiforge.codegen.spec.dependence import ordered, reached
from epiforge.codegen.spec.expand import expand_groups
from epiforge.codegen.spec.read import declarations, fields
from epiforge.codegen.spec.read import yaml_tree as tree
from epiforge.codegen.spec.read.scope import Scope
from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.records import Definition, Equation, Loops, Spec
from epiforge.codegen.spec.syntax import Apply, Expression, Name, names_in, rebuilt, walk
from epiforge.codegen.spec.values.evaluate import constant
from epiforge.errors import Problem, SpecError, unknown

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, object]

THRESHOLD = ("r0", "disease_free")
_KEYED_BY = {"disease_free": "compartment", "adjoint": "compartment", "control_law": "control"}
_SETTINGS = {"parameters": "parameter", "controls": "control"}


@dataclass(frozen=True)
class Claim:
    kind: str
    target: str
    """The compartment or control; empty for R0."""
    expression: Expression

    @property
    def name(self) -> str:
        return f"{self.kind}[{self.target}]" if self.target else self.kind


@dataclass(frozen=True)
class Claims:
    spec: Spec
    """The model's, with its groups written out and the claims' definitions after its own."""
    claims: tuple[Claim, ...]
    fixed: Mapping[str, float]
    """The parameters and controls at which R0 and the disease-free state are claimed."""


def costate_name(compartment: str) -> str:
    return f"costate({compartment})"


def read_claims(spec: Spec, source: Source) -> Claims:
    root, reader = _root(source), _Reader(spec)
    problems = reader.problems
    found = problems.fields(root, "the claims", ("r0", *_KEYED_BY, "definitions", *_SETTINGS, "description", "source"))
    whole = replace(spec, definitions=(*spec.definitions, *reader.definitions(found.get("definitions"))))
    stated = {key: reader.equations(key, node) for key, node in found.items() if key in ("r0", *_KEYED_BY, *_SETTINGS)}
    problems.stop_if_any()
    written = {key: _written_out(whole, equations) for key, equations in stated.items()}
    whole = expand_groups(whole)
    whole = replace(whole, definitions=tuple(replace(d, expression=_priced(d.expression)) for d in whole.definitions))
    fixed = {e.target.name: constant(e.expression) for key in _SETTINGS for e in written.pop(key, ())}
    claims = []
    for kind, equations in written.items():
        for equation in equations:
            claims.append(Claim(kind, equation.target.name, _priced(equation.expression)))
            if fault := _fault(whole, claims[-1]):
                problems.add(SpecError(Problem(fault, equation.place)))
    problems.stop_if_any()
    if not claims:
        raise root.error("there is nothing to verify", "Give any of 'r0', 'disease_free', 'adjoint' and 'control_law'.")
    return Claims(whole, tuple(claims), fixed)


def _root(source: Source) -> Node:
    if isinstance(source, Mapping):
        return tree.from_object(source, "claims")
    if not isinstance(source, str | os.PathLike):
        raise SpecError(f"claims are a mapping or the path of a YAML file, not a {type(source).__name__}")
    if "\n" in os.fspath(source):
        raise SpecError("expected the path of the claims, not their text. Save them to a file, or pass a dict.")
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (unlike Path's, this never raises)
    return tree.from_yaml(read_text(path, limit=limits.FILE_BYTES), str(path))


def _written_out(spec: Spec, equations: list[Equation]) -> tuple[Equation, ...]:
    return expand_groups(replace(spec, equations=tuple(equations))).equations


def _is_costate(node: Expression) -> bool:
    return isinstance(node, Apply) and node.operator == "costate"


def _priced(node: Expression) -> Expression:
    if isinstance(node, Apply) and _is_costate(node):
        return Name(costate_name(names_in(node)[0]))
    return rebuilt(node, _priced)


def _fault(spec: Spec, claim: Claim) -> str:
    used = reached(spec, [claim.expression])
    if claim.kind not in THRESHOLD:
        priced = reached(spec, [spec.running_cost, spec.terminal_cost])
        if stray := [c.name for c in spec.cumulative if costate_name(c.name) in used and c.name not in priced]:
            return f"'{stray[0]}' is not in the objective, so it has no costate"
        return "" if spec.has_objective else f"'{claim.kind}' needs an 'objective' in the spec"
    if not spec.infected:
        return f"'{claim.kind}' needs 'infected' in the spec"
    others = {item.name for item in (*spec.cumulative, *spec.inputs)}
    stray = sorted(name for name in used if name in others or name.startswith("costate("))
    return f"'{claim.kind}' cannot depend on '{stray[0]}'" if stray else ""


class _Reader:
    def __init__(self, spec: Spec) -> None:
        self.spec, self.problems, self.scope = spec, fields.Problems(), Scope(dict(spec.strata), clock=spec.time.clock)
        kinds = {"compartment": spec.compartments, "cumulative": spec.cumulative, "parameter": spec.parameters}
        for kind, items in (kinds | {"control": spec.controls, "input": spec.inputs}).items():
            for item in items:
                self.scope.declare(item.name, kind, item.strata)
        for defined in spec.definitions:
            self.scope.declare(defined.name, "definition", defined.strata)

    def definitions(self, node: Node | None) -> list[Definition]:
        problems = self.problems
        entries = problems.pairs(node, "'definitions'", "k_1: gamma + mu")
        heads = problems.each(entries, lambda e: (declarations.declare(e[0], "definition", self.scope), e[1]))
        found: dict[str, Definition] = {}
        for head, value in heads:
            with problems.gathered():
                expression = self.formula(value, head.loops)
                found[head.name] = Definition(head.name, head.loops, expression=expression, place=head.place)
        return [found[name] for name in ordered({name: names_in(d.expression) for name, d in found.items()}, found)]

    def equations(self, section: str, node: Node) -> list[Equation]:
        if section == "r0":
            return self.problems.each([node], lambda _: Equation(Name(""), (), self.formula(node, ()), node.place))
        entries = self.problems.pairs(node, f"'{section}'", "name: expression")
        return self.problems.each(entries, lambda entry: self.equation(section, *entry))

    def equation(self, section: str, key: Node, value: Node) -> Equation:
        scope, kind = self.scope, (_KEYED_BY | _SETTINGS)[section]
        written = declarations.written_name(key)
        name = scope.find(written.name)
        if name is None or scope.kinds[name] != kind:
            known = (known for known, its in scope.kinds.items() if its == kind and "#" not in known)
            raise unknown(kind, written.name, known, key.place)
        if section in _SETTINGS and not written.index:
            written = replace(written, index=tuple(f"j{k} in {axis}" for k, axis in enumerate(scope.axes[name])))
        bound: dict[str, str] = {}
        with fields.located(key):
            target = Scope(scope.strata, {name: "compartment"}, scope.axes).compartment(written, bound)
        loops = tuple(bound.items())
        expression = scope.read(value, allowed=()) if section in _SETTINGS else self.formula(value, loops)
        return Equation(target, loops, expression, key.place)

    def formula(self, node: Node, loops: Loops) -> Expression:
        expression = self.scope.read(node, loops, special={"costate": 1})
        for call in (part for part in walk(expression) if isinstance(part, Apply) and _is_costate(part)):
            (state,) = call.operands
            if not isinstance(state, Name) or self.scope.kinds.get(state.name) not in ("compartment", "cumulative"):
                raise node.error("costate(...) takes one compartment", "For example: costate(S)", call.span)
        return expression
