import numba
import numpy as np
import pytest

from epiforge.runtime.compiled.arithmetic.fast_approx import rough_reciprocal
from epiforge.runtime.compiled.arithmetic.vector_ops import as_floats, in_dual, in_lanes, lane, store_slopes, value_of
from epiforge.runtime.compiled.kernel import entry
from epiforge.runtime.compiled.primitives import absolute, cos, exp, log, power, scratch, sin, sqrt, tan, tanh, view

NAMES = ("exp", "log", "sin", "cos", "tan", "tanh", "power")
SPECIAL = np.array([0, -0.0, 1, -1, 2, -3, 0.5, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 709.7, 710, -745, -800, 1e300])


def _in_lanes(x, p, out):
    pair = scratch(in_lanes(0.0), 2)
    for first in range(0, len(x), 8):
        for k in range(8):
            as_floats(pair)[k] = x[first + k]
            as_floats(pair)[8 + k] = p[first + k]
        a = pair[0]
        values = exp(a), log(a), sin(a), cos(a), tan(a), tanh(a), power(a, pair[1])
        for j in range(7):
            for k in range(8):
                out[j, first + k] = lane(values[j], k)


def _in_duals(x, y, values, slopes):
    a = in_dual(x, 0)
    b = in_dual(y, 1)
    results = exp(a * b), log(a / b), sin(a - b), cos(a), tan(b), tanh(a), power(a, b), sqrt(a), absolute(-a), 2 / a**3
    for j in range(10):
        values[j] = value_of(results[j])
        store_slopes(view(slopes, 8 * j), results[j])


lanes_of, duals_of = (entry(function, None, function.__name__, "a test") for function in (_in_lanes, _in_duals))


def both(name, x, p=1.0):
    x, p = (np.resize(values, -(-np.size(x) // 8) * 8).astype(float) for values in (x, p))
    out = np.empty((len(NAMES), len(x)))
    lanes_of(x, p, out)
    with np.errstate(all="ignore"):
        return out[NAMES.index(name)], np.power(x, p) if name == "power" else getattr(np, name)(x)


def ulps(found, exact):
    return np.abs(found - exact) / np.spacing(np.abs(exact))


@pytest.mark.parametrize(
    ("name", "largest", "allowed"),
    [("exp", 700, 2), ("log", 1e300, 4), ("sin", 1e8, 3), ("cos", 1e8, 3), ("tan", 1e8, 5), ("tanh", 1e3, 5)],
)
def test_lanes_are_good_to_a_few_units_in_the_last_place(name, largest, allowed):
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [np.geomspace(1e-300, largest, 20_000), np.geomspace(1e-3, largest, 50_000), rng.uniform(0, 7, 50_000)]
    )
    assert ulps(*both(name, x if name == "log" else np.append(x, -x))).max() <= allowed


def test_the_error_of_a_power_grows_only_with_its_logarithm():
    rng = np.random.default_rng(0)
    x = np.exp(rng.uniform(-30, 30, 80_000))
    p = rng.uniform(-4, 4, 80_000)
    assert (ulps(*both("power", x, p)) <= 4 * (1 + np.abs(p * np.log(x)))).all()


@pytest.mark.parametrize("name", NAMES)
def test_special_values(name):
    np.testing.assert_allclose(*both(name, *(grid.ravel() for grid in np.meshgrid(SPECIAL, SPECIAL))), rtol=1e-14)


@pytest.mark.parametrize("name", NAMES)
def test_a_rare_argument_does_not_change_its_neighbours(name):
    x = np.linspace(0.3, 9, 8)
    np.testing.assert_array_equal(both(name, [*x[:7], np.inf], 0.7)[0][:7], both(name, x, 0.7)[0][:7])


def test_duals_carry_exact_derivatives():
    x = 0.7
    y = 1.3
    values = np.empty(10)
    slopes = np.empty((10, 8))
    duals_of(x, y, values, slopes)
    expected = [
        (np.exp(x * y), y * np.exp(x * y), x * np.exp(x * y)),
        (np.log(x / y), 1 / x, -1 / y),
        (np.sin(x - y), np.cos(x - y), -np.cos(x - y)),
        (np.cos(x), -np.sin(x), 0),
        (np.tan(y), 0, np.cos(y) ** -2),
        (np.tanh(x), np.cosh(x) ** -2, 0),
        (x**y, y * x ** (y - 1), x**y * np.log(x)),
        (x**0.5, 0.5 * x**-0.5, 0),
        (x, 1, 0),
        (2 / x**3, -6 / x**4, 0),
    ]
    np.testing.assert_allclose(np.column_stack([values, slopes[:, :2]]), expected, rtol=1e-14)
    assert not slopes[:, 2:].any()


def test_an_infinite_slope_stays_in_its_own_direction():
    slopes = np.empty((10, 8))
    duals_of(0.0, 1.3, np.empty(10), slopes)
    assert slopes[7, :2].tolist() == [np.inf, 0]


def test_the_rough_reciprocal_is_within_six_percent():
    rough = numba.njit(lambda x: rough_reciprocal(x))
    x = np.geomspace(1e-300, 1e300, 5001)
    assert np.abs(x * [rough(value) for value in x] - 1).max() < 0.06
