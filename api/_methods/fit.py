"""Fitting to data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from epiforge import results
from epiforge._core.model import Core
from epiforge._deferred import pd
from epiforge._docstrings import with_shared_options
from epiforge._prepare.checks import seed_from
from epiforge._prepare.selection import Choice
from epiforge._prepare.signals import Controls
from epiforge.codegen.spec.dates import Moment
from epiforge.codegen.spec.values.overrides import Overrides
from epiforge.errors import whole_number


class FitMethods(Core):
    @with_shared_options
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
        running_totals: str | Sequence[str] | Mapping[str, bool] | None = None,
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
    ) -> results.Fit[Self]:
        """Estimate parameters and initial values from a table by maximum likelihood, with 95% intervals.

        Args:
            data: A delimited text file, an xlsx workbook or a pandas DataFrame.
            observe: A mapping from each column to what the model says of it: `"I"` for a prevalence, and
                `"increase(cases)"` or `"integral(sigma*E)"` for a count per period.
            estimate: The names to estimate, or a mapping from each to its `(low, high)`. The default bounds are the
                spec's range.
            time: The column of times or dates, or two columns such as `["YEAR", "WEEK"]`. By default it is "day", or
                else the only column that is plainly the time.
            noise: `"normal"`, `"poisson"` or `"negative_binomial"`, for all columns or as a mapping by column.
            period: The length of the period that a count covers, or `"rows"` for uneven periods between the rows.
                By default the rows must be evenly spaced.
            stamp: Whether a row's time is the `"end"` of its period, which is the default, or the `"start"`. Where a
                label such as 2024-W05 names a whole period, it says whether a prevalence is that of the `"start"`,
                `"middle"` or `"end"`.
            weeks: How weeks are numbered: `"iso"` or `"cdc"`.
            where: Keeps the rows with a value, or one of a list, in each named column: `{"state": "Ohio"}`.
            between: Keeps the rows from one time or date to another, both included. None leaves an end open.
            repeats: `"sum"` adds up rows that share a time. `"replicates"` takes them as repeated measurements.
            running_totals: The columns to take the differences of. An empty list says that there are none.
            starts: How many starts the search has.
            seed: A whole number from which the starts are drawn.
            intervals: `"profile"` for profile-likelihood intervals, or `"wald"`, which is quicker and less exact.
            $strict
            parameters: Values that replace the spec's, by name. For an estimate, it is the first guess.
            $initial
            $controls
            $threads
            sheet: The sheet of a workbook, where several hold data.
            decimal: The decimal mark, `"."` or `","`, where the table does not show it.
            dates: The order of day and month, `"dmy"` or `"mdy"`, where the table does not show it.
            encoding: The code page of a text file that is neither Unicode nor Western European.

        Returns:
            A `Fit`, with its `estimates`, `intervals` and fitted `model`. Its `forecast` continues the curves.

        Raises:
            SpecError: The table cannot be read, or it allows two readings. The message names the option that
                settles which is meant.
            SolverError: The search did not converge, and `strict` is true.

        Example:
            >>> model = epiforge.load("sir").with_values(parameters={"beta": 0}, initial={"I": 1000})
            >>> table = pd.DataFrame({"day": [5, 10, 15, 20], "ill": [368, 135, 50, 18]})
            >>> fit = model.fit(table, observe={"ill": "I"}, estimate={"gamma": (0, 1)}, noise="poisson")
            >>> round(fit.estimates["gamma"], 2)
            0.2
        """
        from epiforge._fit.problem import MAX_STARTS, Fitting
        from epiforge._observations.series import Reading
        from epiforge.codegen.files.tables import read_table

        given = self._given("fit", parameters, initial, controls)
        starts = whole_number(starts, "starts", 1, MAX_STARTS)
        table = read_table(data, sheet=sheet, decimal=decimal, dates=dates, encoding=encoding)
        if where is not None:
            table = table.where(where)
        reading = Reading(time, weeks, period, stamp, between, repeats)
        problem = Fitting(
            self,
            given,
            table,
            reading,
            observe=observe,
            wanted=estimate,
            totals=running_totals,
            noise=noise,
            threads=threads,
        )
        return problem.solve(starts, seed_from(seed), intervals, strict)
