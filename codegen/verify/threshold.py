"""Sets claims about R0 and the disease-free state beside the model's own."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import sympy

from epiforge.codegen.derive import algebra
from epiforge.codegen.derive.algebra import Expr, symbols_in
from epiforge.codegen.derive.budget import TooLarge, factored
from epiforge.codegen.derive.equations import to_sympy
from epiforge.codegen.derive.mathematics import Mathematics
from epiforge.codegen.spec.dependence import reached
from epiforge.codegen.verify.claims import THRESHOLD, Claim, Claims
from epiforge.codegen.verify.comparison import Comparison, written_out
from epiforge.codegen.verify.points import Point, Sampler, is_defined
from epiforge.errors import SolverError, listed

_POINTS, _TRIES = 24, 200
_NUMERICAL_POINTS, _NUMERICAL_TRIES, _NUMERICAL_TOLERANCE = 6, 18, 1e-7
Values = Mapping[str, float]


@dataclass(frozen=True)
class Solvers:
    """The runtime, for what has no closed form. Each takes parameters and controls."""

    r0: Callable[[Values, Values], float]
    disease_free: Callable[[Values, Values], Values]


class Threshold:
    def __init__(self, claims: Claims, symbolic: Mathematics, sampler: Sampler, solvers: Solvers) -> None:
        self.symbolic, self.sampler, self.solvers = symbolic, sampler, solvers
        self.spec, self.closed, self.definitions = claims.spec, symbolic._closed, sampler.system.definitions
        used = reached(self.spec, [claim.expression for claim in claims.claims if claim.kind in THRESHOLD])
        free = [control.name for control in self.spec.controls if control.name not in claims.fixed]
        # Formulas that name no control are about the model as it stands. Those that name one are about them all.
        self.resting = used.isdisjoint(free)
        self.note = f"with {listed(free)} at the default" if free and self.resting else ""
        self.fixed = claims.fixed
        self.states = set(map(sympy.Symbol, sampler.system.compartments))
        self.varying: dict[Expr, Expr] = {}
        for symbol, value in self.definitions.items():
            if any(s in self.states or s in self.varying for s in symbols_in(value)):
                self.varying[symbol] = value

    def compare(self, claim: Claim) -> Comparison:
        closed = self.closed
        derived = closed.r0 if claim.kind == "r0" else (closed.disease_free or {}).get(claim.target)
        guards = [*closed.state_guards, *(closed.r0_guards if claim.kind == "r0" else ())]
        if derived is not None:
            with suppress(TooLarge):
                claimed, derived = self._settled(to_sympy(claim.expression)), self._settled(derived)
                guards = [guard.xreplace(closed.starred).xreplace(self.symbolic._totals) for guard in guards]
                drawn = (self._draw(near=k % 2 == 0) for k in range(_TRIES))
                valid = (p for p in drawn if all(p(guard) == 1 for guard in guards) and is_defined(p(derived)))
                if len(points := list(itertools.islice(valid, _POINTS))) == _POINTS:
                    return Comparison(
                        claimed, derived, points, [p(derived) for p in points], self._names, note=self.note
                    )
        return self._numerically(claim)

    def _draw(self, near: bool) -> Point:
        point = self.sampler.start(near, self.fixed, self.resting)
        parameters = self.sampler.parameters
        totals = {name: self.closed.totals[x] for x, name in self.symbolic._totals.items() if name not in parameters}
        return point.changed({name: point(amounts) for name, amounts in totals.items()}) if totals else point

    @cached_property
    def _constants(self) -> dict[Expr, Expr]:
        """What is the same at every point: the claims' own settings, and controls that rest at a plain number."""
        values = {sympy.Symbol(name): algebra.number(value) for name, value in self.fixed.items()}
        for control in self.spec.controls if self.resting else ():
            stated = (control.lower, control.upper) if control.default is None else (control.default,)
            if not reached(self.spec, stated):
                symbol = sympy.Symbol(control.name)
                values.setdefault(symbol, algebra.number(float(self.sampler.start(True, resting=True)(symbol))))
        return values

    @cached_property
    def _names(self) -> dict[Expr, Expr]:
        sampler = self.sampler
        named = (symbol for symbol in sampler.initial if symbol in sampler.derived or symbol in self.definitions)
        known = {s: sampler.initial[s] for s in named if s not in self.varying and s not in self._constants}
        return {symbol: value.xreplace(self._constants) for symbol, value in known.items()}

    def _settled(self, formula: Expr) -> Expr:
        """With compartments, and definitions such as N, taken at the disease-free state."""
        closed = self.closed
        state = {sympy.Symbol(name): value for name, value in (closed.disease_free or {}).items()}
        for symbol in symbols_in(formula) & self.varying.keys():
            state[symbol] = factored(written_out(symbol, self.varying).xreplace(state))
        settled = formula.xreplace(state).xreplace(closed.starred).xreplace(self.symbolic._totals)
        return settled.xreplace(self._constants)

    def _numerically(self, claim: Claim) -> Comparison:
        claimed, points, expected, failure = to_sympy(claim.expression), [], [], None
        needs_state = claim.kind != "r0" or any(s in self.states or s in self.varying for s in symbols_in(claimed))
        for _ in range(_NUMERICAL_TRIES):
            point = self.sampler.start(True, self.fixed, self.resting)
            parameters = {s.name: float(x) for s, x in point.given.items() if s in self.sampler.parameters}
            controls = {u.name: float(point(sympy.Symbol(u.name))) for u in self.spec.controls}
            try:
                state = self.solvers.disease_free(parameters, controls) if needs_state else {}
                expected.append(self.solvers.r0(parameters, controls) if claim.kind == "r0" else state[claim.target])
            except SolverError as error:
                failure = error
                continue
            known = point.given | {symbol: point(symbol) for symbol in self.sampler.derived}
            points.append(Point(known | {sympy.Symbol(name): x for name, x in state.items()}, self.definitions))
            if len(points) == _NUMERICAL_POINTS:
                return Comparison(
                    claimed, None, points, expected, self.definitions, _NUMERICAL_TOLERANCE, note=self.note
                )
        raise SolverError(f"'{claim.name}' cannot be checked: {failure}")
