"""sensitivity, uncertainty and fit."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epiforge._cli.app import (
    CsvOption,
    JsonOption,
    OutOption,
    SetOption,
    SpecArgument,
    app,
    moment,
    names,
    number,
    open_model,
)
from epiforge._cli.cluster import SchedulerOption, cluster
from epiforge._cli.output import FIGURES, Destination, cell, print_table
from epiforge._cli.simulation import parse_times
from epiforge.errors import Problem, SpecError

if TYPE_CHECKING:
    from epiforge import Model
    from epiforge._results.base import Columns
    from epiforge._results.fit import Fit

VaryOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME[=LOW:HIGH]", help="Vary only these; by default, all with a range or a distribution."),
]
SeedOption = Annotated[int | None, typer.Option(help="Makes the random draws repeatable.")]
ThreadsOption = Annotated[int | None, typer.Option(help="By default, one for each core.")]
_EVERY_COLUMN = "the noise of every column"
_BANDS = {"2.5%": 0.025, "25%": 0.25, "50%": 0.5, "75%": 0.75, "97.5%": 0.975}


@app.command()
def sensitivity(
    spec: SpecArgument,
    settings: SetOption = None,
    of: Annotated[str, typer.Option(help="r0, peak(I), total(I), final(I), or a name with --at.")] = "r0",
    method: Annotated[str, typer.Option(help="prcc or sobol.")] = "prcc",
    samples: Annotated[int, typer.Option(help="Sobol takes this many runs for each factor, and twice more.")] = 1000,
    seed: SeedOption = None,
    vary: VaryOption = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="The time of the output, or at which to freeze R0.")
    ] = None,
    period: Annotated[float | None, typer.Option(help="The period of a seasonal model, for R0.")] = None,
    threads: ThreadsOption = None,
    scheduler: SchedulerOption = None,
    scatter: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the output against each factor.")] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Rank the parameters by their effect on R0 or another output."""
    destination, model = Destination(out, as_json, as_csv), open_model(spec, settings)
    second = Destination([scatter] if scatter else None, formats=FIGURES)
    options: dict[str, Any] = {"vary": _ranges(vary, model), "threads": threads, **_held(model, settings)}
    time = moment(at, "--at", model)
    with cluster(scheduler) as executor:
        result = model.sensitivity(of, method, samples, seed, at=time, period=period, executor=executor, **options)
    columns = result._columns()

    def show() -> None:
        print(f"{result._heading()}, with 95% intervals\n")
        print_table({key: [_short(key, value) for value in column] for key, column in columns.items()})

    facts = {key: getattr(result, key) for key in ("of", "method", "samples", "seed", "failed")}
    rows = {name: {key: columns[key][k] for key in list(columns)[1:]} for k, name in enumerate(result)}
    destination.deliver(show, columns, {**facts, "runs": len(result.outputs), "indices": rows}, result.plot)
    second.deliver(lambda: None, {}, figure=result.scatter)


def _short(key: str, value: Any) -> Any:
    """Sampling leaves no more digits than these."""
    if isinstance(value, str):
        return value
    return float(f"{value:.2g}") if key == "p_value" else round(value, 3) + 0.0


@app.command()
def uncertainty(
    spec: SpecArgument,
    settings: SetOption = None,
    show: Annotated[list[str] | None, typer.Option(metavar="NAMES", help="By default, the compartments.")] = None,
    times: Annotated[str | None, typer.Option(help="Output times: a list such as 0,10,50, or START:END:STEP.")] = None,
    samples: Annotated[int, typer.Option(help="The number of runs.")] = 1000,
    seed: SeedOption = None,
    vary: VaryOption = None,
    threads: ThreadsOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Give bands on the trajectories, over the parameters' ranges and distributions."""
    from epiforge._prepare.checks import seed_from

    destination, model, seed = Destination(out, as_json, as_csv), open_model(spec, settings), seed_from(seed)
    wanted, moments = names(show) or list(model.compartments), None if times is None else parse_times(times, model)
    if len({model._quantities.find(name).summary is None for name in wanted}) > 1:
        raise SpecError("--show takes either names or summaries such as peak(I), not both")
    options: dict[str, Any] = {"vary": _ranges(vary, model), "threads": threads, **_held(model, settings)}
    with cluster(scheduler) as executor:
        result = model.uncertainty(samples, moments, seed, outputs=wanted, executor=executor, **options)
    bands = {name: dict(zip(_BANDS, result.quantiles(name, list(_BANDS.values())), strict=True)) for name in wanted}
    facts: dict[str, Any] = {"runs": samples, "failed": int((~result.ok).sum()), "seed": seed}
    columns: dict[str, Any] = {"output": wanted} | {key: [bands[name][key] for name in wanted] for key in _BANDS}
    if result[wanted[0]].ndim == 2:
        facts["t"] = result.t
        columns = {"t": result.t} | {f"{name} {key}": row for name in wanted for key, row in bands[name].items()}

    def table() -> None:
        print(f"Quantiles of {samples:,} runs ({facts['failed']:,} failed, seed {seed})\n")
        shown = {key: column for key, column in columns.items() if not key.endswith((" 25%", " 75%"))}
        print_table(shown, 11 if times is None and "t" in facts else 101)

    destination.deliver(table, columns, {**facts, "quantiles": bands}, result.plot)


@app.command()
def fit(
    spec: SpecArgument,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A CSV, TSV or xlsx file.")],
    observe: Annotated[
        list[str],
        typer.Option(metavar="COLUMN=EXPRESSION", help="Such as in_bed=I or weekly=increase(cases). May be repeated."),
    ],
    estimate: Annotated[
        list[str], typer.Option(metavar="NAME[=LOW:HIGH]", help="Parameters and initial values, with their bounds.")
    ],
    time: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN", help="The column of times or dates, or two: YEAR,WEEK. By default 'day', or the only one."
        ),
    ] = None,
    weeks: Annotated[str | None, typer.Option(help="How weeks are numbered: iso or cdc.")] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Use only these rows. Repeat it for more values or more columns."),
    ] = None,
    between: Annotated[
        str | None, typer.Option(metavar="FIRST,LAST", help="Use only the rows from one time or date to another.")
    ] = None,
    repeats: Annotated[str | None, typer.Option(help="Rows that share a time: sum, or replicates.")] = None,
    running_totals: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN[=no]", help="Fit the differences of these columns; with =no, the column as it is."
        ),
    ] = None,
    noise: Annotated[
        list[str] | None, typer.Option(metavar="[COLUMN=]KIND", help="normal (default), poisson or negative_binomial.")
    ] = None,
    period: Annotated[str | None, typer.Option(help="The time that a count covers, or 'rows'.")] = None,
    stamp: Annotated[
        str | None, typer.Option(help="Whether a row's time is the end (default), start or middle of its period.")
    ] = None,
    settings: SetOption = None,
    starts: Annotated[int, typer.Option(help="The number of starting points.")] = 8,
    seed: SeedOption = 0,
    intervals: Annotated[str, typer.Option(help="profile, or the quicker wald.")] = "profile",
    strict: Annotated[bool, typer.Option(help="Fail if the fit does not converge.")] = True,
    until: Annotated[
        str | None, typer.Option("--forecast", metavar="TIME|DATE", help="Forecast to this time or date, with bands.")
    ] = None,
    curves: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Write the fitted curves and their bands.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or ,")] = None,
    dates: Annotated[str | None, typer.Option(help="The order in dates: dmy or mdy.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The file's code page, such as cp1250.")] = None,
    threads: ThreadsOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Estimate parameters and initial values from observed series."""
    from epiforge._observations.calendar import read_moment
    from epiforge._prepare.repeated_names import last_of

    destination, second = Destination(out, as_json, as_csv), Destination(curves)
    if until is not None:
        read_moment(until, dates, dated=False)  # a bad spelling need not wait for the fit
    for path in (*(out or ()), *(curves or ())):
        if path.exists() and data.exists() and path.samefile(data):
            raise SpecError(f"cannot write '{path}': it holds the data")
    observed = dict(map(_observed, observe))
    if len(observed) < len(observe):
        raise SpecError("--observe names a column twice")
    kinds = last_of(map(_noise, noise or ()), "--noise")
    kinds = dict.fromkeys(observed, kinds.pop(_EVERY_COLUMN, "normal")) | kinds
    clock = time[0] if time and len(time) == 1 else time or None
    model = open_model(spec, settings)
    result = model.fit(
        data, observed, _ranges(estimate, model, "--estimate") or (), clock, kinds,
        weeks=weeks, where=_where(where), between=_between(between), repeats=repeats,
        running_totals=_running_totals(running_totals, observed),
        period=period if period in (None, "rows") else number(str(period), "--period"),
        stamp=stamp, starts=starts, seed=seed, intervals=intervals, strict=strict, threads=threads,
        sheet=sheet, decimal=decimal, dates=dates, encoding=encoding,
    )  # fmt: skip
    last = float(result._curves.times[-1])
    forecast = functools.cache(lambda: result.forecast(last if until is None else until, seed=seed))
    keys = "estimates", "intervals", "noise", "log_likelihood", "aic", "observations", "converged", "gradients"
    facts = {key: getattr(result, key) for key in (*keys, "correlation")}
    facts["origin"] = result.origin and result.origin.isoformat()
    ahead = None if until is None else forecast()._columns()
    facts |= {} if ahead is None else {"forecast": ahead}
    destination.deliver(lambda: _print_fit(result, ahead, last), result._columns(), facts, lambda: forecast().plot())
    if curves:
        second.deliver(lambda: None, forecast()._columns(), figure=forecast().plot)
    if not result.converged:
        raise typer.Exit(1)


def _observed(option: str) -> tuple[str, str]:
    column, equals, expression = (part.strip() for part in option.partition("="))
    return column, expression if equals else column


def _noise(option: str) -> tuple[str, str]:
    column, _, kind = option.rpartition("=")
    return column.strip() or _EVERY_COLUMN, kind


def _where(options: list[str] | None) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for option in options or ():
        column, equals, value = (part.strip() for part in option.partition("="))
        if not equals:
            raise SpecError(Problem(f"--where {option}: expected COLUMN=VALUE", hint="For example: --where state=Ohio"))
        wanted.setdefault(column, []).append(value)
    return wanted


def _between(option: str | None) -> tuple[str | None, str | None] | None:
    """From FIRST,LAST, or FIRST:LAST as for a range. An end that is left out is open."""
    if option is None:
        return None
    ends = [end.strip() or None for end in option.split("," if "," in option else ":")]
    if len(ends) != 2:
        hint = "For example: --between 2024-03-01,2024-03-31"
        raise SpecError(Problem(f"--between {option}: expected FIRST,LAST", hint=hint))
    return ends[0], ends[1]


def _running_totals(options: list[str] | None, columns: Collection[str]) -> dict[str, bool] | None:
    from epiforge._prepare.repeated_names import last_of

    # A heading may itself hold a comma.
    entries = [
        entry
        for option in options or ()
        for entry in ([option] if option.removesuffix("=no") in columns else names([option]))
    ]
    return (
        last_of(((entry.removesuffix("=no"), not entry.endswith("=no")) for entry in entries), "--running-totals")
        or None
    )


def _print_fit(result: Fit, forecast: Columns | None, last: float) -> None:
    print(
        f"Fit to {result.observations:,} observations{', NOT converged' * (not result.converged)}, with 95% intervals\n"
    )
    columns = dict(result._columns())
    print_table(columns | {end: [float(f"{value:.5g}") for value in columns[end]] for end in ("low", "high")})
    print(f"\nlog-likelihood {result.log_likelihood:.3f}, AIC {result.aic:.2f}")
    for column, noise in result.noise.items():
        sizes = "".join(f", {key} = {value:.4g}" for key, value in noise.items() if key != "kind")
        print(f"{cell(column)}: {noise['kind'].replace('_', ' ')} noise{sizes}")
    if result.origin:
        print(f"t = 0 is {result.origin:%Y-%m-%d %H:%M}".removesuffix(" 00:00"))
    if forecast is None:
        return
    figures = [key for key in forecast if key not in ("column", "t", "date")]
    for column in result.noise:
        rows = [k for k, t in enumerate(forecast["t"]) if t >= last and forecast["column"][k] == column]
        print(f"\nForecast of {cell(column)}, with 95% bands (--curves writes every row)\n")
        rows = rows[:: -math.ceil(len(rows) / 13 or 1)][::-1]
        shown = {key: [float(f"{forecast[key][k]:.5g}") for k in rows] for key in figures}
        dated = {"date": [forecast["date"][k] for k in rows]} if "date" in forecast else {}
        print_table({"t": [forecast["t"][k] for k in rows], **shown, **dated})


def _ranges(
    options: list[str] | None, model: Model, flag: str = "--vary"
) -> dict[str, tuple[float, float] | None] | None:
    """From NAME or NAME=LOW:HIGH. An end that is left out is open."""
    from epiforge._prepare.repeated_names import last_of

    found: list[tuple[str, tuple[float, float] | None]] = []
    for option in names(options):
        name, equals, text = (part.strip() for part in option.partition("="))
        low, colon, high = (part.strip() for part in text.partition(":"))
        if equals and not colon:
            raise SpecError(Problem(f"{option}: expected NAME or NAME=LOW:HIGH", hint="For example: beta=0.1:0.5"))
        span = number(low, option, model) if low else -math.inf, number(high, option, model) if high else math.inf
        found.append((name, span if equals else None))
    return last_of(found, flag) or None


def _held(model: Model, settings: list[str] | None) -> dict[str, Any]:
    """What --set gives a value does not vary."""
    from epiforge._prepare.selection import entries

    labels = [setting.partition("=")[0].strip() for setting in settings or ()]
    held = (entry for label in labels if label in model._values.parameters for entry in entries(model._values, label))
    return {"parameters": {entry.label: model._values.base.vector[entry.position] for entry in held}}
