"""Reads claims, and writes out their groups."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

from epiforge.codegen.files.encodings import read_text
from epiforge.codegen.spec import limits
from epiforge.codegen.spec.dependence import names_reached, ordered
from epiforge.codegen.spec.expand import expand_groups
from epiforge.codegen.spec.names import is_hidden
from epiforge.codegen.spec.read import declarations, fields, yaml_tree
from epiforge.codegen.spec.read.scope import Scope
from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.records import Declared, Definition, Equation, Loops, Spec
from epiforge.codegen.spec.syntax import Apply, Expression, Name, names_in, rebuilt, walk
from epiforge.codegen.spec.values.evaluate import constant
from epiforge.errors import Problem, SpecError, unknown

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, object]
"""Claims as a mapping, or the path of a YAML file that holds them."""

THRESHOLD_KINDS = ("r0", "disease_free")
"""The kinds of claim about the disease-free state. The other kinds are about optimal control."""

# The sections that map names to formulas or to numbers, each with the kind of name that it takes.
_CLAIM_SECTIONS = {"disease_free": "compartment", "adjoint": "compartment", "control_law": "control"}
_SETTING_SECTIONS = {"parameters": "parameter", "controls": "control"}
_EQUATION_KEYS = ("r0", *_CLAIM_SECTIONS, *_SETTING_SECTIONS)
_KEYS = ("r0", *_CLAIM_SECTIONS, "definitions", *_SETTING_SECTIONS, "description", "source")


@dataclass(frozen=True)
class Claim:
    kind: str
    """One of "r0", "disease_free", "adjoint" and "control_law"."""
    target: str
    """The compartment or control; empty for R0."""
    expression: Expression

    @property
    def name(self) -> str:
        return f"{self.kind}[{self.target}]" if self.target else self.kind


@dataclass(frozen=True)
class Claims:
    spec: Spec
    """The model's spec, with its groups written out and the claims' definitions after its own."""
    claims: tuple[Claim, ...]
    fixed: Mapping[str, float]
    """The parameters and controls at which R0 and the disease-free state are claimed."""


def costate_name(compartment: str) -> str:
    return f"costate({compartment})"


def is_costate_name(name: str) -> bool:
    return name.startswith("costate(")


def read_claims(spec: Spec, source: Source) -> Claims:
    """Reads and checks the claims about a model. A SpecError lists what is wrong with them."""
    root = _root(source)
    reader = _Reader(spec)
    problems = reader.problems
    sections = problems.fields(root, "the claims", _KEYS)
    own_definitions = reader.definitions(sections.get("definitions"))
    stated = {key: reader.equations(key, node) for key, node in sections.items() if key in _EQUATION_KEYS}
    problems.stop_if_any()

    extended = replace(spec, definitions=(*spec.definitions, *own_definitions))
    by_group = {key: _for_each_group(extended, equations) for key, equations in stated.items()}
    expanded = expand_groups(extended)
    definitions = [replace(item, expression=_with_costate_names(item.expression)) for item in expanded.definitions]
    expanded = replace(expanded, definitions=tuple(definitions))

    fixed = {}
    for key in _SETTING_SECTIONS:
        for setting in by_group.pop(key, ()):
            fixed[setting.target.name] = constant(setting.expression)
    claims = []
    for kind, equations in by_group.items():
        for equation in equations:
            claim = Claim(kind, equation.target.name, _with_costate_names(equation.expression))
            claims.append(claim)
            fault = _threshold_fault(expanded, claim) if kind in THRESHOLD_KINDS else _control_fault(expanded, claim)
            if fault:
                problems.add(SpecError(Problem(fault, equation.place)))
    problems.stop_if_any()
    if not claims:
        raise root.error("there is nothing to verify", "Give any of 'r0', 'disease_free', 'adjoint' and 'control_law'.")
    return Claims(expanded, tuple(claims), fixed)


def _root(source: Source) -> Node:
    if isinstance(source, Mapping):
        return yaml_tree.from_object(source, "claims")
    if not isinstance(source, str | os.PathLike):
        raise SpecError(f"claims are a mapping or the path of a YAML file, not a {type(source).__name__}")
    if "\n" in os.fspath(source):
        raise SpecError("expected the path of the claims, not their text. Save them to a file, or pass a dict.")
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (unlike Path's, this never raises)
    return yaml_tree.from_yaml(read_text(path, limit=limits.MAX_FILE_BYTES), str(path))


def _for_each_group(spec: Spec, equations: list[Equation]) -> tuple[Equation, ...]:
    """The equations with their groups written out, as if they were the spec's own."""
    return expand_groups(replace(spec, equations=tuple(equations))).equations


def _with_costate_names(node: Expression) -> Expression:
    """The expression with each call costate(S) replaced by a plain name, which becomes one symbol."""
    if isinstance(node, Apply) and node.operator == "costate":
        return Name(costate_name(names_in(node)[0]))
    return rebuilt(node, _with_costate_names)


def _threshold_fault(spec: Spec, claim: Claim) -> str:
    """Why a claim about R0 or the disease-free state makes no sense for this model; empty if it does."""
    if not spec.infected:
        return f"'{claim.kind}' needs 'infected' in the spec"
    forbidden = {item.name for item in (*spec.cumulative, *spec.inputs)}
    stray = [name for name in names_reached(spec, [claim.expression]) if name in forbidden or is_costate_name(name)]
    return f"'{claim.kind}' cannot depend on '{min(stray)}'" if stray else ""


def _control_fault(spec: Spec, claim: Claim) -> str:
    """Why a claimed adjoint equation or control law makes no sense for this model; empty if it does."""
    used = names_reached(spec, [claim.expression])
    in_objective = names_reached(spec, [spec.running_cost, spec.terminal_cost])
    for item in spec.cumulative:
        if costate_name(item.name) in used and item.name not in in_objective:
            return f"'{item.name}' is not in the objective, so it has no costate"
    return "" if spec.has_objective else f"'{claim.kind}' needs an 'objective' in the spec"


class _Reader:
    """Reads formulas in the spec's syntax and with its names, and gathers the problems that it finds."""

    def __init__(self, spec: Spec) -> None:
        self.problems = fields.Problems()
        self.scope = Scope(dict(spec.strata), clock=spec.time.clock)
        declared: dict[str, Sequence[Declared]] = {
            "compartment": spec.compartments,
            "cumulative": spec.cumulative,
            "parameter": spec.parameters,
            "control": spec.controls,
            "input": spec.inputs,
            "definition": spec.definitions,
        }
        for kind, items in declared.items():
            for item in items:
                self.scope.declare(item.name, kind, item.strata)

    def definitions(self, node: Node | None) -> list[Definition]:
        """The claims' own definitions, each after those that it uses."""
        # All names are declared before any formula is read, so that a definition may use a later one.
        heads = []
        for key, value in self.problems.pairs(node, "'definitions'", "k_1: gamma + mu"):
            with self.problems.gathered():
                heads.append((declarations.declare(key, "definition", self.scope), value))
        found: dict[str, Definition] = {}
        for head, value in heads:
            with self.problems.gathered():
                expression = self.formula(value, head.loops)
                found[head.name] = Definition(head.name, head.loops, expression=expression, place=head.place)
        needs = {name: names_in(item.expression) for name, item in found.items()}
        return [found[name] for name in ordered(needs, found)]

    def equations(self, section: str, node: Node) -> list[Equation]:
        """The entries of a section. R0 is one equation, whose target has an empty name."""
        if section == "r0":
            return self.problems.each([node], lambda _: Equation(Name(""), (), self.formula(node, ()), node.place))
        entries = self.problems.pairs(node, f"'{section}'", "name: expression")
        return self.problems.each(entries, lambda entry: self.equation(section, *entry))

    def equation(self, section: str, key: Node, value: Node) -> Equation:
        scope = self.scope
        kind = (_CLAIM_SECTIONS | _SETTING_SECTIONS)[section]
        is_setting = section in _SETTING_SECTIONS
        written = declarations.written_name(key)
        name = scope.find(written.name)
        if name is None or scope.kinds[name] != kind:
            known = (other for other, other_kind in scope.kinds.items() if other_kind == kind and not is_hidden(other))
            raise unknown(kind, written.name, known, key.place)
        if is_setting and not written.index:
            # A setting without an index is for all groups.
            written = replace(written, index=tuple(f"j{k} in {axis}" for k, axis in enumerate(scope.axes[name])))
        bound: dict[str, str] = {}
        with fields.located(key):
            # A scope reads only a compartment as a target, so here the name poses as one.
            target = Scope(scope.strata, {name: "compartment"}, scope.axes).compartment(written, bound)
        loops = tuple(bound.items())
        expression = scope.read(value, allowed=()) if is_setting else self.formula(value, loops)
        return Equation(target, loops, expression, key.place)

    def formula(self, node: Node, loops: Loops) -> Expression:
        expression = self.scope.read(node, loops, special={"costate": 1})
        for call in walk(expression):
            if isinstance(call, Apply) and call.operator == "costate":
                (state,) = call.operands
                if not isinstance(state, Name) or self.scope.kinds.get(state.name) not in ("compartment", "cumulative"):
                    raise node.error("costate(...) takes one compartment", "For example: costate(S)", call.span)
        return expression
