"""A claimed formula beside the model's, at a set of points."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from epiforge.codegen.derive.algebra import Expr, symbols_in
from epiforge.codegen.derive.budget import TooLarge, size
from epiforge.codegen.verify.identity import is_zero
from epiforge.codegen.verify.points import EXACT, Point, Real, close, is_defined


@dataclass(frozen=True)
class Comparison:
    claimed: Expr
    derived: Expr | None
    """None where there is no closed form."""
    points: Sequence[Point]
    expected: Sequence[Real]
    definitions: Mapping[Expr, Expr]
    """What the names in either formula stand for, each after those that it uses."""
    tolerance: float = EXACT
    note: str = field(default="", kw_only=True)

    def disagreements(self) -> list[int]:
        """A few points at which the claim has no value do not count: they may lie outside its author's assumptions."""
        values = [point(self.claimed) for point in self.points]
        wrong = [k for k, x in enumerate(values) if not close(x, self.expected[k], self.tolerance)]
        defined = [k for k in wrong if is_defined(values[k])]
        return defined or (wrong if 2 * len(wrong) > len(values) else [])

    def fits(self, guess: Callable[[Point, Real], tuple[Real, Real]]) -> bool:
        """Whether two numbers, made from a point and the right value there, are the same at every point."""
        pairs = (guess(point, right) for point, right in zip(self.points, self.expected, strict=True))
        return all(close(a, b, self.tolerance) for a, b in pairs)

    def proven(self) -> bool:
        """Ask only once the values agree: roots are compared by their squares, which leaves the sign open."""
        if self.derived is None:
            return False
        pairs = [(self.claimed, self.derived)]
        with suppress(TooLarge):
            pairs.append((self.written_out(self.claimed), self.written_out(self.derived)))
        return any(_same(*pair) for pair in pairs)

    def written_out(self, expression: Expr) -> Expr:
        return written_out(expression, self.definitions)


def written_out(expression: Expr, definitions: Mapping[Expr, Expr]) -> Expr:
    for symbol, value in reversed(list(definitions.items())):
        if symbol in symbols_in(expression):
            expression = expression.xreplace({symbol: value})
            size(expression, 20_000)
    return expression


def reached_symbols(formulas: Sequence[Expr], definitions: Mapping[Expr, Expr]) -> set[Expr]:
    found = set[Expr]().union(*map(symbols_in, formulas))
    for symbol, value in reversed(list(definitions.items())):
        found |= symbols_in(value) if symbol in found else set()
    return found


def _same(a: Expr, b: Expr) -> bool:
    if a == b:
        return True
    if a.func is b.func and (a.is_Function or a.is_Pow) and len(a.args) == len(b.args):
        return all(map(_same, a.args, b.args))
    return is_zero(a - b) or ((_has_root(a) or _has_root(b)) and is_zero(a**2 - b**2))


def _has_root(product: Expr) -> bool:
    return any(
        factor.is_Pow and not factor.exp.is_Integer for factor in (product.args if product.is_Mul else [product])
    )
