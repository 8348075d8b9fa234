"""simulate and r0."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from epiforge._cli.app import (
    AtOption,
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
    split_at_colons,
)
from epiforge._cli.cluster import SchedulerOption, cluster
from epiforge._cli.output import Destination, print_table
from epiforge._cli.stochastic import (
    DEFAULT_RUNS,
    EpsilonOption,
    EveryRunOption,
    MethodOption,
    RunsOption,
    SeedOption,
    StochasticOption,
    deliver_runs,
)
from epiforge.errors import SpecError

if TYPE_CHECKING:
    from epiforge import Model


@app.command()
def simulate(
    spec: SpecArgument,
    settings: SetOption = None,
    times: Annotated[str | None, typer.Option(help="Output times: a list such as 0,10,50, or START:END:STEP.")] = None,
    show: Annotated[list[str] | None, typer.Option(metavar="NAMES", help="Keep only these quantities.")] = None,
    rtol: Annotated[float | None, typer.Option(help="The solver's relative tolerance; 1e-8 by default.")] = None,
    atol: Annotated[
        float | None, typer.Option(help="Its absolute tolerance; by default it follows the model's scale.")
    ] = None,
    stochastic: StochasticOption = False,
    runs: RunsOption = None,
    seed: SeedOption = None,
    method: MethodOption = None,
    epsilon: EpsilonOption = None,
    every_run: EveryRunOption = False,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Run the model."""
    from epiforge.runtime.simulation.single import DEFAULT_RTOL

    destination, model, wanted = Destination(out, as_json, as_csv), open_model(spec, settings), names(show)
    moments = None if times is None else parse_times(times, model)
    most_rows = 11 if times is None else 101
    if stochastic:
        if (rtol, atol) != (None, None):
            raise SpecError("--rtol and --atol do not go with --stochastic")
        count, kept = DEFAULT_RUNS if runs is None else runs, wanted or None
        with cluster(scheduler) as executor:
            sample = model.stochastic(
                count, moments, seed, method=method or "exact", epsilon=epsilon, outputs=kept, executor=executor
            )
        deliver_runs(sample, wanted, every_run, most_rows, destination)
        return
    if every_run or any(option is not None for option in (runs, seed, method, epsilon, scheduler)):
        raise SpecError("--runs, --seed, --method, --epsilon, --every-run and --scheduler go with --stochastic")
    result = model.simulate(moments, rtol=DEFAULT_RTOL if rtol is None else rtol, atol=atol)
    if summaries := {name: [float(result[name])] for name in wanted if result[name].ndim == 0}:
        if len(summaries) < len(set(wanted)):
            raise SpecError("--show takes either names or summaries such as peak(I), but not both at once")
        series = [name.partition("(")[2].rpartition(")")[0].strip() for name in wanted]
        destination.deliver(lambda: print_table(summaries), summaries, figure=lambda: result.plot(series))
        return
    columns = {"t": result.t, **{name: result[name] for name in wanted}} if wanted else result._columns()
    destination.deliver(lambda: print_table(columns, most_rows), columns, figure=lambda: result.plot(wanted))


def parse_times(text: str, model: Model) -> list[float]:
    from epiforge._prepare.output_times import check_count

    parts = split_at_colons(text)
    if len(parts) == 1:
        return [number(entry, "--times", model, "time") for entry in names([text])]
    numbers = [number(entry, "--times", model, "time") for entry in parts]
    if len(numbers) != 3 or numbers[2] <= 0:
        raise SpecError("--times takes a list such as 0,10,50, or START:END:STEP with a positive step")
    start, end, step = numbers
    check_count((end - start) / step)
    return [float(f"{start + k * step:.15g}") for k in range(int((end - start) / step + 1e-9) + 1)]


@app.command()
def r0(
    spec: SpecArgument,
    settings: SetOption = None,
    period: Annotated[float | None, typer.Option(help="The period of a seasonal model.")] = None,
    at: AtOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Give the basic reproduction number and the disease-free state."""
    from epiforge._core.reproduction import environment

    destination, model = Destination(out, as_json, as_csv), open_model(spec, settings)
    time = moment(at, "--at", model)
    value = float(model.r0(period=period, at=time))
    state = model.disease_free(period=period, at=time)
    cycle = environment(model, model._values.base, None, period, time).period

    def show() -> None:
        print(f"R0 = {value:.8g}{f' (periodic, with period {cycle:g})' if cycle else ''}\n")
        print_table({"compartment": list(state), f"disease-free{' at the start' * bool(cycle)}": list(state.values())})

    columns = {"name": ["R0", *state], "value": [value, *state.values()]}
    destination.deliver(show, columns, {"r0": value, "disease_free": state, "period": cycle}, state.plot)
