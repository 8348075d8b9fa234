"""Resolves the names and indices of parsed expressions against what the spec declares."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from epiforge.codegen.spec import limits
from epiforge.codegen.spec.dates import Clock, Role
from epiforge.codegen.spec.names import normal, spelled
from epiforge.codegen.spec.parser import BadExpression
from epiforge.codegen.spec.read.fields import located, parsed
from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.records import Loops
from epiforge.codegen.spec.syntax import (
    FUNCTIONS,
    LOGIC,
    TIME,
    Apply,
    Expression,
    Index,
    Name,
    Number,
    Span,
    Sum,
    children,
    is_condition,
    walk,
)
from epiforge.codegen.spec.values.evaluate import constant
from epiforge.errors import SpecError, listed, suggestion

EVERYTHING = ("compartment", "cumulative", "parameter", "control", "input", "definition", "time")
BINDING = re.compile(r"([^\W\d]\w*)\s+in\s+(\w+)")
"""An index that names a second variable for a stratum, as in 'S[j in age]'."""
_ALIASES = {"ln": "log"}


@dataclass
class Scope:
    strata: dict[str, tuple[str, ...]]
    kinds: dict[str, str] = field(default_factory=dict)
    axes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    nodes: int = 0
    clock: Clock = field(default_factory=Clock)

    def declare(self, name: str, kind: str, axes: tuple[str, ...] = ()) -> None:
        self.kinds[name], self.axes[name] = kind, axes

    def size(self, strata: Collection[str]) -> int:
        return math.prod(len(self.strata[stratum]) for stratum in strata)

    def parsed(self, node: Node, role: Role = "any") -> Expression:
        return parsed(node, self.clock.times_in(node, role))

    def read(
        self,
        node: Node,
        loops: Loops = (),
        allowed: Collection[str] = EVERYTHING,
        *,
        condition: bool = False,
        special: Mapping[str, int] | None = None,
        tree: Expression | None = None,
        role: Role = "any",
    ) -> Expression:
        """The node's expression, resolved. `special` names further functions, with their numbers of arguments."""
        tree = self.parsed(node, role) if tree is None else tree
        self.nodes += sum(1 for _ in walk(tree))
        if self.nodes > limits.EXPRESSION_NODES:
            raise node.error(f"the spec's expressions have more than the limit of {limits.EXPRESSION_NODES:,} terms")
        resolver = _Resolver(self, allowed, {**FUNCTIONS, **(special or {})})
        resolved = resolver.visit(tree, dict(loops), condition)
        if resolver.faults:
            errors = [node.error(fault.message, fault.hint, fault.span) for fault in resolver.faults]
            raise SpecError(*(error.problems[0] for error in errors))
        with located(node):
            return _with_constants_checked(resolved)[0]

    def find(self, name: str) -> str | None:
        """The declared name that is meant: β finds beta, and beta finds β, unless both are declared."""
        if name in self.kinds:
            return name
        same = [known for known in self.kinds if spelled(known) == spelled(name)]
        return same[0] if len(same) == 1 else None

    def compartment(self, written: Name, bound: dict[str, str]) -> Name:
        """A compartment on the left of a flow or an equation. Its loop variables are added to `bound`."""
        name = self.find(written.name)
        if name is None or self.kinds[name] != "compartment":
            known = [known for known, kind in self.kinds.items() if kind == "compartment"]
            hint = suggestion(written.name, known) if name is None else f"It is declared as a {self.kinds[name]}."
            message = f"unknown compartment '{written.name}'"
            raise BadExpression(message, written.span, f"{hint} Compartments: {listed(known)}.".strip())
        index = []
        for word in map(str, written.index):
            binding = BINDING.fullmatch(word)
            variable, stratum = (normal(binding[1]), normal(binding[2])) if binding else (normal(word), normal(word))
            if stratum in self.strata:
                bound.setdefault(variable, stratum)
            index.append(variable if stratum in self.strata else word)
        return self.indexed(Name(name, tuple(index), written.span), bound)

    def indexed(self, written: Name, bound: Mapping[str, str]) -> Name:
        axes = self.axes[written.name]
        if len(written.index) != len(axes):
            shape = f"is declared as {written.name}[{', '.join(axes)}]" if axes else "has no groups"
            hint = "Give an index for each stratum, or add the groups up with sum(... for j in ...)." if axes else ""
            raise BadExpression(f"'{written.name}' {shape}", written.span, hint)
        pairs = zip(written.index, axes, strict=True)
        return replace(written, index=tuple(self._index(str(i), axis, bound, written.span) for i, axis in pairs))

    def _index(self, word: str, stratum: str, bound: Mapping[str, str], span: Span) -> Index:
        groups = self.strata[stratum]
        variable = normal(word)
        if variable in bound:
            if word in groups:
                raise BadExpression(f"'{word}' is both an index and a group of {stratum}", span, "Rename the index.")
            if bound[variable] != stratum:
                raise BadExpression(f"'{word}' runs over {bound[variable]}, but this index is of {stratum}", span)
            return variable
        if word in groups:
            return groups.index(word)
        if variable == stratum:
            hint = f"Add the groups up with sum(... for {word} in {word}), or put [{word}] on the left."
            raise BadExpression(f"nothing here runs over '{word}'", span, hint)
        hint = suggestion(word, groups) or f"Groups: {listed(groups)}. A new index is written '{word} in {stratum}'."
        raise BadExpression(f"'{word}' is not a group of {stratum}", span, hint)


class _Resolver:
    def __init__(self, scope: Scope, allowed: Collection[str], functions: Mapping[str, int | None]) -> None:
        self.scope, self.allowed, self.functions = scope, allowed, functions
        self.faults: list[BadExpression] = []
        self.terms = 1

    def visit(self, node: Expression, bound: dict[str, str], condition: bool = False) -> Expression:
        try:
            if is_condition(node) != condition:
                span = getattr(node, "span", (0, 1))
                if condition:
                    raise BadExpression("expected a condition", span, "For example: I > 100")
                raise BadExpression("a condition is not a number", span, "Write: 1 if condition else 0")
            if isinstance(node, Name):
                return self.name(node, bound)
            if isinstance(node, Sum):
                return self.sum(node, bound)
            return self.apply(node, bound) if isinstance(node, Apply) else node
        except BadExpression as fault:
            self.faults += [fault] if len(self.faults) < 10 else []
            return node

    def name(self, node: Name, bound: dict[str, str]) -> Expression:
        scope = self.scope
        name = scope.find(node.name)
        if name is None and spelled(node.name) == "pi" and not node.index:
            return Apply("pi", ())
        if name is None and (node.name != TIME or node.index):
            hint = "An index can stand only inside [...]." if node.name in bound else ""
            hint = hint or ("Write e^x as exp(x)." if node.name == "e" else "")
            hint = hint or suggestion(node.name, scope.kinds) or "Declare it, for example under 'parameters'."
            raise BadExpression(f"unknown name '{node.name}'", node.span, hint)
        kind = scope.kinds[name] if name else "time"
        if kind not in self.allowed:
            usable = " and ".join(f"{kind}s" for kind in self.allowed)
            hint = f"Only numbers and {usable} can." if usable else "Only numbers can."
            raise BadExpression(f"the {kind} '{node.name}' cannot be used here", node.span, hint)
        if name is None:
            return node
        axes = scope.axes[name]
        # A bare compartment is its total, except under a loop, where a forgotten index is far more likely.
        if axes and not node.index and not bound and kind in ("compartment", "cumulative"):
            total: Expression = Name(name, tuple(f"j{k}" for k in range(len(axes))), node.span)
            for k, stratum in enumerate(axes):
                total = Sum(total, f"j{k}", stratum)
            return total
        return scope.indexed(replace(node, name=name), bound)

    def sum(self, node: Sum, bound: dict[str, str]) -> Expression:
        if node.stratum not in self.scope.strata:
            raise BadExpression(f"unknown stratum '{node.stratum}'", node.span, f"Strata: {listed(self.scope.strata)}.")
        outer = self.terms
        self.terms = max(outer, self.scope.size(list(bound.values()))) * len(self.scope.strata[node.stratum])
        try:
            if self.terms > limits.ENTRIES:
                raise BadExpression(f"this sum has more than the limit of {limits.ENTRIES:,} terms in all", node.span)
            return replace(node, body=self.visit(node.body, {**bound, node.variable: node.stratum}))
        finally:
            self.terms = outer

    def apply(self, node: Apply, bound: dict[str, str]) -> Expression:
        operator = self.function(node) if node.operator.endswith("(") else node.operator
        conditions = len(node.operands) if operator in LOGIC else operator == "if"
        operands = tuple(self.visit(operand, bound, k < conditions) for k, operand in enumerate(node.operands))
        return Apply(operator, operands, node.span)

    def function(self, call: Apply) -> str:
        name = _ALIASES.get(call.operator[:-1], call.operator[:-1])
        if name not in self.functions:
            hint = f"{suggestion(name, self.functions)} Functions: {listed(self.functions)}.".strip()
            if name in self.scope.kinds:
                hint = f"Write a product as {name}*(...), and a value that varies in time as plain {name}."
            elif name == "sum":
                hint = "A sum is written sum(x[j] for j in stratum)."
            raise BadExpression(f"unknown function '{name}'", call.span, hint)
        count = self.functions[name]
        if len(call.operands) != count if count else len(call.operands) < 2:
            wanted = {None: "two or more arguments", 1: "one argument", 2: "two arguments"}[count]
            raise BadExpression(f"'{name}' takes {wanted}", call.span)
        return name


def _with_constants_checked(node: Expression) -> tuple[Expression, bool, float]:
    """The node, whether it is a constant, and the largest power to which it raises a name.

    Exact arithmetic on 9^9^9 would never end, so constants are vetted in floating point before SymPy sees them.
    """
    if isinstance(node, Number | Name):
        return node, isinstance(node, Number), 1
    parts = [_with_constants_checked(child) for child in children(node)]
    operands, power = tuple(part[0] for part in parts), max((part[2] for part in parts), default=1)
    if isinstance(node, Sum):
        return replace(node, body=operands[0]), False, power
    node = replace(node, operands=operands)
    if all(part[1] for part in parts) and (node.operator in FUNCTIONS or not node.operator.isalpha() or _plain(node)):
        value = constant(node)
        if not math.isfinite(value):
            cause = "is undefined" if math.isnan(value) else "is infinite or too large"
            raise BadExpression(f"this value {cause}", node.span, "Look for a division by zero or a tower of powers.")
        return (Number(value) if node.operator == "^" else node), True, 1
    if node.operator == "^" and parts[1][1]:
        power *= max(abs(constant(operands[1])), 1)
        if power > limits.EXPONENT:
            raise BadExpression(f"the exponent is above the limit of {limits.EXPONENT}", node.span)
    return node, False, power


def _plain(node: Apply) -> bool:
    return node.operator in ("neg", "inv", "pi", "if", *LOGIC)
