"""The derived mathematics, as users see it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Self

import sympy

from epiforge.codegen.derive.algebra import Expr, conventional, symbols_in
from epiforge.codegen.derive.budget import TooLarge
from epiforge.codegen.derive.equations import System, to_sympy
from epiforge.codegen.derive.pontryagin import Pontryagin
from epiforge.codegen.derive.populations import find_populations
from epiforge.codegen.derive.threshold import ClosedForm, closed_form, knows_new_infections, next_generation
from epiforge.codegen.spec.expand import expand_groups
from epiforge.codegen.spec.records import Spec
from epiforge.errors import SpecError

MOST_COMPARTMENTS = 100


class Mathematics:
    """A model's mathematics as SymPy objects, each derived when first asked for.

    Symbols are plain: `sympy.Symbol("beta")` is the parameter beta, and a group is `Symbol("I[child]")`. Definitions
    are written out, so that every expression can be differentiated as it stands; `named` keeps them by name.
    """

    def __init__(self, spec: Spec, keep_names: bool = False) -> None:
        if sum(spec.size(item.loops) for item in spec.compartments) > MOST_COMPARTMENTS:
            raise SpecError(f"formulas are written out for up to {MOST_COMPARTMENTS} compartments, groups counted")
        self._stated, self._spec = spec, expand_groups(spec)
        self._system = System(self._spec)
        self._keep_names = keep_names

    @cached_property
    def named(self) -> Self:
        """The same, with definitions such as N kept by name."""
        return self if self._keep_names else type(self)(self._stated, keep_names=True)

    @cached_property
    def definitions(self) -> dict[str, Expr]:
        return self._shown({symbol.name: value for symbol, value in self._system.definitions.items()})

    @cached_property
    def rhs(self) -> dict[str, Expr]:
        """The derivative of each compartment."""
        return self._shown(self._system.rhs)

    @cached_property
    def jacobian(self) -> Expr:
        """d rhs / d compartments, as a Matrix in the order of `rhs`."""
        system = self._system
        states = list(map(sympy.Symbol, system.compartments))
        return sympy.Matrix([[self._show(system.derivative(rate, x)) for x in states] for rate in system.rhs.values()])

    @cached_property
    def disease_free(self) -> dict[str, Expr] | None:
        """The disease-free equilibrium; None where it has no closed form."""
        state = self._closed.disease_free
        return state and {name: self._at_threshold(value) for name, value in state.items()}

    @cached_property
    def totals(self) -> dict[str, Expr]:
        """Conserved totals that stand as symbols in `disease_free`, `F`, `V` and `r0`, as sums of initial values."""
        named = {total: name for total, name in self._totals.items() if name.is_Symbol}
        parameters = {item.name for item in self._spec.parameters}
        return {name.name: self._closed.totals[total] for total, name in named.items() if name.name not in parameters}

    @cached_property
    def idle(self) -> tuple[str, ...]:
        """Controls that `disease_free`, `F`, `V` and `r0` take as 0, because any effort changes the formulas' form."""
        return tuple(control.name for control in self._closed.idle)

    @cached_property
    def F(self) -> Expr:
        """New infections, linearised at the disease-free state, in the order of `infected`."""
        return self._next_generation[0]

    @cached_property
    def V(self) -> Expr:
        """All other movement out of and between infected compartments, likewise."""
        return self._next_generation[1]

    @cached_property
    def r0(self) -> Expr | None:
        """The spectral radius of F V^-1; None where it has no closed form."""
        return None if self._closed.r0 is None else self._at_threshold(self._closed.r0)

    @cached_property
    def costates(self) -> dict[str, Expr]:
        """The symbol of each compartment's costate."""
        return dict(self._pontryagin.costates)

    @cached_property
    def hamiltonian(self) -> Expr:
        """H = L + costates . f. Constraints add their multipliers' terms to it."""
        return self._show(self._pontryagin.hamiltonian)

    @cached_property
    def adjoint(self) -> dict[str, Expr]:
        """The derivative of each costate, -dH/dx."""
        return self._shown({name: self._pontryagin.slope(name, -1) for name in self.costates})

    @cached_property
    def transversality(self) -> dict[str, Expr]:
        """Each costate at the final time."""
        return self._shown({name: self._pontryagin.transversality(name) for name in self.costates})

    @cached_property
    def switching_function(self) -> dict[str, Expr]:
        """dH/du for each control."""
        return self._shown({item.name: self._pontryagin.slope(item.name) for item in self._spec.controls})

    @cached_property
    def control_law(self) -> dict[str, Expr | None]:
        """Each control's minimiser of H within its bounds; None where H is neither linear nor quadratic in it."""
        with _explained():
            laws = {u.name: self._pontryagin.control_law(u.name, u.lower, u.upper) for u in self._spec.controls}
        return {name: None if law is None else self._show(law) for name, law in laws.items()}

    @cached_property
    def _linear(self) -> dict[str, tuple[Expr, Expr]]:
        """The bounds of each control in which H is linear."""
        conditions = self._pontryagin
        linear = [u for u in self._spec.controls if (form := conditions.quadratic(u.name)) and form[1] == 0]
        return {u.name: (self._show(to_sympy(u.lower)), self._show(to_sympy(u.upper))) for u in linear}  # type: ignore[arg-type]

    def _show(self, expression: Expr) -> Expr:
        with _explained():
            return conventional(expression if self._keep_names else self._system.written_out(expression))

    def _shown(self, expressions: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: self._show(value) for name, value in expressions.items()}

    def _at_threshold(self, expression: Expr) -> Expr:
        starred = {} if self._keep_names else self._closed.starred
        return conventional(expression.xreplace(starred).xreplace(self._totals))

    @cached_property
    def _pontryagin(self) -> Pontryagin:
        return Pontryagin(self._system)

    @cached_property
    def _closed(self) -> ClosedForm:
        return closed_form(self._system, find_populations(self._system))

    @cached_property
    def _next_generation(self) -> list[Expr]:
        if not knows_new_infections(self._spec):
            raise SpecError("F and V need 'infected' and, for a model given as equations, 'new_infections'")
        with _explained():
            matrices = next_generation(self._system, self._closed)
        return [sympy.Matrix([list(map(self._at_threshold, row)) for row in matrix]) for matrix in matrices]

    @cached_property
    def _totals(self) -> dict[Expr, Expr]:
        """Each total in parameters if the initial values give it so, else under its definition's name or a new one."""
        spec, system, names = self._spec, self._system, {}
        initial = {sympy.Symbol(item.name): to_sympy(item.value) for item in spec.compartments}  # type: ignore[arg-type]
        parameters = {sympy.Symbol(item.name) for item in spec.parameters}
        defined = (
            {system.written_out(symbol): symbol for symbol in reversed(system.definitions)}
            if self._closed.totals
            else {}
        )
        for k, (total, amounts) in enumerate(self._closed.totals.items()):
            value = amounts.xreplace(initial)
            fresh = "N" if len(self._closed.totals) == 1 else f"N_{k + 1}"
            while fresh in spec.declared:
                fresh += "_0"
            given = value.is_Symbol and symbols_in(value) <= parameters
            names[total] = value if given else defined.get(amounts, sympy.Symbol(fresh))
        return names


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except TooLarge:
        raise SpecError("this formula is too large to write out; 'symbolic.named' keeps definitions by name") from None
