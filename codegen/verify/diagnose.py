"""Names the slip behind a wrong formula. Each guess is tested at the points, and one that fails there is not made."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TypeAlias

import sympy

from epiforge.codegen.derive.algebra import Expr, sorted_symbols
from epiforge.codegen.derive.budget import TooLarge, factored, size
from epiforge.codegen.verify.comparison import Comparison, written_out
from epiforge.codegen.verify.points import close, is_defined

Show: TypeAlias = Callable[[Expr], str]
Edit: TypeAlias = tuple[str, Expr, Expr]
"""What was done, as a template; the part that it was done to; and the whole formula afterwards."""

_MOST_EDITS = 1500
_LARGEST_EDITED = 400  # nodes
_LARGEST_FACTOR = 40
_LARGEST_DENOMINATOR = 12


class Slips:
    def __init__(self, comparison: Comparison, show: Show) -> None:
        self.comparison, self.show = comparison, show
        self.claimed, self.derived = comparison.claimed, comparison.derived

    def same(self, a: Expr, b: Expr) -> bool:
        return self.comparison.fits(lambda point, _: (point(a), point(b)))

    def right(self, formula: Expr) -> bool:
        return self.comparison.fits(lambda point, value: (point(formula), value))

    def of_r0(self) -> str:
        """Papers differ on whether a host-vector cycle counts as one generation or two."""
        claimed, half = self.claimed, sympy.S.Half
        if self.right(claimed**half):
            return "it is R0 squared, which has the same threshold at 1"
        if self.right(claimed**2):
            return "it is the square root of R0, which has the same threshold at 1"
        if slip := self._named_factor(claimed, 1):
            return slip
        if factor := self._named_factor(claimed**2, 2):
            return f"under the root, {factor}"
        if slip := self.general():
            return slip
        guesses = {"under the root, ": claimed**2, "it has the form of R0 squared, and as that ": claimed}
        found = [(words, factor) for words, guess in guesses.items() if (factor := self._factor(guess, 2))]
        return "".join(min(found, key=lambda pair: len(pair[1]), default=()))

    def of_signs(self, costates: Sequence[Expr]) -> str:
        turned = self.claimed.xreplace({costate: -costate for costate in costates})
        if self.right(-self.claimed):
            return "its sign is reversed"
        if self.right(turned) or self.right(-turned):
            return "its costates have the opposite sign, as they would with H = -L + costates . f maximised"
        return ""

    def general(self) -> str:
        if self.right(-self.claimed):
            return "its sign is reversed"
        return self._named_factor(self.claimed, 1) or self.one_edit(self.derived) or self._factor(self.claimed, 1)

    def _factor(self, claimed: Expr, power: int) -> str:
        """How the claim differs from the right value to that power, if by a plain factor."""
        if slip := self._named_factor(claimed, power):
            return slip
        if self.derived is None:
            return ""
        with suppress(TooLarge):
            whole = self.comparison.written_out
            ratio = factored(factored(whole(self.derived**power)) / factored(whole(claimed)))
            plain = all(f.as_base_exp()[1].is_Integer for f in sympy.Mul.make_args(ratio))
            if plain and size(ratio) < min(_LARGEST_FACTOR, size(whole(self.derived))):
                return f"it lacks the factor {self.show(ratio)}"
        return ""

    def _named_factor(self, claimed: Expr, power: int) -> str:
        comparison = self.comparison
        value, expected = comparison.points[0](claimed), comparison.expected[0] ** power
        if not is_defined(value) or close(value, 0) or close(expected, 0):
            return ""
        parts = [x for whole in (claimed, self.derived) if whole is not None for x in _parts(whole)]
        names = [*comparison.definitions, *sorted(comparison.points[0].given, key=str), *parts]
        guesses = [sympy.Rational(float(expected / value)).limit_denominator(_LARGEST_DENOMINATOR)]
        for factor in (*guesses, *(name**exponent for name in dict.fromkeys(names) for exponent in (1, -1))):
            if comparison.fits(lambda p, right, factor=factor: (p(claimed) * p(factor), right**power)):  # type: ignore[misc]
                top, bottom = factor.as_numer_denom() if factor.is_Number else sympy.fraction(factor)
                if top == 1:
                    return f"it should be divided by {self.show(bottom)}"
                return f"it lacks the factor {self.show(factor)}"
        return ""

    def one_edit(self, derived: Expr | None) -> str:
        """One change to the claim that makes it right, or one to the right formula that gives the claim."""
        claimed = self.claimed
        try:
            size(sympy.Tuple(claimed, derived or 0), 2 * _LARGEST_EDITED)
        except TooLarge:
            return ""
        is_right = self.right if derived is None else lambda formula: self.same(formula, derived)
        wanted = sorted(self.comparison.points[0].given, key=str) if derived is None else sorted_symbols(derived)
        return (
            self._first(self._removals(claimed, "a term has an extra factor {}", "the term {} is too many"), is_right)
            or self._first(_edits(claimed, _sign_changes), is_right)
            or self._first(
                self._removals(derived or 0, "a term lacks the factor {}", "it lacks the term {}"),
                lambda formula: self.same(formula, claimed),
            )
            or self._first(_swaps(claimed, wanted), is_right)
            or self._first(self._undifferentiated(), is_right)
        )

    def _removals(self, formula: Expr, of_factor: str, of_term: str) -> Iterator[Edit]:
        def change(node: Expr) -> Iterator[Edit]:
            within = f" in {self.show(node)}" if node.is_Add and node is not formula and len(node.args) < 6 else ""
            for k, part in enumerate(node.args if node.is_Add or node.is_Mul else ()):
                if part != -1 or node.is_Add:
                    rest = node.func(*node.args[:k], *node.args[k + 1 :])
                    yield of_term + within if node.is_Add else of_factor, part, rest

        return _edits(sympy.sympify(formula), change)

    def _undifferentiated(self) -> Iterator[Edit]:
        """A rate copied whole into an adjoint equation keeps the factor that the derivative removes."""
        with suppress(TooLarge):
            rates = {name: value for name, value in self.comparison.definitions.items() if not value.is_Add}
            whole = written_out(self.claimed, rates)
            for symbol in sorted_symbols(whole):
                yield "some terms have an extra factor {}", symbol, whole.xreplace({symbol: sympy.S.One})

    def _first(self, edits: Iterable[Edit], test: Callable[[Expr], bool]) -> str:
        for words, part, formula in itertools.islice(edits, _MOST_EDITS):
            if test(formula):
                if "factor" in words and part.is_Pow and part.exp == -1:
                    words, part = words.replace("factor", "divisor"), part.base
                return words.replace("{}", self.show(part), 1)
        return ""


def _parts(formula: Expr) -> list[Expr]:
    return [part for part in itertools.islice(sympy.preorder_traversal(formula), _LARGEST_EDITED) if part.is_Add]


def _edits(node: Expr, change: Callable[[Expr], Iterable[Edit]]) -> Iterator[Edit]:
    """`change` applied at each place in turn."""
    yield from change(node)
    for k, child in enumerate(node.args):
        if not (node.is_Pow and k):
            for words, part, edited in _edits(child, change):
                yield words, part, node.func(*node.args[:k], edited, *node.args[k + 1 :])


def _sign_changes(node: Expr) -> Iterator[Edit]:
    for term in node.args if node.is_Add else ():
        yield "the term {} has the wrong sign", term, node - 2 * term


def _swaps(formula: Expr, wanted: Sequence[Expr]) -> Iterator[Edit]:
    """One name for another: everywhere, and then in one place. A costate is mistaken only for a costate."""

    def others(symbol: Expr) -> list[Expr]:
        return [other for other in wanted if other != symbol and ("(" in other.name) == ("(" in symbol.name)]

    def change(node: Expr) -> Iterator[Edit]:
        for other in others(node) if node.is_Symbol else ():
            yield f"in one place it has {node} for {{}}", other, other
        if node.is_Symbol:
            yield f"in one place it has {node} for {{}}", 1 - node, 1 - node

    for symbol in sorted_symbols(formula):
        yield from ((f"it has {symbol} for {{}}", x, formula.xreplace({symbol: x})) for x in others(symbol))
    yield from _edits(formula, change)
