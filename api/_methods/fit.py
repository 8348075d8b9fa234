"""Global sensitivity, uncertainty, and fitting to data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from epiforge._core.model import Core
from epiforge._prepare.selection import Choice, Given, seed_from, whole, with_entries
from epiforge._prepare.signals import Controls
from epiforge.codegen.spec.values.overrides import Overrides

if TYPE_CHECKING:
    from concurrent.futures import Executor
    from pathlib import Path

    import pandas as pd

    from epiforge import Model
    from epiforge._observations.rows import RunningTotals
    from epiforge._results.ensemble import Ensemble
    from epiforge._results.fit import Fit
    from epiforge._results.sensitivity import Sensitivity
    from epiforge.codegen.spec.dates import Moment, Moments


class Inference(Core):
    def sensitivity(
        self,
        of: str = "r0",
        method: str = "prcc",
        samples: int = 1000,
        seed: int | None = None,
        *,
        vary: Choice | None = None,
        at: Moment | None = None,
        period: float | None = None,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
    ) -> Sensitivity:
        """How much each parameter moves one output over the spec's ranges and distributions, by "prcc" or "sobol".

        `of` is "r0", "peak(I)", "total(I)", "final(I)", or a name with a time `at`. `vary` picks the factors: names, or
        a mapping from each to (low, high) or a SciPy distribution. Initial values and controls can be among them.
        """
        from epiforge._sensitivity.factors import Factors
        from epiforge._sensitivity.study import analyse, response

        given = self._given("sensitivity", parameters, initial, controls)
        target = response(cast("Model", self), of, self._time(at), period, threads, executor)
        return analyse(target, Factors(self._values, vary, given), given, method, samples, seed_from(seed))

    def uncertainty(
        self,
        samples: int = 1000,
        times: Moments | None = None,
        seed: int | None = None,
        *,
        outputs: str | Sequence[str] | None = None,
        vary: Choice | None = None,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
    ) -> Ensemble:
        """An ensemble over the Latin hypercube that `sensitivity` draws. Its `quantiles` and `plot` give the bands."""
        from epiforge._sensitivity.factors import MOST_DRAWS, Factors
        from epiforge.runtime.sensitivity.designs import latin_hypercube

        given = self._given("uncertainty", parameters, initial, controls)
        factors, samples = Factors(self._values, vary, given), whole(samples, "samples", 2, MOST_DRAWS)
        factors.check_size(samples)
        columns = factors.drawn(latin_hypercube(len(factors), samples, np.random.default_rng(seed_from(seed))))
        drawn = with_entries(given, factors.entries, columns.values())
        return cast("Model", self).ensemble(
            drawn["parameters"], times, outputs, threads, executor, initial=drawn["initial"], controls=drawn["controls"]
        )

    def fit(
        self,
        data: str | Path | pd.DataFrame,
        observe: Choice,
        estimate: Choice,
        time: str | Sequence[str] | None = None,
        noise: str | Mapping[str, str] = "normal",
        *,
        period: float | str | None = None,
        stamp: str | None = None,
        weeks: str | None = None,
        where: Mapping[str, object] | None = None,
        between: tuple[Moment | None, Moment | None] | None = None,
        repeats: str | None = None,
        running_totals: RunningTotals | None = None,
        starts: int = 8,
        seed: int | None = 0,
        intervals: str = "profile",
        strict: bool = True,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        threads: int | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        dates: str | None = None,
        encoding: str | None = None,
    ) -> Fit:
        """Maximum-likelihood estimates of parameters and initial values from a table, with 95% intervals.

        `observe` maps each column to an expression: "I" for prevalence; "increase(cases)" or "integral(sigma*E)" for
        counts per `period`, of which a row's time is the "end" or, by `stamp`, the "start". A label such as 2024-W05
        names a whole period, and `stamp` then says whether a prevalence is that of its "start", "middle" or "end".
        `estimate` lists names, or maps each to its bounds, which are by default the spec's range.
        `time` names the column of times or dates: by default "day", or else the only one that is plainly the time.
        It may be two, ["YEAR", "WEEK"]. `weeks` says how they are numbered: "iso" or "cdc".
        `where` keeps the rows with a value, or one of a list, in each named column: {"state": "Ohio"}.
        `between` keeps the rows from one time or date to another, both included.
        `repeats` is "sum" to add up rows that share a time, or "replicates" if they are repeated measurements.
        `running_totals` lists the columns to take the differences of. An empty list says that there are none.
        `noise` is "normal", "poisson" or "negative_binomial", for all columns or by column.
        """
        from epiforge._fit.problem import MOST_STARTS, Fitting
        from epiforge._observations.series import Reading
        from epiforge.codegen.files.tables import read_table

        given, starts = self._given("fit", parameters, initial, controls), whole(starts, "starts", 1, MOST_STARTS)
        table = read_table(data, sheet=sheet, decimal=decimal, dates=dates, encoding=encoding)
        table = table if where is None else table.where(where)
        reading = Reading(time, weeks, period, stamp, between, repeats)
        problem = Fitting(cast("Model", self), given, table, observe, estimate, reading, running_totals, noise, threads)
        return problem.solve(starts, seed_from(seed), intervals, strict)

    def _given(
        self, method: str, parameters: Overrides | None, initial: Overrides | None, controls: Controls | None
    ) -> Given:
        self._single(method, parameters, initial, controls)
        return {"parameters": parameters, "initial": initial, "controls": controls}
