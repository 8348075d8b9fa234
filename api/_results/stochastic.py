"""Many stochastic runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from epiforge._core.quantities import Quantities
from epiforge._results.ensemble import Ensemble
from epiforge.errors import Problem, SpecError
from epiforge.runtime.ensembles.solve import Output
from epiforge.runtime.ensembles.stochastic import Job, Sample, pick_sampled
from epiforge.runtime.runs import Runs
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StochasticRuns(Ensemble):
    """An ensemble that also has `extinction()`, its `method`, and the `seed` that gives it again."""

    def __init__(
        self, quantities: Quantities, runs: Runs, outputs: dict[str, Output] | None, job: Job, sample: Sample
    ) -> None:
        super().__init__(quantities, runs, job.times, outputs, sample.values, sample.ok)
        self._extinct = sample.extinct
        self.seed, self.method = job.seed, "exact" if job.epsilon is None else "tau"

    def __getitem__(self, label: str) -> Array:
        if not isinstance(self._values, np.ndarray):
            return super().__getitem__(label)
        return pick_sampled(
            self._quantities.find(label), self._runs, self.t, self._values, np.arange(len(self._values))
        )

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}; method '{self.method}', seed {self.seed}>"

    def extinction(self, of: str | None = None) -> Array:
        """At each time, the share of the runs in which no individual is infected, or else in which `of` is 0."""
        if of is not None:
            return np.asarray((self[of][self.ok] == 0).mean(axis=0))
        if not self._quantities.spec.infected:
            hint = "List them under 'infected' in the spec, or name what dies out, as in extinction(of='I')."
            raise SpecError(Problem("the model does not say which compartments are infected", hint=hint))
        return np.asarray(self._extinct / self.ok.sum())

    def plot(self, names: str | Sequence[str] | None = None) -> Figure:
        """The median of each quantity, bands that hold 50% and 95% of the runs, and the first few runs themselves."""
        from epiforge._plots.stochastic import bands_with_paths

        return bands_with_paths(self, names)
