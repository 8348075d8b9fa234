"""An expression as a sum of products, multiplied out only as far as it takes to separate the uses of some names."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass, replace

from epiforge.codegen.spec.indices import meaning, reindexed, summed
from epiforge.codegen.spec.records import Definition, Loops, Spec
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, Sum, apply, names_in
from epiforge.codegen.spec.unparse import unparse

# Beyond these limits an expression is left whole, so that neither the work nor the depth of recursion can explode.
_MOST_TERMS = 256
_MOST_STEPS = 20_000
_DEEPEST = 100


@dataclass(frozen=True)
class Term:
    """The product of the factors where all the conditions hold, and else 0, added up over the loops."""

    factors: tuple[Expression, ...]
    negative: bool = False
    loops: Loops = ()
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
        """Its value in one turn of its loops."""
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
        """For messages: without the marks that keep loop variables apart."""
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
    """The terms that use any of the names. What is left of the expression uses none of them.

    A difference such as 1 - u stays one factor: it is the share that is left of something, not two things.
    """
    if expression is None:
        return []
    splitter = _Splitter(spec, depending_on(spec, names))
    return [term for term in splitter.split(expression, 0) if splitter.uses(term.summand)]


class _Splitter:
    def __init__(self, spec: Spec, dependent: set[str]) -> None:
        self.spec = spec
        self.dependent = dependent
        self.steps = 0

    def uses(self, node: Expression) -> bool:
        return not self.dependent.isdisjoint(names_in(node))

    def split(self, node: Expression, depth: int) -> list[Term]:
        self.steps += 1
        whole = [Term((node,))]
        match node:
            case _ if depth > _DEEPEST or self.steps > _MOST_STEPS:
                return whole
            case Apply("neg", (operand,)):
                return [replace(term, negative=not term.negative) for term in self.split(operand, depth + 1)]
            case _ if not self.uses(node):
                return whole
            case Name(name) if isinstance(item := self.spec.declared[name], Definition):
                return whole if item in self.spec.cumulative else self.split(meaning(item, node), depth + 1)
            case Sum(body, variable, stratum):
                own = f"{variable}#{self.steps}"
                terms = self.split(reindexed(body, {variable: own}), depth + 1)
                return [replace(term, loops=((own, stratum), *term.loops)) for term in terms]
            case Apply("+", operands):
                terms = [term for operand in operands for term in self.split(operand, depth + 1)]
                return whole if depth and self._is_remainder(terms) else terms
            case Apply("*", operands):
                return self._multiplied([self.split(operand, depth + 1) for operand in operands]) or whole
            case Apply("if", (condition, then, otherwise)) if not self.uses(condition):
                return [
                    replace(term, conditions=(*term.conditions, holds))
                    for holds, branch in ((condition, then), (apply("not", condition), otherwise))
                    for term in self.split(branch, depth + 1)
                ]
        return whole

    def _is_remainder(self, terms: list[Term]) -> bool:
        """Whether the names only take away from something that does not use them."""
        using = [term for term in terms if self.uses(term.summand)]
        return len(using) < len(terms) and all(term.negative for term in using)

    @staticmethod
    def _multiplied(factors: list[list[Term]]) -> list[Term]:
        """Empty if there would be too many."""
        terms = factors[0]
        for factor in factors[1:]:
            if min(len(terms), len(factor)) > 1 and len(terms) * len(factor) > _MOST_TERMS:
                return []
            terms = [left * right for left, right in itertools.product(terms, factor)]
        return terms
