import numpy as np
import pytest
from scipy import stats

from epiforge.runtime.compiled.kernel import entry
from epiforge.runtime.compiled.primitives import view
from epiforge.runtime.compiled.stochastic.rng import poisson, start_stream, uniform

KEY = np.random.SeedSequence(0).generate_state(4, np.uint64)


def _fill_first_draws(key, mean, stream, out):
    for run in range(out.shape[1]):
        start_stream(view(stream, 0), view(key, 0), run)
        out[0, run] = uniform(view(stream, 0))
        out[1, run] = poisson(view(stream, 0), mean)


fill_first_draws = entry(_fill_first_draws, None, "first draws", "a test")


def first_draws(key, mean, runs):
    """A uniform and then a Poisson draw from the stream of each run."""
    out = np.empty((2, runs))
    fill_first_draws(key, mean, np.empty_like(key), out)
    return out


def test_neighbouring_runs_have_independent_streams():
    first = first_draws(KEY, 0.0, 200_000)[0]
    cells = np.histogram2d(first[::2], first[1::2], bins=20, range=[(0, 1), (0, 1)])[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("mean", [0.2, 9.9, 10, 31.5, 1e4, 1e14])
def test_poisson_draws_have_the_poisson_law(mean):
    counts = first_draws(KEY, float(mean), 400_000)[1]
    edges = np.unique(np.floor(mean + np.sqrt(mean) * np.linspace(-3, 4, 40)).clip(0))
    # SciPy's Poisson law loses digits at a huge mean, where the normal one is right to 1e-7.
    below = stats.poisson.cdf(edges, mean) if mean < 1e9 else stats.norm.cdf(edges, mean, np.sqrt(mean))
    seen = np.bincount(np.searchsorted(edges, counts), minlength=len(edges) + 1)
    assert stats.chisquare(seen, 400_000 * np.diff([0, *below, 1])).pvalue > 1e-3
