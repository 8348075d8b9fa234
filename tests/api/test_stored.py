"""What an earlier release pickled still opens and works.

In its model nobody is infected, so I = 1000 exp(-gamma t) and N = 2000, and the cost is (u - 0.25)^2 + 1 for 20 days.
The fit is of gamma to ten days of R's increases at gamma = 0.1, rounded.
"""

import gzip
import lzma
import math
import pickle

import numpy as np
import pytest

from stored_results import shown
from support import DATA

EVERY_KIND = pickle.loads(lzma.decompress((DATA / "stored" / "0.1.0.pickle.xz").read_bytes()))


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(gzip.decompress((DATA / "stored" / "0.1.0-closed-forms.pickle.gz").read_bytes()))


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


def differences(now, then, place=""):
    """Where a record lacks what an earlier one had. It may have gained attributes and columns."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            yield from differences(now.get(key, "missing"), value, f"{place}.{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        for k, value in enumerate(then):
            yield from differences(now[k], value, f"{place}[{k}]")
    elif now != (pytest.approx(then, nan_ok=True) if isinstance(then, float | complex) else then):
        yield f"{place} is {now!r:.200}, but was {then!r:.200}"


@pytest.mark.parametrize("state", ["fresh", "used"])
@pytest.mark.parametrize("name", EVERY_KIND)
def test_every_kind_of_result_shows_what_it_showed(name, state):
    result = pickle.loads(EVERY_KIND[name][state])
    assert not list(differences(shown(result), EVERY_KIND[name]["shown"]))
    assert repr(result)
    if hasattr(result, "_repr_html_"):
        assert "<" in result._repr_html_()
    if hasattr(result, "plot") and state == "fresh":
        assert result.plot().axes
    assert type(pickle.loads(pickle.dumps(result))) is type(result)


def test_stored_results_can_still_compute(tmp_path):
    def opened(name):
        return pickle.loads(EVERY_KIND[name]["used"])

    for name in "run", "run of everything", "run of a campaign":
        np.testing.assert_allclose(opened(name).at([10, 20, 30])["I"], opened(name)["I"], rtol=1e-6)
    for name in "optimum", "constrained optimum", "held optimum":
        optimum = opened(name)
        np.testing.assert_allclose(optimum.at(optimum.t[-1:])["S"], optimum["S"][-1:], rtol=1e-5)
    again = opened("fit").forecast(30, samples=100).to_frame()
    np.testing.assert_allclose(again["fitted"], opened("forecast").to_frame()["fitted"], rtol=1e-6)
    for suffix in "html", "tex":
        assert "SEIR with vaccination" in opened("report").save(tmp_path / f"report.{suffix}").read_text()
