"""Formulas at the disease-free state: R0's elasticities, the characteristic polynomial, and the Lyapunov function."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import sympy
from sympy import S

from epiforge.codegen.derive.algebra import Expr, conventional, is_undefined, partial, symbols_in
from epiforge.codegen.derive.budget import TooLarge, blocks, determinant, factored, size
from epiforge.codegen.derive.equations import to_sympy
from epiforge.codegen.derive.mathematics import Mathematics
from epiforge.codegen.derive.threshold import ClosedForm, next_generation, time_spent
from epiforge.codegen.spec.records import Spec

_HIGHEST_DEGREE = 5


@dataclass(frozen=True)
class Factor:
    """x^n + a_1 x^(n-1) + ... + a_n, from a diagonal block of the Jacobian.

    Its roots all have negative real parts exactly if all the `conditions`, which are in terms of the a_k, hold.
    """

    compartments: tuple[str, ...]
    coefficients: tuple[Expr, ...]
    conditions: tuple[Expr, ...]


class Formulas:
    """`values` has every parameter, initial value and constant control. A formula is given only if it holds there."""

    def __init__(self, spec: Spec, values: Mapping[str, float]) -> None:
        self.symbolic = Mathematics(spec)
        self.closed: ClosedForm = self.symbolic._closed
        self.numbers = {sympy.Symbol(name): sympy.Rational(value) for name, value in values.items()}

    def _holds(self, guards: Sequence[Expr]) -> bool:
        closed = self.closed
        written = (guard.xreplace(closed.starred).xreplace(closed.totals).xreplace(self.numbers) for guard in guards)
        return all(not is_undefined(guard) and conventional(guard) in (1, S.true) for guard in written)

    def _shown(self, expression: Expr) -> Expr:
        with suppress(TooLarge):
            expression = min(factored(expression), expression, key=size)
        return self.symbolic._at_threshold(expression)

    def elasticities(self) -> dict[str, Expr] | None:
        closed, spec, system = self.closed, self.symbolic._spec, self.symbolic._system
        if closed.r0 is None or not self._holds(closed.state_guards + closed.r0_guards):
            return None
        parameters = [item for item in spec.parameters if not item.hidden]
        written = {sympy.Symbol(item.name): item.value for item in parameters}
        written |= {sympy.Symbol(item.name): item.value for item in spec.compartments}
        written |= {sympy.Symbol(item.name): item.default for item in spec.controls if item.default is not None}
        rules = {name: system.written_out(to_sympy(value)) for name, value in written.items()}  # type: ignore[arg-type]
        rules |= closed.totals | closed.starred
        rules |= {x: rules[x].xreplace(self._ends(rules)) for x in closed.totals}
        symbols = (sympy.Symbol(item.name) for item in parameters)
        return {p.name: self._elasticity(closed.r0, p, _Chain(rules, p)) for p in symbols}

    def _ends(self, rules: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
        """Initial values as their formulas, because in a result a compartment's name would mean its current value."""
        return {x: rules[x] for x in map(sympy.Symbol, self.symbolic._system.compartments)}

    def _elasticity(self, expression: Expr, p: Expr, chain: _Chain) -> Expr:
        """That of a product is the sum of its factors', which keeps the formula as short as one written by hand."""
        if expression.is_Mul:
            return sympy.Add(*(self._elasticity(factor, p, chain) for factor in expression.args))
        if expression.is_Pow and expression.exp.is_Rational:
            return expression.exp * self._elasticity(expression.base, p, chain)
        slope = chain.slope(expression)
        return S.Zero if slope == 0 else self._shown(p * slope / expression)

    def lyapunov(self, anchor: str) -> Expr | None:
        """c . y, where c (V - F / R0) = 0 and the compartment `anchor` has weight 1. R0 stays a symbol."""
        closed, spec = self.closed, self.symbolic._spec
        if closed.disease_free is None or not self._holds(closed.state_guards):
            return None
        r0, count = sympy.Symbol("R0_" if "R0" in spec.declared else "R0"), range(len(spec.infected))
        k = spec.infected.index(anchor)
        try:
            F, V = next_generation(self.symbolic._system, closed)
            rows = [[sympy.Integer(j == k) if i == k else V[j][i] - F[j][i] / r0 for j in count] for i in count]
            weights = time_spent(rows, k, [])
        except TooLarge:
            return None
        return sympy.Add(*(self._shown(c) * sympy.Symbol(y) for c, y in zip(weights, spec.infected, strict=True)))

    def characteristic(self, conserved: Sequence[Mapping[str, float]]) -> list[Factor] | None:
        """Each of the `conserved` totals removes a compartment: its first uninfected one."""
        closed, system = self.closed, self.symbolic._system
        if closed.disease_free is None or not self._holds(closed.state_guards):
            return None
        state = {sympy.Symbol(name): value for name, value in closed.disease_free.items()}
        state |= {sympy.Symbol(star.name.removesuffix("_star")): star for star in closed.starred}
        order = sorted(system.compartments, key=lambda name: name in system.spec.infected)
        pivots = {next(name for name in order if name in weights): weights for weights in conserved}
        if any(weight != round(weight) for weights in conserved for weight in weights.values()):
            return None
        kept = [name for name in system.compartments if name not in pivots]

        def entry(row: str, column: str) -> Expr:
            rate = system.written_out(system.rhs[row]).xreplace(closed.idle)
            moved = {column: 1} | {pivot: -round(weights.get(column, 0)) for pivot, weights in pivots.items()}
            return factored(sympy.Add(*(w * partial(rate, sympy.Symbol(x)) for x, w in moved.items())).xreplace(state))

        try:
            matrix = [[-entry(row, column) for column in kept] for row in kept]
            return [self._factor(matrix, block, kept) for block in blocks(matrix)]
        except TooLarge:
            return None

    def _factor(self, matrix: list[list[Expr]], block: list[int], names: list[str]) -> Factor:
        """a_k is the sum of the principal minors of order k of minus the Jacobian."""
        if len(block) > _HIGHEST_DEGREE:
            raise TooLarge
        coefficients = []
        for order in range(1, len(block) + 1):
            minors = ([[matrix[i][j] for j in rows] for i in rows] for rows in itertools.combinations(block, order))
            coefficients.append(self._shown(sympy.Add(*map(determinant, minors))))
        return Factor(tuple(names[k] for k in block), tuple(coefficients), hurwitz_conditions(len(block)))


def hurwitz_conditions(degree: int) -> tuple[Expr, ...]:
    """In Liénard and Chipart's form: the coefficients, and every second Hurwitz minor, are positive."""
    a = {0: S.One} | {k: sympy.Symbol(f"a_{k}") for k in range(1, degree + 1)}
    minors = (
        determinant([[a.get(2 * j - i + 1, S.Zero) for j in range(order)] for i in range(order)])
        for order in range(degree - 1, 1, -2)
    )
    return tuple(sympy.Gt(value, 0) for value in (*list(a.values())[1:], *map(sympy.expand, minors)))


class _Chain:
    """Total derivatives by one parameter, through the names that are defined from it."""

    def __init__(self, rules: Mapping[Expr, Expr], parameter: Expr) -> None:
        self.rules, self.slopes = rules, {parameter: S.One}

    def slope(self, expression: Expr) -> Expr:
        for symbol in symbols_in(expression):
            if symbol not in self.slopes:
                self.slopes[symbol] = self.slope(self.rules.get(symbol, S.Zero))
        return sympy.Add(
            *(partial(expression, s) * self.slopes[s] for s in symbols_in(expression) if self.slopes[s] != 0)
        )
