"""What an earlier release pickled still opens and works.

In its model nobody is infected, so I = 1000 exp(-gamma t) and N = 2000, and the cost is (u - 0.25)^2 + 1 for 20 days.
The fit is of gamma to ten days of R's increases at gamma = 0.1, rounded.
"""

import gzip
import math
import pickle

import numpy as np
import pytest

from support import DATA


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(gzip.decompress((DATA / "stored-0.1.0.pickle.gz").read_bytes()))


def test_a_model_and_its_runs(stored):
    assert stored["model"].simulate([5])["I"][0] == pytest.approx(1000 * math.exp(-0.5))
    assert stored["run"].at([5])["I"][0] == pytest.approx(1000 * math.exp(-0.5))
    np.testing.assert_allclose(stored["ensemble"]["I"][:, 0], 1000 * np.exp([-1, -2]))
    for name in "run", "ensemble", "stochastic":
        np.testing.assert_allclose(stored[name].to_frame()["N"], 2000)


def test_an_optimum(stored):
    assert stored["optimum"].cost == pytest.approx(20)
    np.testing.assert_allclose(stored["optimum"].to_frame()["u"], 0.25, rtol=1e-4)


def test_a_fit_and_its_forecast(stored):
    twelfth = 1000 * (math.exp(-1.1) - math.exp(-1.2))
    for forecast in stored["forecast"], stored["fit"].forecast(12, samples=100):
        assert forecast.to_frame()["fitted"].iloc[-1] == pytest.approx(twelfth, rel=1e-2)
        assert forecast.plot().axes
