"""Sets claimed adjoint equations and control laws beside the model's own."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterator

import sympy

from epiforge.codegen.derive.algebra import KINKS, Expr, Maximum, Minimum, symbols_in
from epiforge.codegen.derive.budget import TooLarge
from epiforge.codegen.derive.equations import to_sympy
from epiforge.codegen.derive.pontryagin import Pontryagin
from epiforge.codegen.verify.claims import Claim, costate_name
from epiforge.codegen.verify.comparison import Comparison, reached_symbols, written_out
from epiforge.codegen.verify.points import Point, Real, Sampler, close, is_defined, rounded
from epiforge.errors import SolverError

_POINTS = 24
_POINTS_WITH_KINKS = 120
_RIVALS = 16  # values of a control with which a stationary point must compete


class Optimality:
    def __init__(self, sampler: Sampler) -> None:
        self.sampler, self.system = sampler, sampler.system
        self.conditions = Pontryagin(self.system, costate_name)
        self.costates = list(self.conditions.costates.values())
        self.controls = {control.name: control for control in self.system.spec.controls}
        self.names = sampler.derived | self.system.definitions
        self._points: list[Point] = []

    def compare(self, claim: Claim) -> Comparison:
        claimed = to_sympy(claim.expression)
        if claim.kind == "control_law":
            return self._law(claim, claimed)
        derived = self.conditions.slope(claim.target, -1)
        kinked = any(x.has(*KINKS) for x in (claimed, derived, *self.system.definitions.values()))
        pairs = self._drawn(claim, _POINTS_WITH_KINKS if kinked else _POINTS, lambda p: (p, p(derived)))
        return Comparison(claimed, derived, *pairs, self.names)

    def _drawn(
        self, claim: Claim, count: int, settle: Callable[[Point], tuple[Point, Real] | None]
    ) -> tuple[list[Point], list[Real]]:
        settled = filter(None, map(settle, itertools.islice(self._anywhere(), 8 * count)))
        found = list(itertools.islice((pair for pair in settled if is_defined(pair[1])), count))
        if 4 * len(found) < count:
            raise SolverError(f"'{claim.name}' cannot be checked: the model's own has a value at too few points")
        return [point for point, _ in found], [value for _, value in found]

    def _anywhere(self) -> Iterator[Point]:
        for k in itertools.count():
            if k == len(self._points):
                self._points.append(self.sampler.anywhere(k % 2 == 0, self.costates))
            yield self._points[k]

    def _law(self, claim: Claim, claimed: Expr) -> Comparison:
        control, name = self.controls[claim.target], claim.target
        low, high = to_sympy(control.lower), to_sympy(control.upper)  # type: ignore[arg-type]
        try:
            law = self.conditions.control_law(name, control.lower, control.upper)
            while claimed in self.system.definitions:
                claimed = self.system.definitions[claimed]
            bare = not written_out(claimed, self.system.definitions).has(*KINKS)
        except TooLarge:
            law, bare = None, False
        note = ""
        if bare and symbols_in(claimed) and (law is None or law.func is Minimum):
            claimed, note = Minimum(high, Maximum(low, claimed)), "between the bounds, to which it must be clipped"
        symbol, slope = sympy.Symbol(name), self.conditions.slope(name)

        def settle(point: Point) -> tuple[Point, Real] | None:
            """At random costates a law is nearly always at a bound, so they are scaled to put it where we choose."""
            least, most = point(low), point(high)
            aim = self.sampler.between(1.3 * least - 0.3 * most, 1.3 * most - 0.3 * least)
            point = point.changed({symbol: aim})
            cost = point.changed(dict.fromkeys(self.costates, 0))(slope)
            scale = cost / (cost - point(slope)) if cost and cost != point(slope) else 1
            if not is_defined(scale):
                return None
            if law is not None:
                scale *= self.sampler.between(0.5, 1.5)
                point = point.changed({costate: rounded(point(costate) * scale) for costate in self.costates})
                return point.changed({symbol: point(law)}), point(law)
            point = point.changed({costate: point(costate) * scale for costate in self.costates})
            stationary = abs(point(slope)) <= 1e-30 * abs(cost)
            point = point.changed({symbol: min(max(least, point(symbol)), most)})
            return (point, point(symbol)) if stationary and self._is_least(point, symbol, least, most) else None

        pairs = self._drawn(claim, _POINTS if law is None else _POINTS_WITH_KINKS // 2, settle)
        return Comparison(claimed, law, *pairs, self.names, note=note)

    def _is_least(self, point: Point, control: Expr, low: Real, high: Real) -> bool:
        H, step = self.conditions.hamiltonian, (high - low) / _RIVALS
        rivals = [low + k * step for k in range(_RIVALS + 1)] + [point(control) + side * step / 1e3 for side in (-1, 1)]
        return not any(point.changed({control: u})(H) < point(H) for u in rivals if low <= u <= high)

    def held_constant(self, compartment: str) -> Iterator[tuple[list[Expr], Expr]]:
        """The adjoint equation that comes of forgetting that some definitions, such as N, depend on the state."""
        system, state = self.system, sympy.Symbol(compartment)
        used = reached_symbols([self.conditions.hamiltonian], system.definitions)
        moving = [s for s in system.definitions if s in used and system.derivative(s, state) != 0][:12]
        totals = [s for s in moving if all(term.is_Symbol for term in sympy.Add.make_args(system.definitions[s]))]
        choices = [*([s] for s in totals), totals, *([s] for s in moving), moving]
        for frozen in dict.fromkeys(map(tuple, filter(None, choices))):
            partial = copy.copy(system)
            partial.definitions = {s: x for s, x in system.definitions.items() if s not in frozen}
            partial._slopes = {}
            yield list(frozen), Pontryagin(partial, costate_name).slope(compartment, -1)

    def is_conserved(self, total: Expr) -> bool:
        system = self.system
        change = sympy.Add(*(system.derivative(total, sympy.Symbol(x)) * rate for x, rate in system.rhs.items()))
        return all(close(point(change), 0) for point in self._points[1:8:2])
