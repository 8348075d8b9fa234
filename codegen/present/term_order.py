"""SymPy expressions in the order in which an author writes them, as expressions of the spec's own syntax.

A product reads: number, bracketed constants, parameters and controls as declared, compartments, definitions, and last
the costates. A sum opens with a positive term where it has one.
"""

from __future__ import annotations

from collections.abc import Iterable

import sympy

from epiforge.codegen.derive.algebra import Expr, symbols_in
from epiforge.codegen.present.typeset import signed
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, apply

_CONSTANT, _STATE, _COSTATE = range(3)
_NAMES = {"Abs": "abs", "Max": "max", "Min": "min", "And": "and", "Or": "or", "Not": "not", "ceiling": "ceil"}


class Readable:
    def __init__(self, spec: Spec, costates: Iterable[Expr] = ()) -> None:
        constants = (*spec.parameters, *spec.controls, *spec.inputs)
        kinds = (_CONSTANT, constants), (_STATE, (*spec.states, *spec.definitions)), (_COSTATE, costates)
        ranked = [(kind, item.name) for kind, items in kinds for item in items]
        self._ranks = {name: (kind, k) for k, (kind, name) in enumerate(ranked)}

    def __call__(self, value: Expr) -> Expression:
        if value.is_Symbol:
            return Name(value.name)
        if value.is_Add:
            first, *others = map(self, self._ordered(value.args))
            return Apply("+", (first, *(apply("neg", rest) if minus else rest for minus, rest in map(signed, others))))
        if value.is_Mul or value.is_Number or _divides(value):
            return self._product(value)
        if value.is_Pow:
            root = value.exp == sympy.S.Half
            return apply("sqrt", self(value.base)) if root else apply("^", self(value.base), self(value.exp))
        if value.is_Relational:
            return apply(value.rel_op, self(value.lhs), self(value.rhs))
        if value.is_Piecewise:
            chosen = self(value.args[-1].expr)
            for then, condition in reversed(value.args[:-1]):
                chosen = apply("if", self(condition), self(then), chosen)
            return chosen
        if value is sympy.E:
            return apply("exp", Number(1))
        name = type(value).__name__
        operands = sorted(value.args, key=lambda x: len(symbols_in(x))) if name in ("Max", "Min") else value.args
        return Apply(_NAMES.get(name, name.lower()), tuple(map(self, operands)))

    def _rank(self, value: Expr) -> list[tuple[int, int]]:
        """Of its symbols, the last in order first. A symbol that the spec lacks, such as S_star, counts as a state."""
        ranks, last = self._ranks, (_STATE, len(self._ranks))
        found = (ranks.get(s.name) or ranks.get(s.name.partition("[")[0], last) for s in symbols_in(value))
        return sorted(found, reverse=True)

    def _kind(self, value: Expr) -> int:
        return max((kind for kind, _ in self._rank(value)), default=_CONSTANT)

    def _ordered(self, terms: Iterable[Expr]) -> list[Expr]:
        def key(term: Expr) -> tuple[object, ...]:
            prices = sum(kind == _COSTATE for kind, _ in self._rank(term))
            return (0, 2, 1)[min(prices, 2)], self._rank(term), sorted(s.name for s in symbols_in(term))

        ordered = sorted(terms, key=key)
        # An adjoint equation opens with the cost's own term, whatever its sign.
        if len({self._kind(term) == _COSTATE for term in ordered}) == 1:
            first = next((k for k, term in enumerate(ordered) if term.as_coeff_Mul()[0] > 0), 0)
            ordered.insert(0, ordered.pop(first))
        return ordered

    def _product(self, value: Expr) -> Expression:
        coefficient, parts = self._facing_forward(value)
        below = [p.base**-p.exp for p in parts if _divides(p)]
        above = [p for p in parts if not _divides(p)]
        # Brackets such as (1 - S/N), and costates, follow a fraction in compartments rather than stand on top of it.
        apart = any(self._kind(p) == _STATE for p in below) and self._kind(value) != _CONSTANT
        after = [p for p in above if apart and (self._is_price(p) or (p.is_Add and any(map(_has_divisor, p.args))))]
        numerator, denominator = (0.5, 1.0) if value == sympy.S.Half else _as_written(abs(coefficient))
        top = [self(p) for p in above if p not in after]
        top = [Number(numerator)] * (numerator != 1 or not top) + top
        bottom = [Number(denominator)] * (denominator != 1) + list(map(self, below))
        if coefficient < 0:
            top[0] = apply("neg", top[0])
        return _chained([*top, *([apply("inv", _chained(bottom))] if bottom else []), *map(self, after)])

    def _facing_forward(self, value: Expr) -> tuple[Expr, list[Expr]]:
        """The number and the factors. u - 1 is turned into 1 - u, and a difference of costates takes the sign."""
        coefficient, rest = value.as_coeff_Mul()
        parts = [] if rest == 1 else sorted(sympy.Mul.make_args(rest), key=self._place)
        for k, part in enumerate(parts):
            # Taking out common factors turns 1 + 0.2*x into 0.2*(5 + x).
            if part.is_Add and abs(coefficient) < 1 and abs(coefficient * part.as_coeff_Add()[0]) == 1:
                part = parts[k] = abs(coefficient) * part
                coefficient = sympy.sign(coefficient)
            if _is_backward(part) or (coefficient < 0 and part.is_Add and self._is_price(part)):
                coefficient, parts[k] = -coefficient, -part
        return coefficient, parts

    def _is_price(self, factor: Expr) -> bool:
        """A costate, or a difference of two."""
        terms = (term.as_coeff_Mul()[1] for term in sympy.Add.make_args(factor))
        return all(term.is_Symbol and self._kind(term) == _COSTATE for term in terms)

    def _place(self, factor: Expr) -> tuple[object, ...]:
        base, kind = factor.as_base_exp()[0], self._kind(factor)
        opens_with_one = base.is_Add and kind == _CONSTANT and base.as_coeff_Add()[0] != 0
        form = -1 if opens_with_one or base.is_number else int(not base.is_Symbol)
        return kind, form + self._is_price(factor), self._rank(factor), sorted(s.name for s in symbols_in(factor))


def _chained(parts: list[Expression]) -> Expression:
    return parts[0] if len(parts) == 1 else Apply("*", tuple(parts))


def _divides(factor: Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp < 0)


def _has_divisor(term: Expr) -> bool:
    return any(map(_divides, sympy.Mul.make_args(term)))


def _is_backward(factor: Expr) -> bool:
    return bool(factor.is_Add and (factor.as_coeff_Add()[0] < 0 or all(x.as_coeff_Mul()[0] < 0 for x in factor.args)))


def _as_written(value: Expr) -> tuple[float, float]:
    """A numerator and a denominator: halves, thirds and 1/365 stay fractions, and 9/10 is 0.9 again."""
    if value.is_Rational and value.q < 10**6 and value.p < 10**6 and (value.q == 2 or 10**12 % value.q):
        return float(value.p), float(value.q)
    return float(value), 1.0
