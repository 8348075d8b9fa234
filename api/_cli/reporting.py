"""show, verify and report."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epiforge._cli.app import CsvOption, JsonOption, OutOption, SetOption, SpecArgument, app, names, open_model
from epiforge._cli.control import CostOption, InfectionsOption, counted
from epiforge._cli.output import DATA, Destination, json_text, save
from epiforge._cli.progress import clear_progress
from epiforge.errors import SpecError, listed, unknown

if TYPE_CHECKING:
    from epiforge._results.verdicts import Verdicts

_WITHIN = {"F": "r0", "V": "r0", "R0": "r0", "equations": "rhs", "transversality": "adjoint"}
_WITHIN |= {"switching_function": "control_law"}
_NEEDS = {"disease_free": "'infected'", "r0": "'infected' and new infections", "objective": "an 'objective'"}


@app.command()
def show(
    spec: SpecArgument,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SECTIONS",
            help="Any of rhs, jacobian, disease_free, r0, objective, hamiltonian, adjoint and control_law.",
        ),
    ] = None,
    as_latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX to paste into a paper.")] = False,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the derived mathematics: equations, Jacobian, R0, adjoint equations and control laws."""
    from epiforge.codegen.present import latex, text
    from epiforge.codegen.present.derivation import SECTIONS

    Destination(out, formats=(".txt", ".tex", ".json"))
    if as_latex and as_json:
        raise SpecError("choose one of --latex and --json")
    wanted = dict.fromkeys(_WITHIN.get(name, name.replace("-", "_")) for name in names(only))
    if stray := [key for key in wanted if key not in SECTIONS]:
        raise unknown("section", stray[0], SECTIONS)
    model = open_model(spec, settings)
    derivation = model._derivation()
    found = {key: derivation.section(key) for key in wanted or SECTIONS}
    if absent := [key for key in wanted if not found[key]]:
        needs = _NEEDS.get(absent[0], "'controls' and an 'objective'")
        raise SpecError(f"this model has no {absent[0]}: the spec needs {needs}")
    sections = [section for section in found.values() if section]
    data = json_text({"name": model.name} | {key: x for section in sections for key, x in section.data.items()})
    clear_progress()
    print(data if as_json else latex.fragment(sections) if as_latex else text.document(sections), end="")
    for path in out or ():
        forms = {".json": data, ".tex": latex.document(model.name, sections), ".txt": text.document(sections)}
        save(path, forms[path.suffix.lower()].encode())


@app.command()
def verify(
    spec: SpecArgument,
    claims: Annotated[Path, typer.Argument(metavar="CLAIMS", help="A YAML file of formulas.")],
    seed: Annotated[int, typer.Option(help="Picks the random points.")] = 0,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    as_csv: CsvOption = False,
) -> None:
    """Check hand-derived formulas against the model. The exit status is 1 if any does not hold."""
    destination = Destination(out, as_json, as_csv, DATA)
    verdicts = open_model(spec, settings).verify(claims, seed=seed)
    columns, holds = verdicts._columns(), all(verdict.holds for verdict in verdicts)
    rows = [
        {key: column[k] for key, column in columns.items()}
        | {"point": verdict.point, "claimed": verdict.claimed, "derived": verdict.derived}
        for k, verdict in enumerate(verdicts)
    ]
    destination.deliver(lambda: _print_verdicts(verdicts), columns, {"holds": holds, "verdicts": rows})
    if not holds:
        raise typer.Exit(1)


def _print_verdicts(verdicts: Verdicts) -> None:
    from epiforge.codegen.present.text import wrapped

    width = max(len(verdict.name) for verdict in verdicts)
    for verdict in verdicts:
        how = "by algebra" if verdict.method == "algebra" else "at random points"
        outcome = f"holds {how}" if verdict.holds else "DOES NOT HOLD"
        print(f"{verdict.name:{width}}  {outcome}{f' ({verdict.note})' if verdict.note else ''}")
        if not verdict.holds:
            details = {
                "likely slip": verdict.slip,
                "claimed - derived": verdict._difference_text,
                "at": ", ".join(f"{name} = {value:.10g}" for name, value in (verdict.point or {}).items()),
                "it gives": f"{verdict.claimed:.12g}, and the model {verdict.derived:.12g}",
            }
            print(*(wrapped(f"{key}: {text}", "    ") for key, text in details.items() if text), "", sep="\n")
    print(f"{sum(verdict.holds for verdict in verdicts)} of {len(verdicts)} hold.")


@app.command()
def report(
    spec: SpecArgument,
    out: Annotated[
        list[Path] | None,
        typer.Option("--out", metavar="FILE", help=".html or .tex; by default report.html. May be repeated."),
    ] = None,
    only: Annotated[list[str] | None, typer.Option(metavar="SECTIONS", help="Write only these sections.")] = None,
    skip: Annotated[list[str] | None, typer.Option(metavar="SECTIONS", help="Leave these sections out.")] = None,
    samples: Annotated[int, typer.Option(help="How many samples the PRCC takes.")] = 1000,
    seed: Annotated[int, typer.Option(help="The seed of those samples.")] = 0,
    infections: InfectionsOption = None,
    cost: CostOption = None,
    settings: SetOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the files, sections and failures as JSON.")] = False,
) -> None:
    """Write the whole analysis as one HTML page, or as LaTeX with figures."""
    from epiforge._results.report import report_path

    paths = [report_path(path) for path in out or [Path("report.html")]]
    written = open_model(spec, settings).report(
        only=names(only), skip=names(skip), samples=samples, seed=seed, infections=counted(infections), cost=cost
    )
    files = [str(written.save(path)) for path in paths]
    clear_progress()
    if as_json:
        print(json_text({"files": files, "sections": written.sections, "failures": written.failures}), end="")
    else:
        incomplete = f" Incomplete: {listed(written.failures)}." if written.failures else ""
        print(f"Wrote {listed(files)}, with {len(written.sections)} sections.{incomplete}")
