"""Writes one expression as Python text.

Takes a SymPy expression over references. Gives text with only the brackets that it needs, and notes the primitives
that the text calls. For example, Maximum(S, 0)*beta/(N*k) becomes `beta * maximum(S, 0.0) / (N * k)`.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable

import sympy

from epiforge.codegen.derive import algebra
from epiforge.codegen.derive.algebra import Expr

# Python compiles a + b + c + ... as a tree that is as deep as the chain is long, and it limits that depth.
_MAX_CHAIN = 40

_PRIMITIVE_OF: dict[type, str] = {
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.sin: "sin",
    sympy.cos: "cos",
    sympy.tan: "tan",
    sympy.tanh: "tanh",
    sympy.Abs: "absolute",
    sympy.Pow: "power",
    algebra.Positive: "positive",
    algebra.NonNegative: "non_negative",
    algebra.Floor: "floor",
    algebra.Select: "select",
    algebra.Maximum: "maximum",
    algebra.Minimum: "minimum",
    algebra.Absolute: "absolute",
    algebra.Power: "power",
}


class _Precedence(enum.IntEnum):
    """How tightly a piece of text holds together."""

    SUM = 0
    PRODUCT = 1
    POWER = 2
    ATOM = 3


class Printer:
    def __init__(self, reference_text: Callable[[Expr], str]) -> None:
        self.reference_text = reference_text
        self.primitives: set[str] = set()
        """The primitives that the text so far has used."""

    def text(self, value: Expr, context: _Precedence = _Precedence.SUM) -> str:
        """The value as text, in brackets if it holds together less tightly than its context needs."""
        text, precedence = self._unbracketed(value)
        return f"({text})" if precedence < context else text

    def call(self, primitive: str, *arguments: object) -> str:
        """A call of a primitive. A primitive without arguments is a constant, such as pi."""
        self.primitives.add(primitive)
        return f"{primitive}({', '.join(map(str, arguments))})" if arguments else primitive

    def _unbracketed(self, value: Expr) -> tuple[str, _Precedence]:
        if value.is_Symbol:
            return self.reference_text(value), _Precedence.ATOM
        if value.is_Rational or value is sympy.E:
            size = abs(float(value))
            text = repr(size) if math.isfinite(size) else self.call("inf")
            return (f"-{text}", _Precedence.SUM) if value < 0 else (text, _Precedence.ATOM)
        if value is sympy.pi:
            return self.call("pi"), _Precedence.ATOM
        if value.is_Add:
            return self._sum(value), _Precedence.SUM
        if value.is_Mul and value.could_extract_minus_sign():
            return f"-{self.text(-value, _Precedence.PRODUCT)}", _Precedence.SUM
        if value.is_Mul or _is_divisor(value):
            return self._product(value), _Precedence.PRODUCT
        if value.is_Pow and value.exp.is_Integer:
            return f"{self.text(value.base, _Precedence.ATOM)}**{value.exp}", _Precedence.POWER
        if value.is_Pow and value.exp == sympy.S.Half:
            return self.call("sqrt", self.text(value.base)), _Precedence.ATOM
        # A condition is the number 0 or 1, so logic is arithmetic.
        if isinstance(value, algebra.All):
            conditions = [self.text(operand, _Precedence.POWER) for operand in value.args]
            return _chain(" * ", conditions), _Precedence.PRODUCT
        if isinstance(value, algebra.Not):
            return f"1.0 - {self.text(value.args[0], _Precedence.PRODUCT)}", _Precedence.SUM
        return self.call(_PRIMITIVE_OF[value.func], *map(self.text, value.args)), _Precedence.ATOM

    def _sum(self, value: Expr) -> str:
        added = []
        subtracted = []
        for term in value.args:
            if term.could_extract_minus_sign():
                subtracted.append(self.text(-term, _Precedence.PRODUCT))
            else:
                added.append(self.text(term, _Precedence.PRODUCT))
        if len(subtracted) > _MAX_CHAIN:
            subtracted = [f"({_chain(' + ', subtracted)})"]
        if not added:
            return f"-{' - '.join(subtracted)}"
        return " - ".join([_chain(" + ", added), *subtracted])

    def _product(self, value: Expr) -> str:
        factors = []
        divisors = []
        for factor in sympy.Mul.make_args(value):
            if _is_divisor(factor):
                divisors.append(self.text(factor.base**-factor.exp, _Precedence.POWER))
            else:
                factors.append(self.text(factor, _Precedence.POWER))
        numerator = _chain(" * ", factors) or "1.0"
        if not divisors:
            return numerator
        denominator = divisors[0] if len(divisors) == 1 else f"({_chain(' * ', divisors)})"
        return f"{numerator} / {denominator}"


def _is_divisor(factor: Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp < 0)


def _chain(operator: str, operands: list[str]) -> str:
    """The operands joined by the operator. A long chain is bracketed in runs, which keeps its tree shallow."""
    while len(operands) > _MAX_CHAIN:
        starts = range(0, len(operands), _MAX_CHAIN)
        operands = [f"({operator.join(operands[k : k + _MAX_CHAIN])})" for k in starts]
    return operator.join(operands)
