"""new, list, check and build: the commands about specs themselves."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epiforge._cli.app import JsonOption, OutOption, SetOption, SpecArgument, app, open_model
from epiforge._cli.output import DATA, Destination, json_text, print_table
from epiforge._cli.progress import clear_progress
from epiforge.errors import SpecError, listed

if TYPE_CHECKING:
    from epiforge._results.base import Columns


@app.command()
def new(name: Annotated[str, typer.Argument(help="The file to create; .yaml is added if it is missing.")]) -> None:
    """Write a commented starter spec. An existing file is never replaced."""
    from epiforge.runtime.support.atomic_write import write_atomically

    if not Path(name).name.strip(". "):
        raise SpecError("give the new spec a name, such as: epiforge new measles")
    path = Path(name if name.lower().endswith((".yaml", ".yml")) else f"{name}.yaml")
    text = (Path(__file__).parent / "starter.yaml").read_text(encoding="utf-8")
    try:
        write_atomically(
            path, text.replace("FILE", path.name if path.name.isprintable() else "FILE").encode(), new=True
        )
    except FileExistsError:
        raise SpecError(f"{path} exists already. Choose another name.") from None
    print(f"Wrote {path}. Edit it, then run: epiforge check {path}")


@app.command("list")
def list_models(out: OutOption = None, as_json: JsonOption = False) -> None:
    """List the bundled models."""
    from epiforge._sources import bundled_files, read_source

    destination = Destination(out, as_json, formats=DATA)
    specs = {name: read_source(path) for name, path in bundled_files().items()}
    columns: Columns = {
        "model": list(specs),
        "compartments": [len(spec.compartments) for spec in specs.values()],
        "controls": [len(spec.controls) for spec in specs.values()],
        "title": [spec.name for spec in specs.values()],
    }
    destination.deliver(lambda: print_table(columns), columns)


@app.command()
def check(spec: SpecArgument, settings: SetOption = None, out: OutOption = None, as_json: JsonOption = False) -> None:
    """Check a spec, show how it is understood, and whether it is well posed."""
    from epiforge._prepare.early_events import check_event_times
    from epiforge.codegen.spec.unparse import ends_of, unparse

    destination, model = Destination(out, as_json, formats=DATA), open_model(spec, settings)
    read = model._spec
    model._runs(model._values.base)
    check_event_times(model._values, model._values.base)
    flows: Columns = {
        "flow": [ends_of(read, flow) for flow in read.flows],
        "rate": [unparse(read, flow.rate) for flow in read.flows],
        "new infection": [flow.new_infection for flow in read.flows],
    }
    names = {
        "compartments": model.compartments,
        "infected": read.infected,
        "parameters": tuple(model.parameters),
        "controls": model.controls,
    }
    infections = {unparse(read, e.target): unparse(read, e.expression) for e in read.new_infections}
    data: dict[str, Any] = {"name": model.name, "valid": True, **names, "flows": flows, "new_infections": infections}
    posed = model.well_posedness()
    data |= posed._data()

    def show() -> None:
        print(f"{spec} is valid.\n")
        for kind, entries in names.items():
            print(f"{kind + ':':14}{listed(entries)}")
        for table in flows, {"new infections in": list(infections), "rate": list(infections.values())}:
            if len(table["rate"]):
                print()
                print_table(table)
        print(f"\n{posed}")

    destination.deliver(show, flows, data)


@app.command()
def build(
    specs: Annotated[
        list[str] | None, typer.Argument(metavar="[SPEC]...", help="By default, every bundled model.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write.")] = Path("generated"),
    as_json: JsonOption = False,
) -> None:
    """Write the generated module of each spec."""
    from epiforge import _module_cache as _generated
    from epiforge._sources import bundled_files, read_source

    paths = {str(spec): str(_generated.build(read_source(spec), out)) for spec in specs or bundled_files().values()}
    clear_progress()
    print(json_text(paths) if as_json else "".join(f"{path}\n" for path in paths.values()), end="")
