"""Pontryagin's conditions as an author writes them, with H = L + costates . f minimised."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import sympy

from epiforge.codegen.derive.algebra import KINKS, Expr, Maximum, Minimum, Positive, Select, symbols_in
from epiforge.codegen.derive.budget import TooLarge, size, vanishes
from epiforge.codegen.derive.equations import System, to_sympy
from epiforge.codegen.spec.dependence import reached
from epiforge.codegen.spec.names import spelled
from epiforge.codegen.spec.records import Value

_PREFIXES = ("lambda", "psi", "xi", "zeta", "costate")


class Pontryagin:
    def __init__(self, system: System, naming: Callable[[str], str] | None = None) -> None:
        self.system, spec = system, system.spec
        self.running, self.terminal = (
            to_sympy(c) if c else sympy.S.Zero for c in (spec.running_cost, spec.terminal_cost)
        )
        priced = reached(spec, [spec.running_cost, spec.terminal_cost])
        counted = [item for item in spec.cumulative if item.name in priced]
        names = [*system.compartments, *(item.name for item in counted)]
        # A prefix that the user has taken, as lambda_h often is, would be misread even where no name clashes.
        written = (spelled(f"{name} {item.notes.latex}") for name, item in spec.declared.items())
        taken = {word for text in written for word in re.findall("[A-Za-z]+", text)}
        prefix = next((p for p in _PREFIXES if p not in taken), "costate_of")
        self.costates = {name: sympy.Symbol(naming(name) if naming else f"{prefix}_{name}") for name in names}
        own = [(equation.target.name, to_sympy(equation.expression)) for equation in spec.equations]
        own += [(item.name, to_sympy(item.expression)) for item in counted]
        self.prices: dict[Expr, Expr] = {}
        """H - L, as the rate that each costate, or each difference of two, multiplies."""
        for source, target, rate in (*system.flows, *((None, name, rate) for name, rate in own)):
            if source and target:
                price = self.costates[target] - self.costates[source]
            else:
                price, rate = self.costates[source or target or ""], -rate if source else rate
            price, rate = (-price, -rate) if -price in self.prices else (price, rate)
            self.prices[price] = self.prices.get(price, 0) + rate

    @cached_property
    def hamiltonian(self) -> Expr:
        return self.running + sympy.Add(*(price * _collected(rate) for price, rate in self.prices.items()))

    def slope(self, name: str, sign: int = 1) -> Expr:
        """dH/d(name), times the sign, with each difference of costates turned so that its factor reads positive."""
        symbol, terms = sympy.Symbol(name), []
        factors = {p: _collected(sign * self.system.derivative(rate, symbol)) for p, rate in self.prices.items()}
        # Births that balance deaths leave mu*a - mu*b, which is a difference too.
        own = self.costates.get(name)
        for other in list(factors) if factors.get(own, 0) != 0 else ():
            if other.is_Symbol and own in factors and factors[other] == -factors[own]:
                factors[own - other] = factors.get(own - other, 0) + factors.pop(own)
                del factors[other]
        for price, factor in factors.items():
            turn = price.is_Add and factor.as_coeff_Mul()[0] < 0
            terms.append(sympy.Mul(-price, -factor) if turn else price * factor)
        return sign * self.system.derivative(self.running, symbol) + sympy.Add(*terms)

    def transversality(self, name: str) -> Expr:
        return self.system.derivative(self.terminal, sympy.Symbol(name))

    def quadratic(self, name: str) -> tuple[Expr, Expr] | None:
        """(push, bend), where dH/du = bend*u - push; None where H is neither linear nor quadratic in the control."""
        control, system = sympy.Symbol(name), self.system
        slope = self.slope(name)
        for symbol, value in reversed(system.definitions.items()):
            if symbol in symbols_in(slope) and system.derivative(symbol, control) != 0:
                slope = slope.xreplace({symbol: value})
                size(slope, 50_000)
        bend = system.derivative(slope, control)
        if any(control in symbols_in(kink) for kink in slope.atoms(*KINKS)) or control in symbols_in(bend):
            return None
        push = sympy.Add(*map(_negated, sympy.Add.make_args(slope.xreplace({control: sympy.S.Zero}))))
        return _collected(push), sympy.S.Zero if vanishes(bend) else bend

    def control_law(self, name: str, lower: Value, upper: Value) -> Expr | None:
        low, high = to_sympy(lower), to_sympy(upper)  # type: ignore[arg-type]
        if (form := self.quadratic(name)) is None:
            return None
        push, bend = form
        if bend == 0:
            return Select(Positive(self.slope(name)), low, high)
        clipped = Minimum(high, Maximum(low, push / bend))
        if self._always_positive(bend):
            return clipped
        # Where H is concave in the control its stationary point is a maximum, and the better bound wins.
        return Select(Positive(bend), clipped, Select(Positive(bend * (low + high) / 2 - push), low, high))

    def _always_positive(self, bend: Expr) -> bool:
        """Weights and amounts are taken as positive; a costate can have either sign."""
        signed = not symbols_in(bend).isdisjoint(self.costates.values())
        return not signed and not all(term.as_coeff_Mul()[0] < 0 for term in sympy.Add.make_args(bend))


def _negated(term: Expr) -> Expr:
    """Minus the term, by turning a difference round if it has one as a factor and no sign of its own."""
    factors = list(sympy.Mul.make_args(term))
    for k, factor in enumerate(factors if term.as_coeff_Mul()[0] > 0 else ()):
        parts = [part.as_coeff_Mul() for part in sympy.Add.make_args(factor)]
        if sorted(sign for sign, _ in parts) == [-1, 1] and all(rest.is_Symbol for _, rest in parts):
            return sympy.Mul(*factors[:k], -factor, *factors[k + 1 :])
    return -term


def _collected(expression: Expr) -> Expr:
    with suppress(TooLarge):
        size(expression)
        return sympy.factor_terms(expression) if expression.is_Add else expression
    return expression
