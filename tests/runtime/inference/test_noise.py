import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from epiforge.runtime.inference.noise import MIN_MEAN, NegativeBinomial, Normal, Poisson

LAWS = [
    (Normal(3.0), lambda y, mean: stats.norm.logpdf(y, mean, 3)),
    (Poisson(), lambda y, mean: stats.poisson.logpmf(y, mean + MIN_MEAN)),
    (NegativeBinomial(2.5), lambda y, mean: stats.nbinom.logpmf(y, 2.5, 2.5 / (2.5 + mean + MIN_MEAN))),
]


@pytest.mark.parametrize(("noise", "logarithm"), LAWS)
@given(count=st.integers(0, 5000), mean=st.floats(0.01, 1e4))
def test_costs_and_residuals_follow_the_density(noise, logarithm, count, mean):
    y = np.array([float(count)])
    at = np.array([mean])
    assert noise.cost(y, at) == pytest.approx(-logarithm(count, mean), rel=1e-9, abs=1e-9)
    residual, slope = noise.residuals(y, at)
    assert residual**2 / 2 == pytest.approx(logarithm(count, count) - logarithm(count, mean), rel=1e-8, abs=2e-6)
    above, below = (noise.residuals(y, at * (1 + h))[0] for h in (1e-4, -1e-4))
    assert slope == pytest.approx((above - below) / (2e-4 * mean), rel=1e-5)


@pytest.mark.parametrize("noise", [noise for noise, _ in LAWS])
def test_draws_have_the_stated_variance(noise):
    mean = np.full((40_000, 1), 20.0)
    draws = noise.draw(mean, 1.0, np.random.default_rng(0))
    assert (draws.mean(), draws.var()) == pytest.approx((20, noise.variance(mean)[0, 0]), rel=0.04)
