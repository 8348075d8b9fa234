"""The difference of two formulas, with what they share taken out and the rest collected by costates."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import suppress

import sympy

from epiforge.codegen.derive.algebra import KINKS, Expr, Maximum, Minimum, partial, symbols_in
from epiforge.codegen.derive.budget import TooLarge, factored, size
from epiforge.codegen.verify.comparison import Comparison, written_out
from epiforge.codegen.verify.points import close

_LARGEST_GROUP = 4  # of costates whose factors add up to 0
_MOST_GROUPED = 16


def unclipped(law: Expr) -> tuple[Expr, dict[type, Expr]]:
    """What is inside min(high, max(low, ...)), nested either way, and the bounds by the function that applies them."""
    bounds: dict[type, Expr] = {}
    while law.func in (Minimum, Maximum) and law.func not in bounds:
        bounds[law.func], law = sorted(law.args, key=lambda part: len(symbols_in(part)))
    return law, bounds


def difference(comparison: Comparison, claimed: Expr, derived: Expr, costates: Sequence[Expr]) -> Expr:
    gap, points = claimed - derived, comparison.points[:6]
    present = [costate for costate in costates if costate in symbols_in(gap)]
    factors = {costate: partial(gap, costate) for costate in present}
    if not present or any(symbols_in(x).intersection(costates) for x in factors.values()) or gap.has(*KINKS):
        return gap
    factors[sympy.S.One] = gap.xreplace(dict.fromkeys(present, sympy.S.Zero))
    values = {key: [point(factor) for point in points] for key, factor in factors.items()}
    left = [key for key in factors if not all(close(x, 0) for x in values[key])]
    factors = {key: _shortest(comparison, factors[key]) for key in left}
    terms = []
    for count in range(2, _LARGEST_GROUP + 1 if len(left) <= _MOST_GROUPED else 3):
        for group in itertools.combinations(list(left), count):
            sums = zip(*(values[key] for key in group), strict=True)
            if 1 not in group and set(group) <= set(left) and all(close(x[0], -sum(x[1:])) for x in sums):
                hub = max(group, key=lambda key: size(factors[key], 10**9))
                terms += [factors[key] * (key - hub) for key in group if key != hub]
                left = [key for key in left if key not in group]
    return sympy.Add(*terms, *(factors[key] * key for key in left))


def _shortest(comparison: Comparison, value: Expr) -> Expr:
    """Totals such as N stay named where the formula is shorter so."""
    forms = [value]
    with suppress(TooLarge):
        forms.append(factored(value))
        inner = {s: x for s, x in comparison.definitions.items() if not x.is_Add}
        forms.append(factored(written_out(value, inner)))
        forms.append(factored(comparison.written_out(value)))
    return min(forms, key=lambda form: size(form, 10**9))
