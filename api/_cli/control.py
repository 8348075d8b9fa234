"""optimize and strategies."""

from __future__ import annotations

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from epiforge._cli.app import CsvOption, JsonOption, OutOption, SetOption, SpecArgument, app, names, number, open_model
from epiforge._cli.cluster import SchedulerOption, cluster
from epiforge._cli.output import Destination, print_table
from epiforge.errors import Problem, SpecError, warn

if TYPE_CHECKING:
    from epiforge._results.optimum import Optimum


class Method(StrEnum):
    auto = "auto"
    classic = "classic"


class Plot(StrEnum):
    plane = "plane"
    controls = "controls"
    states = "states"


Active = Annotated[list[str] | None, typer.Option(metavar="NAMES", help="The controls to optimise; by default all.")]
Starts = Annotated[int | None, typer.Option(help="How many starts to try; 5 by default.")]
Hold = Annotated[float | None, typer.Option(help="Keep the controls constant over periods of this length.")]
Accuracy = Annotated[float | None, typer.Option(help="The relative accuracy of J; 1e-6 by default.")]
Methods = Annotated[Method, typer.Option(help="'classic' is the textbook sweep with averaged controls.")]
Strict = Annotated[bool, typer.Option(help="--no-strict gives a result that has not converged; the status is still 1.")]
Shown = Annotated[list[str] | None, typer.Option("--show", metavar="NAMES", help="The quantities to list and plot.")]
InfectionsOption = Annotated[
    str | None,
    typer.Option(help="A compartment of the population to count, a cumulative, or a rate; by default the spec's."),
]
CostOption = Annotated[str | None, typer.Option(help="The running cost of control; by default, from the objective.")]


def counted(option: str | None) -> list[str] | None:
    """What to pass as `infections=`. A list may have its brackets, as in a spec."""
    if option is None:
        return None
    text = option.strip()
    return names([text[1:-1] if text.startswith("[") and text.endswith("]") else text])


def _method(method: Method) -> Literal["auto", "classic"]:
    return "classic" if method is Method.classic else "auto"


def _efforts(text: str, option: str) -> dict[str, float]:
    from epiforge._prepare.repeated_names import last_of

    pairs = [entry.partition("=") for entry in names([text])]
    if not pairs or not all(equals for _, equals, _ in pairs):
        raise SpecError(Problem(f"{option} {text}: expected NAME=VALUE", hint=f"For example: {option} u_1=0.5,u_2=0.2"))
    return last_of(((name.strip(), number(value, option)) for name, _, value in pairs), option)


@app.command()
def optimize(
    spec: SpecArgument,
    settings: SetOption = None,
    active: Active = None,
    start: Annotated[
        str | None, typer.Option(metavar="NAME=VALUE,...", help="A first guess of constant controls.")
    ] = None,
    starts: Starts = None,
    hold: Hold = None,
    accuracy: Accuracy = None,
    tolerance: Annotated[float | None, typer.Option(help="On the control law's residual; 1e-5 by default.")] = None,
    steps: Annotated[int | None, typer.Option(help="An even grid, instead of one that refines itself.")] = None,
    method: Methods = Method.auto,
    strict: Strict = True,
    shown: Shown = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Find the optimal controls. One that --set gives a value is fixed, unless --active names it."""
    from epiforge._control.problem import control_names

    destination, model, wanted = Destination(out, as_json, as_csv), open_model(spec, settings), names(shown)
    if wanted:
        model._quantities.outputs(wanted)
    layout, given = model._values.controls, [setting.partition("=")[0] for setting in settings or ()]
    fixed = {k for label in given if label in layout for k in layout.find(label)[1].ravel().tolist()}
    free = [label for k, label in enumerate(layout.labels) if k not in fixed]
    if fixed and not free and not active:
        warn("--set has fixed every control, so none is optimised. For a first guess, use --start.")
    result = model.optimize(
        [name for entry in names(active) for name in control_names(entry)] if active else free,
        start=_efforts(start, "--start") if start else None,
        starts=starts,
        hold=hold,
        accuracy=accuracy,
        tolerance=tolerance,
        steps=steps,
        method=_method(method),
        strict=strict,
    )
    columns = result._columns()
    data = {**_evidence(result), "history": result.history, "series": columns}
    destination.deliver(lambda: _print_optimum(result, wanted), columns, data, lambda: result.plot(wanted))
    raise typer.Exit(0 if result.converged else 1)


def _evidence(result: Optimum) -> dict[str, Any]:
    fields = "cost", "converged", "message", "residual", "cost_on_grid", "cost_error", "active", "multipliers"
    optima = [other.cost for other in result.optima]
    return {
        **{name: getattr(result, name) for name in fields},
        "optima": optima,
        "price_of_holding": result.price_of_holding,
    }


def _print_optimum(result: Optimum, wanted: list[str]) -> None:
    import numpy as np

    print(f"J = {result.cost:.8g}" + ("" if result.converged else f"  NOT CONVERGED: {result.message}"))
    print(
        f"control law residual {result.residual:.1e}; J uncertain by {result.cost_error:.1e}; {len(result.t) - 1} steps"
    )
    if result.optima[1:]:
        print("other local optima: " + ", ".join(f"J = {other.cost:.8g}" for other in result.optima[1:]))
    if result.price_of_holding is not None:
        print(f"holding the controls over periods adds {result.price_of_holding:.6g} to J")
    if result.multipliers:
        print()
        print_table(
            {"constraint": list(result.multipliers), "fall in J if eased by 1": list(result.multipliers.values())}
        )
    spec = result._quantities.spec
    run = result.at(np.linspace(result.t[0], result.t[-1], 11))
    shown = wanted or [*result.active[:12], *(spec.infected or [item.name for item in spec.compartments])[:12]]
    print()
    # The barrier keeps a control a hair inside its bounds, which is noise in a table.
    print_table({"t": run.t, **{name: _tidy(run[name]) if name in result.active else run[name] for name in shown}})


def _tidy(values: Any) -> Any:
    return values * (abs(values) > 1e-6 * abs(values).max())


@app.command()
def strategies(
    spec: SpecArgument,
    settings: SetOption = None,
    active: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="The controls to combine; by default all.")
    ] = None,
    infections: InfectionsOption = None,
    cost: CostOption = None,
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE,...", help="Add a row of constant effort.")
    ] = None,
    starts: Starts = None,
    hold: Hold = None,
    accuracy: Accuracy = None,
    method: Methods = Method.auto,
    strict: Strict = True,
    plot: Annotated[Plot, typer.Option(help="What a figure given to --out shows.")] = Plot.plane,
    shown: Shown = None,
    threads: Annotated[int | None, typer.Option(help="By default, one for each core.")] = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Optimise every combination of controls, and compare their cost-effectiveness."""
    destination = Destination(out, as_json, as_csv)
    model = open_model(spec, settings)
    with cluster(scheduler) as executor:
        result = model.strategies(
            names(active) or None,
            infections=counted(infections),
            cost=cost,
            scenarios={text: _efforts(text, "--scenario") for text in scenario or ()},
            starts=starts,
            hold=hold,
            accuracy=accuracy,
            method=_method(method),
            threads=threads,
            executor=executor,
            strict=strict,
        )
    columns = result._columns()
    failed = [name for name, optimum in result.items() if not optimum.converged and result.status[name] != "infeasible"]

    def show() -> None:
        print_table({title: column for title, column in columns.items() if title != "converged" or failed})
        print("", *result._notes(), sep="\n")

    destination.deliver(show, columns, {**columns, "counted": result.counted}, lambda: result.plot(plot, names(shown)))
    raise typer.Exit(1 if failed else 0)
