import itertools

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from epiforge.codegen.derive.algebra import Maximum, Minimum, Positive, Power, Select
from epiforge.codegen.derive.disease_free_formulas import hurwitz_conditions
from epiforge.codegen.derive.signs import negative_at, non_negative

x, y, u = sympy.symbols("x y u")
BOX = {u: (sympy.S.Zero, sympy.Rational(9, 10))}


@pytest.mark.parametrize(
    "expression",
    [
        x * (1 - u),
        x - u * x,
        sympy.Rational(9, 10) - u,
        1 - x / (x + y),
        x - x / (1 + y),
        x - x * sympy.exp(-y),
        x + x * sympy.cos(y),
        x - Minimum(x, y) + y,
        Maximum(x - y, sympy.S.Zero),
        Select(Positive(x - 1), x - u * x, y),
        Power(x, u) * sympy.sqrt(y) * sympy.tanh(x),
    ],
)
def test_true_inequalities_are_proved(expression):
    assert non_negative(expression, BOX)


@pytest.mark.parametrize("expression", [x - y, 1 / (1 - x), (x - 1) ** 2 - sympy.Rational(1, 10**30), sympy.log(x)])
def test_false_ones_are_not(expression):
    assert not non_negative(expression, BOX)


EXPRESSIONS = st.recursive(
    st.sampled_from([x, y, u, sympy.S.One, sympy.Integer(2)]),
    lambda parts: st.builds(
        lambda combine, a, b: combine(a, b),
        st.sampled_from([sympy.Add, sympy.Mul, lambda a, b: a - b, lambda a, b: a / (b + 3), Minimum, Maximum]),
        parts,
        parts,
    ),
    max_leaves=7,
)


@settings(max_examples=80)
@given(EXPRESSIONS)
def test_nothing_proved_has_a_counterexample(expression):
    amounts = [sympy.Rational(1, 7), sympy.Rational(11, 7), sympy.Integer(50)]
    points = [dict(zip((x, y, u), p, strict=True)) for p in itertools.product(amounts, amounts, BOX[u])]
    assert not (non_negative(expression, BOX) and negative_at(expression, points))


def test_hurwitz_conditions():
    a1, a2, a3, a4 = sympy.symbols("a_1:5")
    assert hurwitz_conditions(3) == (a1 > 0, a2 > 0, a3 > 0, a1 * a2 - a3 > 0)
    assert hurwitz_conditions(4)[4:] == (a1 * a2 * a3 - a3**2 - a1**2 * a4 > 0,)
