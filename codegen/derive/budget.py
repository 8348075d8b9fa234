"""Algebra whose cost has a bound. A step that would pass it raises TooLarge, and the caller turns to numerics."""

from __future__ import annotations

import itertools
import math
import random
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import sympy
from sympy.utilities.iterables import strongly_connected_components

from epiforge.codegen.derive.algebra import Expr, Maximum, Minimum, NonNegative, Positive, conventional, symbols_in

LARGEST_FORMULA = 2500  # nodes
_MOST_TERMS = 80  # that one expansion may give
_MOST_FACTORED = 24, 8  # terms and symbols of a polynomial that is handed to SymPy's factoring
_LARGEST_DETERMINANT = 5
_MOST_BRANCHES = 32


class TooLarge(Exception):
    pass


def size(expression: Expr, most: int = LARGEST_FORMULA) -> int:
    count = sum(1 for _ in itertools.islice(sympy.preorder_traversal(expression), most + 1))
    if count > most:
        raise TooLarge
    return count


def terms_if_expanded(expression: Expr) -> float:
    """An upper bound, found without expanding."""
    if expression.is_Add:
        return sum(map(terms_if_expanded, expression.args))
    if expression.is_Mul:
        return math.prod(map(terms_if_expanded, expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return (
            float(min(terms_if_expanded(expression.base), 1e6) ** abs(expression.exp))
            if abs(expression.exp) < 7
            else math.inf
        )
    return 1.0 if all(terms_if_expanded(operand) <= _MOST_TERMS for operand in expression.args) else math.inf


def factored(expression: Expr) -> Expr:
    """One fraction, with common factors taken out and each remaining sum in its shorter form."""
    size(expression)
    if not expression.has(sympy.Add):
        return expression
    fraction = sympy.factor_terms(sympy.together(expression), clear=True)
    size(fraction)
    exponents: dict[Expr, Expr] = {}
    forms: dict[Expr, list[Expr]] = {}
    for factor in sympy.Mul.make_args(fraction):
        base, exponent = factor.as_base_exp()
        # Equal sums may be written differently. Their expansions tell, and let them cancel.
        key = _expanded(base) if base.is_Add and exponent.is_Integer else base
        exponents[key] = exponents.get(key, 0) + exponent
        forms.setdefault(key, []).append(base)
    return sympy.Mul(*(_shortest(key, forms[key]) ** exponent for key, exponent in exponents.items() if exponent != 0))


def _expanded(total: Expr) -> Expr:
    small = terms_if_expanded(total) <= _MOST_TERMS
    return sympy.expand(total, power_exp=False, power_base=False, log=False) if small else total


def _shortest(expanded: Expr, forms: list[Expr]) -> Expr:
    terms, symbols = sympy.Add.make_args(expanded), symbols_in(expanded)
    if 3 < len(terms) <= _MOST_FACTORED[0] and len(symbols) <= _MOST_FACTORED[1] and _may_factor(terms):
        forms = [*forms, sympy.factor(expanded)]
    return min((*forms, _nested(expanded)), key=size)


def _nested(total: Expr) -> Expr:
    """Horner's form, taking out the commonest factor first."""
    terms = sympy.Add.make_args(total)
    counts = Counter(factor for term in terms for factor in sympy.Mul.make_args(term) if not factor.is_Number)
    if not counts or max(counts.values()) < 2 or len(terms) > _MOST_TERMS:
        return total
    common = counts.most_common(1)[0][0]
    inside = [term for term in terms if common in sympy.Mul.make_args(term)]
    rest = sympy.Add(*(term for term in terms if term not in inside))
    return common * _nested(sympy.Add(*(_without(term, common) for term in inside))) + _nested(rest)


def _without(product: Expr, factor: Expr) -> Expr:
    """Division would not do, as SymPy leaves exp(a + b)/exp(a + b) uncancelled."""
    return sympy.Mul(*(other for other in sympy.Mul.make_args(product) if other != factor))


def _may_factor(terms: Sequence[Expr]) -> bool:
    """A polynomial of low degree in which no symbol stands in just one term."""
    if any(not term.is_polynomial() or any(power.exp > 3 for power in term.atoms(sympy.Pow)) for term in terms):
        return False
    symbols = frozenset().union(*map(symbols_in, terms))
    return all(sum(symbol in symbols_in(term) for term in terms) > 1 for symbol in symbols)


def sample(expression: Expr, seed: int = 0) -> Expr:
    """The value, to 50 digits, at a point in (0.1, 0.9) that depends only on the symbols' names."""
    point = {s: sympy.Float(0.1 + 0.8 * _scatter(f"{seed} {s.name}"), 50) for s in symbols_in(expression)}
    return conventional(expression).xreplace(point).evalf(50)


def _scatter(text: str) -> float:
    return (zlib.crc32(text.encode()) * 2654435761 % 2**32) / 2**32


def vanishes(expression: Expr) -> bool:
    """Whether an expression is identically 0, which is so if each of its branches is 0 at a generic point."""
    if expression.is_Mul or expression.is_Pow:
        return any(
            vanishes(f.as_base_exp()[0]) for f in sympy.Mul.make_args(expression) if not f.as_base_exp()[1].is_negative
        )
    if not expression.is_Add:
        return bool(expression == 0)
    for terms in branches(expression.args):
        values = [sample(term) for term in terms]
        scale = sympy.Add(*map(abs, values))
        if not (scale.is_finite and abs(sum(values)) <= 1e-35 * scale):
            return False
    return True


def branches(expressions: Sequence[Expr]) -> Iterator[list[Expr]]:
    """The expressions with their conditions, minima and maxima decided in every way, or in many if those are too many.

    One generic point lies on one side of each, and which side that is would depend on the symbols' names.
    """
    forks = sympy.Tuple(*expressions).atoms(Positive, NonNegative, Minimum, Maximum)
    ordered = sorted(forks, key=sympy.default_sort_key)
    ways: Iterable[Sequence[int]] = itertools.product((0, 1), repeat=len(ordered))
    if 2 ** len(ordered) > _MOST_BRANCHES:
        chance = random.Random(0)
        ways = ([chance.randrange(2) for _ in ordered] for _ in range(_MOST_BRANCHES))
    for way in ways:
        rules = {
            fork: fork.args[side] if fork.func in (Minimum, Maximum) else sympy.Integer(side)
            for fork, side in zip(ordered, way, strict=True)
        }
        yield [expression.xreplace(rules) for expression in expressions]


def blocks(matrix: Sequence[Sequence[Expr]]) -> list[list[int]]:
    """The irreducible diagonal blocks, each after the blocks that its rows involve."""
    count = range(len(matrix))
    edges = [(i, j) for i in count for j in count if i != j and matrix[i][j] != 0]
    return [sorted(block) for block in strongly_connected_components((list(count), edges))]


def determinant(matrix: Sequence[Sequence[Expr]]) -> Expr:
    """By Laplace's expansion, which never divides."""
    if len(matrix) > _LARGEST_DETERMINANT:
        raise TooLarge
    if len(matrix) == 1:
        return matrix[0][0]
    minors = ((k, [[*row[:k], *row[k + 1 :]] for row in matrix[1:]]) for k, entry in enumerate(matrix[0]) if entry != 0)
    return sympy.Add(*((-1) ** k * matrix[0][k] * determinant(minor) for k, minor in minors))


def cramer(matrix: Sequence[Sequence[Expr]], right: Sequence[Expr]) -> tuple[list[Expr], Expr]:
    """The solution of a small linear system, and its determinant."""
    common = factored(determinant(matrix))
    columns = (
        [[*row[:k], entry, *row[k + 1 :]] for row, entry in zip(matrix, right, strict=True)] for k in range(len(matrix))
    )
    return [factored(determinant(replaced)) / common for replaced in columns], common
