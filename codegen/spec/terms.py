"""An expression as a sum of products, multiplied out only as far as it takes to separate the uses of some names."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass, replace

from epiforge.codegen.spec.indices import inline_definition, reindexed, summed
from epiforge.codegen.spec.records import Definition, Loops, Spec
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, Sum, apply, names_in
from epiforge.codegen.spec.unparse import unparse

# Beyond these limits an expression is left whole, so that neither the work nor the depth of recursion can explode.
_MAX_TERMS = 256
_MAX_STEPS = 20_000
_MAX_DEPTH = 100


@dataclass(frozen=True)
class Term:
    """The product of the factors where all the conditions hold, and else 0, added up over the loops."""

    factors: tuple[Expression, ...]
    negative: bool = False
    """Whether the product is subtracted."""
    loops: Loops = ()
    """The sums that the term stood in. Each variable is marked, as in 'j#12', so that no two have the same name."""
    conditions: tuple[Expression, ...] = ()

    def __mul__(self, other: Term) -> Term:
        return Term(
            self.factors + other.factors,
            self.negative != other.negative,
            self.loops + other.loops,
            self.conditions + other.conditions,
        )

    @property
    def summand(self) -> Expression:
        """The term's value in one turn of its loops."""
        value: Expression = apply("*", *self.factors)
        if self.negative:
            value = apply("neg", value)
        for condition in self.conditions:
            value = apply("if", condition, value, Number(0))
        return value

    @property
    def total(self) -> Expression:
        return summed(self.summand, self.loops)

    def text(self, spec: Spec) -> str:
        """The summand as text for a message, without the marks on its loop variables."""
        product = replace(self, negative=False).summand
        sign = "-" if self.negative else ""
        return sign + re.sub(r"#\d*", "", unparse(spec, product))


def depending_on(spec: Spec, names: Collection[str]) -> set[str]:
    """The names, and the definitions that use any of them."""
    found = set(names)
    for item in spec.definitions:
        if not found.isdisjoint(names_in(item.expression)):
            found.add(item.name)
    return found


def terms_using(spec: Spec, expression: Expression | None, names: Collection[str]) -> list[Term]:
    """The terms of the expression that use any of the names. The rest of the expression uses none of them.

    A difference such as 1 - u stays one factor: it is the share that is left of something, not two things.
    """
    if expression is None:
        return []
    splitter = _Splitter(spec, depending_on(spec, names))
    return [term for term in splitter.split(expression, 0) if splitter.is_dependent(term.summand)]


class _Splitter:
    """Splits expressions into terms. It multiplies out only the parts that use one of the `dependent` names."""

    def __init__(self, spec: Spec, dependent: set[str]) -> None:
        self.spec = spec
        self.dependent = dependent
        self.steps = 0

    def is_dependent(self, node: Expression) -> bool:
        return not self.dependent.isdisjoint(names_in(node))

    def split(self, node: Expression, depth: int) -> list[Term]:
        """Terms whose totals add up to the expression."""
        self.steps += 1
        unsplit = [Term((node,))]
        if depth > _MAX_DEPTH or self.steps > _MAX_STEPS:
            return unsplit
        if isinstance(node, Apply) and node.operator == "neg":
            terms = self.split(node.operands[0], depth + 1)
            return [replace(term, negative=not term.negative) for term in terms]
        if not self.is_dependent(node):
            return unsplit
        match node:
            case Name(name):
                item = self.spec.declared[name]
                if isinstance(item, Definition) and item not in self.spec.cumulative:
                    return self.split(inline_definition(item, node), depth + 1)
            case Sum(body, variable, stratum):
                marked = f"{variable}#{self.steps}"
                terms = self.split(reindexed(body, {variable: marked}), depth + 1)
                return [replace(term, loops=((marked, stratum), *term.loops)) for term in terms]
            case Apply("+", operands):
                terms = [term for operand in operands for term in self.split(operand, depth + 1)]
                if depth == 0 or not self._is_remainder(terms):
                    return terms
            case Apply("*", operands):
                factors = [self.split(operand, depth + 1) for operand in operands]
                return _multiply_out(factors) or unsplit
            case Apply("if", (condition, then, otherwise)) if not self.is_dependent(condition):
                if_true = _under_condition(self.split(then, depth + 1), condition)
                if_false = _under_condition(self.split(otherwise, depth + 1), apply("not", condition))
                return if_true + if_false
        return unsplit

    def _is_remainder(self, terms: list[Term]) -> bool:
        """Whether the sum is like 1 - u: all its dependent terms are subtracted, and it has some other term."""
        dependent = [term for term in terms if self.is_dependent(term.summand)]
        return len(dependent) < len(terms) and all(term.negative for term in dependent)


def _under_condition(terms: list[Term], condition: Expression) -> list[Term]:
    return [replace(term, conditions=(*term.conditions, condition)) for term in terms]


def _multiply_out(factors: list[list[Term]]) -> list[Term]:
    """The terms of a product of sums. Empty if there would be too many."""
    terms = factors[0]
    for factor in factors[1:]:
        if min(len(terms), len(factor)) > 1 and len(terms) * len(factor) > _MAX_TERMS:
            return []
        terms = [left * right for left, right in itertools.product(terms, factor)]
    return terms
