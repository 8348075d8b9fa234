"""The long-run bound on a total N that obeys N' <= g(N), where g is linear or logistic.

Write g(N) = gain + rate N - crowding N^2. If g is negative beyond its largest root, then by comparison N ends at or
below that root.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import sympy
from sympy import S

from epiforge.codegen.derive.algebra import Expr, partial, symbols_in_any
from epiforge.codegen.derive.budget import factored
from epiforge.codegen.derive.signs import Box, exact, upper_bound


class _GrowthLaw(NamedTuple):
    gain: Expr
    rate: Expr
    crowding: Expr


def long_run_bound(growth: Expr, total: Expr, numbers: Mapping[Expr, Expr], box: Box) -> Expr | None:
    """The bound as a formula, or None if the law g, `growth`, is of another kind or gives none.

    `total` is the symbol N. The `numbers` of the parameters decide which formula applies. `box` has the limits of the
    symbols that change with time.
    """
    # A law with a kink or a jump has no curvature either, but its slope at 0 does not last.
    if not growth.xreplace(numbers).is_polynomial(total):
        return None
    slope = partial(growth, total)
    at_zero = {total: S.Zero}
    formulas = _GrowthLaw(growth.xreplace(at_zero), slope.xreplace(at_zero), -partial(slope, total) / 2)
    values = _GrowthLaw(*(coefficient.xreplace(numbers) for coefficient in formulas))
    if symbols_in_any(values):
        # Coefficients that change with time are taken at their worst, and the bound is then a number.
        worst = _at_worst(values, box)
        if worst is None:
            return None
        formulas = worst
        values = worst

    if not all(coefficient.is_number and coefficient.is_real for coefficient in values):
        return None
    ends_negative = values.crowding > 0 or (values.crowding == 0 and values.rate < 0)
    if values.gain < 0 or not ends_negative:
        return None
    gain, rate, crowding = formulas
    if values.gain == 0 and values.rate <= 0:
        return S.Zero
    if values.crowding == 0:
        return _with_positive_factors(factored(-gain / rate), numbers)
    if values.gain == 0:
        return _with_positive_factors(factored(rate / crowding), numbers)
    return (rate + sympy.sqrt(rate**2 + 4 * gain * crowding)) / (2 * crowding)


def _at_worst(law: _GrowthLaw, box: Box) -> _GrowthLaw | None:
    """The coefficients that make g largest in the box. None if one is unbounded, or g is of a higher degree."""
    if not symbols_in_any(law) <= box.keys():
        return None
    gain = upper_bound(law.gain, box)
    rate = upper_bound(law.rate, box)
    crowding = -upper_bound(-law.crowding, box)
    if not all(map(math.isfinite, (gain, rate, crowding))):
        return None
    return _GrowthLaw(exact(gain), exact(rate), exact(crowding))


def _with_positive_factors(bound: Expr, numbers: Mapping[Expr, Expr]) -> Expr:
    """The bound written as a/(d - b) rather than -a/(b - d), where d > b."""
    factors = []
    for factor in sympy.Mul.make_args(bound):
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer and base.xreplace(numbers).is_negative:
            factors += [S.NegativeOne**power, (-base) ** power]
        else:
            factors.append(base**power)
    return sympy.Mul(*factors)
