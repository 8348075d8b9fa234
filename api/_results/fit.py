"""A model fitted to data."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from epiforge._prepare.checks import seed_from
from epiforge._prepare.selection import with_entries
from epiforge._results.base import Columns, Tabular
from epiforge._results.forecast import Forecast, forecast
from epiforge.errors import listed, whole_number
from epiforge.runtime.inference.intervals import covariance
from epiforge.runtime.inference.noise import NOISES
from epiforge.runtime.inference.posterior import plausible
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epiforge._core.model import Core
    from epiforge._observations.predictions import Curves
    from epiforge._observations.series import Data
    from epiforge._results.ensemble import Ensemble
    from epiforge.codegen.spec.dates import Moment, Moments
    from epiforge.runtime.inference.estimate import Estimate
    from epiforge.runtime.inference.likelihood import Likelihood

_MOST_SAMPLES = 100_000
_KINDS = {type(noise): kind for kind, noise in NOISES.items()}


class Fit(Tabular):
    """Maximum-likelihood `estimates` with their 95% `intervals`, by name. `model` has the estimates as its values."""

    def __init__(
        self, source: Core, model: Core, data: Data, curves: Curves, likelihood: Likelihood, result: Estimate
    ) -> None:
        self._data, self._curves, self._likelihood, self._best = data, curves, likelihood, result.best
        self._source = source
        best, labels = result.best, [entry.label for entry in curves.estimated]
        self.model, self.converged = model, result.converged
        self.origin = data.calendar.date(0.0) if data.calendar else None
        self.estimates: dict[str, float] = dict(zip(labels, likelihood.axes.values(best.point).tolist(), strict=True))
        self.intervals: dict[str, tuple[float, float]] = dict(
            zip(labels, zip(*result.ends.tolist(), strict=True), strict=True)
        )
        spread = covariance(likelihood, best)
        self.correlation: Array = spread / np.sqrt(np.outer(np.diag(spread), np.diag(spread)))
        self.noise = {
            item.schedule.observed.column: {"kind": _KINDS[type(noise)], **asdict(noise)}
            for item, noise in zip(data.series, best.noises, strict=True)
        }
        self.log_likelihood, self.observations = -best.cost, len(best.mean)
        self.aic = 2 * best.cost + 2 * (len(labels) + sum(noise.estimated for noise in best.noises))
        self.gradients = "sensitivity equations" if curves.exact else "central differences"

    def __repr__(self) -> str:
        shown = (
            f"{name} = {self.estimates[name]:.6g} ({low:.4g} to {high:.4g})"
            for name, (low, high) in self.intervals.items()
        )
        return f"<Fit to {self.observations:,} observations{', NOT converged' * (not self.converged)}: {listed(shown)}>"

    def _columns(self) -> Columns:
        low, high = zip(*self.intervals.values(), strict=True)
        return {"name": list(self.estimates), "estimate": list(self.estimates.values()), "low": low, "high": high}

    def _drawn(self, samples: int, rng: np.random.Generator) -> Array:
        return plausible(self._likelihood, self._best, whole_number(samples, "samples", 100, _MOST_SAMPLES), rng)

    def forecast(self, until: Moment | None = None, *, samples: int = 1000, seed: int | None = 0) -> Forecast:
        """The observed series with 95% bands, through the data and on to `until`: by default, the spec's end.

        `until` is a time or, where the data had dates or the spec has `time.date`, a date such as "2024-09-01".
        """
        return forecast(self, until, samples, np.random.default_rng(seed_from(seed)))

    def ensemble(self, times: Moments | None = None, *, samples: int = 1000, seed: int | None = 0) -> Ensemble:
        """Runs with values drawn by their likelihood: bands for any quantity, observed or not."""
        curves, values = self._curves, self._drawn(samples, np.random.default_rng(seed_from(seed)))
        drawn = with_entries(curves.given, curves.estimated, values.T)
        # In the fitted model, a name with groups no longer follows the values that it was derived from.
        return self._source.ensemble(  # type: ignore
            drawn["parameters"], times, threads=curves.threads, initial=drawn["initial"], controls=drawn["controls"]
        )

    def plot(self) -> Figure:
        """The data, with the fitted curve and its bands."""
        return self.forecast(float(self._curves.times[-1])).plot()
