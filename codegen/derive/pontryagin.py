"""Pontryagin's conditions, in the form that papers give them.

The problem is to minimise the integral of L(x, u), plus a terminal cost, where x' = f(x, u). With a costate lambda for
each compartment, the Hamiltonian is H = L + lambda . f, and the conditions are:

    lambda' = -dH/dx,    lambda(T) = d(terminal cost)/dx,    u minimises H within its bounds.

A flow from S to I enters H as (lambda_I - lambda_S) times its rate. That difference is the flow's *price*. The terms of
H and of its derivatives are kept grouped by price, as they are in papers.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import sympy

from epiforge.codegen.derive.algebra import KINKS, Expr, Maximum, Minimum, Positive, Select, symbols_in, symbols_in_any
from epiforge.codegen.derive.budget import TooLarge, require_small, size
from epiforge.codegen.derive.equations import MAX_WRITTEN_OUT_NODES, System, to_sympy
from epiforge.codegen.derive.generic_points import vanishes
from epiforge.codegen.spec.dependence import names_reached
from epiforge.codegen.spec.names import spelled
from epiforge.codegen.spec.records import Spec, Value

_COSTATE_PREFIXES = ("lambda", "psi", "xi", "zeta", "costate")


class QuadraticForm(NamedTuple):
    """dH/du = curvature * u - benefit, where neither depends on u. H is linear in u if the curvature is 0."""

    benefit: Expr
    curvature: Expr


class Pontryagin:
    """The conditions of one model. `naming` gives the name of a compartment's costate, in place of the usual one."""

    def __init__(self, system: System, naming: Callable[[str], str] | None = None) -> None:
        spec = system.spec
        self.system = system
        self.running = to_sympy(spec.running_cost) if spec.running_cost else sympy.S.Zero
        self.terminal = to_sympy(spec.terminal_cost) if spec.terminal_cost else sympy.S.Zero

        # A cumulative needs a costate only if a cost depends on it.
        in_costs = names_reached(spec, [spec.running_cost, spec.terminal_cost])
        cumulatives = [item for item in spec.cumulative if item.name in in_costs]
        names = [*system.compartments, *(item.name for item in cumulatives)]
        prefix = _costate_prefix(spec)
        self.costates = {name: sympy.Symbol(naming(name) if naming else f"{prefix}_{name}") for name in names}

        self.prices: dict[Expr, Expr] = {}
        """H - L, as the rate that each costate, or each difference of two, multiplies."""
        for source, target, rate in system.flows:
            if source and target:
                self._add_term(self.costates[target] - self.costates[source], rate)
            elif source:
                self._add_term(self.costates[source], -rate)
            elif target:
                self._add_term(self.costates[target], rate)
        for equation in spec.equations:
            self._add_term(self.costates[equation.target.name], to_sympy(equation.expression))
        for item in cumulatives:
            self._add_term(self.costates[item.name], to_sympy(item.expression))

    def _add_term(self, price: Expr, rate: Expr) -> None:
        """Adds price * rate to H. Flows in opposite directions share one price."""
        if -price in self.prices:
            self.prices[-price] += -rate
        else:
            self.prices[price] = self.prices.get(price, 0) + rate

    @cached_property
    def hamiltonian(self) -> Expr:
        return self.running + sympy.Add(*(price * _common_factors_out(rate) for price, rate in self.prices.items()))

    def slope(self, name: str, sign: int = 1) -> Expr:
        """dH/d(name), times the sign. Each difference of costates is turned so that its factor reads positive."""
        symbol = sympy.Symbol(name)
        factors = {}
        for price, rate in self.prices.items():
            factors[price] = _common_factors_out(sign * self.system.derivative(rate, symbol))
        if name in self.costates:
            _merge_into_difference(factors, self.costates[name])
        terms = []
        for price, factor in factors.items():
            is_turned = price.is_Add and _coefficient(factor) < 0
            terms.append(sympy.Mul(-price, -factor) if is_turned else price * factor)
        return sign * self.system.derivative(self.running, symbol) + sympy.Add(*terms)

    def transversality(self, name: str) -> Expr:
        """The value of a compartment's costate at the final time."""
        return self.system.derivative(self.terminal, sympy.Symbol(name))

    def quadratic_form(self, name: str) -> QuadraticForm | None:
        """dH/du for a control. None where H is neither linear nor quadratic in the control."""
        control = sympy.Symbol(name)
        slope = self.slope(name)
        # The control is about to be set to 0, so the definitions that hide it are written out.
        for symbol, value in reversed(self.system.definitions.items()):
            if symbol in symbols_in(slope) and self.system.derivative(symbol, control) != 0:
                slope = slope.xreplace({symbol: value})
                size(slope, MAX_WRITTEN_OUT_NODES)
        curvature = self.system.derivative(slope, control)
        if control in symbols_in_any([curvature, *slope.atoms(*KINKS)]):
            return None
        at_zero = slope.xreplace({control: sympy.S.Zero})
        benefit = sympy.Add(*map(_negated, sympy.Add.make_args(at_zero)))
        return QuadraticForm(_common_factors_out(benefit), sympy.S.Zero if vanishes(curvature) else curvature)

    def control_law(self, name: str, lower: Value, upper: Value) -> Expr | None:
        """The control that minimises H within the bounds. None where H is neither linear nor quadratic in it."""
        low = to_sympy(lower)  # type: ignore[arg-type]
        high = to_sympy(upper)  # type: ignore[arg-type]
        form = self.quadratic_form(name)
        if form is None:
            return None
        if form.curvature == 0:
            return Select(Positive(self.slope(name)), low, high)
        clipped = Minimum(high, Maximum(low, form.benefit / form.curvature))
        if self._is_taken_as_positive(form.curvature):
            return clipped
        # Where H is concave in the control its stationary point is a maximum, and the better bound wins.
        slope_at_middle = form.curvature * (low + high) / 2 - form.benefit
        return Select(Positive(form.curvature), clipped, Select(Positive(slope_at_middle), low, high))

    def _is_taken_as_positive(self, curvature: Expr) -> bool:
        """True unless the curvature holds a costate, which can have either sign, or all its terms are negative."""
        has_costate = not symbols_in(curvature).isdisjoint(self.costates.values())
        is_negative = all(_coefficient(term) < 0 for term in sympy.Add.make_args(curvature))
        return not has_costate and not is_negative


def _costate_prefix(spec: Spec) -> str:
    """A prefix that the user has taken, as lambda_h often is, would be misread even where no name clashes."""
    taken: set[str] = set()
    for name, item in spec.declared.items():
        taken.update(re.findall("[A-Za-z]+", spelled(f"{name} {item.notes.latex}")))
    return next((prefix for prefix in _COSTATE_PREFIXES if prefix not in taken), "costate_of")


def _merge_into_difference(factors: dict[Expr, Expr], own: Expr) -> None:
    """Rewrites mu*own - mu*other as mu*(own - other). Births that balance deaths leave such a pair of terms."""
    own_factor = factors.get(own, 0)
    if own_factor == 0:
        return
    for other, factor in factors.items():
        if other.is_Symbol and factor == -own_factor:
            del factors[own], factors[other]
            factors[own - other] = factors.get(own - other, 0) + own_factor
            return


def _coefficient(term: Expr) -> Expr:
    return term.as_coeff_Mul()[0]


def _negated(term: Expr) -> Expr:
    """Minus the term. A term without a sign of its own has a difference turned round instead, if that is a factor."""
    if _coefficient(term) > 0:
        factors = sympy.Mul.make_args(term)
        for k, factor in enumerate(factors):
            if _is_difference_of_symbols(factor):
                return sympy.Mul(*factors[:k], -factor, *factors[k + 1 :])
    return -term


def _is_difference_of_symbols(expression: Expr) -> bool:
    parts = [term.as_coeff_Mul() for term in sympy.Add.make_args(expression)]
    return sorted(sign for sign, _ in parts) == [-1, 1] and all(rest.is_Symbol for _, rest in parts)


def _common_factors_out(expression: Expr) -> Expr:
    """A sum with the factors of all its terms taken out, unless it is too large for that."""
    try:
        require_small(expression)
    except TooLarge:
        return expression
    return sympy.factor_terms(expression) if expression.is_Add else expression
