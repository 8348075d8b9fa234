"""equilibria, elasticities, bifurcation, critical, contours and stability."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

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
)
from epiforge._cli.output import Destination, print_table
from epiforge.errors import SpecError

if TYPE_CHECKING:
    from epiforge import Model
    from epiforge._results.bifurcation import Bifurcation
    from epiforge._results.equilibria import Equilibria, Equilibrium
    from epiforge.codegen.derive.disease_free_formulas import Factor

PeriodOption = Annotated[float | None, typer.Option(help="The period of a seasonal model.")]
NameArgument = Annotated[str, typer.Argument(metavar="NAME", help="A parameter, a control or an initial value.")]
SpanOption = Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="The values over which it varies.")]


def _span(text: str | None, model: Model, option: str = "--span") -> list[float] | None:
    ends = None if text is None else [number(end, option, model) for end in names([text.replace(":", ",")])]
    if ends is not None and len(ends) != 2:
        raise SpecError(f"{option} takes LOW:HIGH, such as 0.1:0.5")
    return ends


@app.command()
def equilibria(
    spec: SpecArgument,
    settings: SetOption = None,
    polynomial: Annotated[
        bool, typer.Option("--polynomial", help="Add characteristic polynomials and Routh-Hurwitz conditions.")
    ] = False,
    starts: Annotated[int | None, typer.Option(help="Starts of the search; more make a miss less likely.")] = None,
    at: AtOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Find the equilibria, with their eigenvalues and stability."""
    destination, model = Destination(out, as_json, as_csv), open_model(spec, settings)
    found = model.equilibria(at=moment(at, "--at", model), starts=starts)
    data: dict[str, Any] = {
        "equilibria": [_described(item, polynomial) for item in found],
        "conserved": found.conserved,
    }
    if polynomial:
        data["characteristic"] = [_factor_text(factor) for factor in found.characteristic or ()]
    destination.deliver(lambda: _show_equilibria(found, polynomial), found._columns(), data, found.plot)


def _described(item: Equilibrium, polynomial: bool) -> dict[str, Any]:
    data = {
        name: getattr(item, name) for name in ("state", "endemic", "stable", "stability", "isolated", "on_threshold")
    }
    data["eigenvalues"] = [[value.real, value.imag] for value in item.eigenvalues.tolist()]
    return data | ({"polynomial": item.polynomial, "routh_hurwitz": item.routh_hurwitz} if polynomial else {})


def _show_equilibria(found: Equilibria, polynomial: bool) -> None:
    if not found:
        print("No non-negative equilibrium was found. A compartment that only fills, such as deaths, rules them out:")
        print("list it under 'cumulative' instead.")
        return
    titles = [
        f"{k}: {item._kind + ', ' if item._kind != 'equilibrium' else ''}{item.stability}"
        for k, item in enumerate(found, 1)
    ]
    print_table(
        {"compartment": list(found[0].state)} | {t: list(e.state.values()) for t, e in zip(titles, found, strict=True)}
    )
    print()
    most = max(len(item.eigenvalues) for item in found)
    eigenvalues = {
        t: [f"{z if z.imag else z.real:.6g}" for z in e.eigenvalues.tolist()] + [""] * (most - len(e.eigenvalues))
        for t, e in zip(titles, found, strict=True)
    }
    print_table({"eigenvalue": range(1, most + 1), **eigenvalues})
    notes = [f"Conserved, and set aside: {_weighted(weights)}" for weights in found.conserved]
    notes += [f"{k} stands for a continuum of equilibria." for k, item in enumerate(found, 1) if not item.isolated]
    held = "rests on the threshold of a condition. Its eigenvalues are those of the motion along it."
    notes += [f"{k} {held}" for k, item in enumerate(found, 1) if item.on_threshold]
    print("".join(f"\n{note}" for note in notes), end="\n" * bool(notes))
    for title, item in zip(titles, found, strict=True) if polynomial else ():
        column = [1.0, *item.routh_hurwitz]
        powers = range(len(item.polynomial) - 1, -1, -1)
        print(f"\nCharacteristic polynomial of {title}. Stability needs all of Routh's column to be positive.")
        column += [float("nan")] * (len(powers) - len(column))
        print_table({"power": powers, "coefficient": item.polynomial, "Routh's column": column})
    for factor in map(_factor_text, (polynomial and found.characteristic) or ()):
        degree = len(factor["coefficients"])
        print(f"\nFactor of degree {degree} at the disease-free state, from {', '.join(factor['compartments'])}:")
        print("".join(f"  a_{k} = {value}\n" for k, value in enumerate(factor["coefficients"], 1)), end="")
        print(f"  stable if {', '.join(factor['conditions'])}")


def _factor_text(factor: Factor) -> dict[str, list[str]]:
    return {name: list(map(str, parts)) for name, parts in vars(factor).items()}


def _weighted(weights: dict[str, float]) -> str:
    terms = (name if weight == 1 else f"{weight:.6g}*{name}" for name, weight in weights.items())
    return " + ".join(terms).replace("+ -", "- ")


@app.command()
def elasticities(
    spec: SpecArgument,
    settings: SetOption = None,
    of: Annotated[str, typer.Option(help="r0, or a compartment or definition at the endemic equilibrium.")] = "r0",
    equilibrium: Annotated[int | None, typer.Option(help="Its number, as the command 'equilibria' lists it.")] = None,
    formulas: Annotated[bool, typer.Option("--formulas", help="Add the formulas, where R0 has one.")] = False,
    period: PeriodOption = None,
    at: AtOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Give the relative change in R0, or in an endemic state, for a relative change in each parameter."""
    destination, model, chosen = Destination(out, as_json, as_csv), open_model(spec, settings), None
    if equilibrium is not None:
        found = model.equilibria(at=moment(at, "--at", model))
        if not 1 <= equilibrium <= len(found):
            raise SpecError(f"--equilibrium {equilibrium}: the model has {len(found)}, numbered from 1")
        chosen = found[equilibrium - 1]
    result = model.elasticities(of, equilibrium=chosen, period=period, at=moment(at, "--at", model))
    data: dict[str, Any] = {"of": result.of, "value": result.value, "elasticities": result}
    written = {name: str(formula) for name, formula in ((formulas and result.formulas) or {}).items()}
    if formulas:
        data["formulas"] = written or None

    def show() -> None:
        print(f"{result.of} = {result.value:.8g}\n")
        order = list(dict.fromkeys([*result._ranked(), *result]))
        print_table({"parameter": order, "elasticity": [result[name] for name in order]})
        if formulas:
            lines = [f"{name}: {written[name]}" for name in order if written.get(name, "0") != "0"]
            print("", *lines or [f"{result.of} has no closed form here, so there are no formulas."], sep="\n")

    destination.deliver(show, result._columns(), data, result.plot)


@app.command()
def bifurcation(
    spec: SpecArgument,
    name: NameArgument,
    span: SpanOption = None,
    settings: SetOption = None,
    show: Annotated[
        str | None, typer.Option(metavar="NAME", help="What to plot; by default each population's infected.")
    ] = None,
    against_r0: Annotated[bool, typer.Option("--against-r0", help="Plot against R0.")] = False,
    at: AtOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Follow the equilibria as one value varies: the direction at R0 = 1, folds and Hopf points."""
    destination, model = Destination(out, as_json, as_csv), open_model(spec, settings)
    if show:
        model._quantities.find(show)
    result = model.bifurcation(name, _span(span, model), at=moment(at, "--at", model))
    columns = result._columns()
    data = {
        "name": name,
        "span": result.span,
        "direction": result.direction,
        "thresholds": [vars(point) | {"direction": point.direction} for point in result.thresholds],
        "folds": [vars(point) for point in result.folds],
        "hopf": [vars(point) for point in result.hopf],
        "branches": columns,
    }
    destination.deliver(lambda: _show_diagram(result), columns, data, lambda: result.plot(show, against_r0))


def _show_diagram(result: Bifurcation) -> None:
    name, branches = result.name, result.branches
    for point in result.thresholds:
        how = f"{point.direction} bifurcation" if point.direction else "a degenerate case, neither forward nor backward"
        coefficients = f" (a = {point.a:.6g}, b = {point.b:.6g})" * bool(point.direction)
        print(f"R0 = 1 at {name} = {point.value:.8g}: {how}{coefficients}")
    if not result.thresholds and result._setting.has_r0:
        print(f"R0 does not pass 1 for {name} from {result.span[0]:g} to {result.span[1]:g}; --span sets the values.")
    for title, points in ("Fold", result.folds), ("Hopf point", result.hopf):
        for special in points:
            r0 = f", where R0 = {special.r0:.8g}" * (special.r0 >= 0)
            period = f"; period {special.period:.6g}" if special.period else ""
            print(f"{title} at {name} = {special.value:.8g}{r0}{period}")
    print()
    # Points at which stability changes are neither, so they do not make a branch mixed.
    stable = [branch.stable[:-1] | branch.stable[1:] for branch in branches]
    print_table(
        {
            "branch": range(len(branches)),
            "endemic": [branch.endemic for branch in branches],
            "from": [branch.values.min() for branch in branches],
            "to": [branch.values.max() for branch in branches],
            "stable": ["throughout" if steps.all() else "in part" if steps.any() else "nowhere" for steps in stable],
        }
    )


@app.command()
def critical(
    spec: SpecArgument,
    name: NameArgument,
    span: SpanOption = None,
    settings: SetOption = None,
    period: PeriodOption = None,
    at: AtOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Find the value of a parameter, or the constant effort of a control, at which R0 = 1."""
    destination, model = Destination(out, as_json, as_csv), open_model(spec, settings)
    result = model.critical_value(name, _span(span, model), period=period, at=moment(at, "--at", model))
    data = {"name": name, "value": result.value, "values": result.values, "current": result.current}

    def show() -> None:
        print(f"{result._summary}\n")
        print_table(result._columns(), 11)

    destination.deliver(show, result._columns(), data, result.plot)


@app.command()
def contours(
    spec: SpecArgument,
    x: Annotated[str, typer.Argument(help="The parameter or control along the horizontal axis.")],
    y: Annotated[str, typer.Argument(help="The one along the vertical axis.")],
    x_span: SpanOption = None,
    y_span: SpanOption = None,
    points: Annotated[int, typer.Option(help="Along each axis.")] = 41,
    settings: SetOption = None,
    period: PeriodOption = None,
    at: AtOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Give R0 over a grid of two parameters or constant controls."""
    destination, model = Destination(out, as_json, as_csv), open_model(spec, settings)
    spans = _span(x_span, model, "--x-span"), _span(y_span, model, "--y-span")
    result = model.r0_contours(x, y, *spans, points=points, period=period, at=moment(at, "--at", model))

    def show() -> None:
        kept = sorted({round(k * (points - 1) / 5) for k in range(6)})
        columns = {f"{result.x[i]:.7g}": result.r0[kept, i] for i in kept}
        print(f"R0, with {x} across and {y} down; --csv or --out gives all {points} by {points} points.\n")
        print_table({y: result.y[kept], **columns})

    destination.deliver(
        show, result._columns(), {"names": [x, y], "x": result.x, "y": result.y, "r0": result.r0}, result.plot
    )


@app.command()
def stability(
    spec: SpecArgument,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Try to prove that the disease-free state is globally stable."""
    destination, result = Destination(out, as_json, as_csv), open_model(spec, settings).global_stability()
    destination.deliver(lambda: print(result), result._columns(), result._data(), result.plot)
