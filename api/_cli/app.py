"""The application, and the options that most commands share."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import epiforge
from epiforge.errors import Problem, SpecError, unknown

if TYPE_CHECKING:
    from epiforge import Model
    from epiforge.codegen.spec.read.dates import Role

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

SpecArgument = Annotated[str, typer.Argument(metavar="SPEC", help="A spec file, or the name of a bundled model.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter, an initial value, a control or time.end."),
]
OutOption = Annotated[
    list[Path] | None,
    typer.Option("--out", metavar="FILE", help="Also write a file; its extension picks the format. May be repeated."),
]
AtOption = Annotated[
    str | None, typer.Option(metavar="TIME", help="Freeze a time-dependent model's rates at this time or date.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
CsvOption = Annotated[bool, typer.Option("--csv", help="Print CSV instead of a table.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"epiforge {epiforge.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate, analyse and optimise an epidemic model that is written as flows."""


def number(text: str, what: str, model: Model | None = None, role: Role = "any") -> float:
    """A number, or arithmetic on numbers such as 1/7. With a model, a date stands for its time."""
    from epiforge.codegen.spec.read.scope import Scope
    from epiforge.codegen.spec.read.yaml_tree import from_object
    from epiforge.codegen.spec.values.evaluate import constant

    scope = Scope({}) if model is None else Scope({}, clock=model._clock)
    return constant(scope.read(from_object(text, what), allowed=(), role=role))


def moment(text: str | None, option: str, model: Model) -> float | None:
    """The value of an option that is a time or a date."""
    return None if text is None else number(text, option, model, "time")


def split_at_colons(text: str) -> list[str]:
    """But not at those within the time of day of a date."""
    return [part.strip() for part in re.findall(r"(?:^|:)((?:-\d\d?[T ]\d\d:\d\d|[^:])*)", text)]


def names(options: list[str] | None) -> list[str]:
    """From an option that is repeated, or lists names with commas. A comma inside brackets separates nothing."""
    found: list[str] = []
    for piece in ",".join(options or ()).split(","):
        if found and sum(map(found[-1].count, "([")) > sum(map(found[-1].count, ")]")):
            found[-1] += f",{piece}"
        elif piece.strip():
            found.append(piece.strip())
    return found


def open_model(spec: str, settings: list[str] | None) -> Model:
    infected = [s.partition("=")[2] for s in settings or () if s.partition("=")[0].strip() == "infected"]
    if infected and spec.lower().endswith((".xml", ".sbml")):
        others = [setting for setting in settings or () if setting.partition("=")[0].strip() != "infected"]
        return with_settings(epiforge.load(spec, infected=names(infected)), others)
    return with_settings(epiforge.load(spec), settings)


def with_settings(model: Model, settings: list[str] | None) -> Model:
    if not settings:
        return model
    from epiforge._prepare.repeated_names import last_of

    values = model._values
    layouts = {"parameters": values.parameters, "initial": values.compartments, "controls": values.controls}
    changes: dict[str, list[tuple[str, float | list[float]]]] = {kind: [] for kind in layouts}
    ends = []
    for setting in settings:
        label, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or re.search(r"[,;\s][^\W\d][\w.\[\]]*\s*=(?!=)", text):
            hint = "For example: --set beta=0.3 --set gamma=0.1"
            raise SpecError(Problem(f"--set {setting}: expected one NAME=VALUE", hint=hint))
        kind = next((kind for kind, layout in layouts.items() if label in layout), None)
        role: Role = "any" if kind == "parameters" else "amount"
        if label == "time.end":
            ends.append((label, number(text, f"--set {label}", model, "time")))
        elif kind is None:
            raise unknown("name", label, [*model.parameters, *model.compartments, *model.controls, "time.end"])
        elif text.startswith("["):
            entries = [number(entry, f"--set {label}", model, role) for entry in names([text.strip("[]")])]
            if not layouts[kind].find(label)[1].ndim and len(entries) > 1:
                hint = "For many sets of values, use 'epiforge uncertainty', or 'ensemble' in Python."
                raise SpecError(Problem(f"--set {label}: a list is for a name with groups", hint=hint))
            changes[kind].append((label, entries))
        else:
            changes[kind].append((label, number(text, f"--set {label}", model, role)))
    parameters, initial, controls = (last_of(changes[kind], "--set") for kind in layouts)
    end = last_of(ends, "--set").get("time.end")
    return model.with_values(parameters=parameters, initial=initial, controls=controls, end=end)
