import sympy

from epiforge.codegen.derive.budget import factored


def test_a_common_factor_that_is_the_exponential_of_a_sum():
    t, a, b, c, d = sympy.symbols("t a b c d")
    pulse = sympy.exp(t - a)
    rate = d + pulse * (b + c)
    assert factored(rate).subs({t: 1, a: 2, b: 3, c: 4, d: 5}).equals(5 + 7 / sympy.E)
