"""convert: SBML to a spec, and a spec to SBML."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epiforge._cli.app import SetOption, app, names, with_settings
from epiforge._cli.progress import clear_progress, say
from epiforge.errors import SpecError, listed

if TYPE_CHECKING:
    from epiforge import Model

_SPEC_FORMATS = (".yaml", ".yml", ".json")


@app.command()
def convert(
    source: Annotated[str, typer.Argument(metavar="SPEC", help="An SBML file, a spec file or a bundled model.")],
    target: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="The same as --out.")] = None,
    infected: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="The infected compartments of an SBML model.")
    ] = None,
    settings: SetOption = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Write a file instead of printing: .yaml or .json for a spec, .xml for SBML."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON: the spec, or the SBML under 'sbml'.")] = False,
) -> None:
    """Turn SBML into a spec, or a spec into SBML. An existing spec is never replaced."""
    from epiforge import Model
    from epiforge._methods.sbml import write_model
    from epiforge._sources import SBML_FORMATS, is_sbml, locate, read_source

    path, files, named = locate(source), [*filter(None, [target]), *(out or ())], names(infected) or None
    from_sbml = is_sbml(path)
    formats = (*_SPEC_FORMATS, *SBML_FORMATS) if from_sbml else SBML_FORMATS
    for file in files:
        if file.suffix.lower() not in formats:
            raise SpecError(f"cannot write '{file}': the extension must be one of {listed(formats)}")

    if from_sbml:
        from epiforge.codegen.sbml.read.importer import imported
        from epiforge.codegen.sbml.read.to_yaml import spec_text

        data, spec = imported(path, named)
        model = with_settings(_valued(Model(spec)), settings)
        _record(data, model, settings or [])
        text = spec_text(data)
    else:
        model = with_settings(Model(read_source(path, named)), settings)
        text = model.to_sbml()
        data = {"sbml": text}

    clear_progress()
    json_text = json.dumps(data, indent=2, ensure_ascii=False) + "\n"
    for file in files:
        kind = file.suffix.lower()
        write_model(
            file, model.to_sbml() if from_sbml and kind in SBML_FORMATS else json_text if kind == ".json" else text
        )
        say(f"wrote {file}")
    if as_json or not files:
        print(json_text if as_json else text, end="")


def _valued(model: Model) -> Model:
    """Values that are circular or not finite are refused now, rather than when the written spec is loaded."""
    _ = model._values
    return model


def _record(mapping: dict[str, Any], model: Model, settings: list[str]) -> None:
    """Puts the values that --set gave the model into its spec."""
    values = model._values
    defaults = values.base.vector[values.parameters.size + values.states.size :].tolist()
    sections = (
        ("parameters", "value", values.parameters, model.parameters),
        ("compartments", "initial", values.compartments, model.initial),
        ("controls", "default", values.controls, dict(zip(model.controls, defaults, strict=True))),
    )
    for label in (setting.partition("=")[0].strip() for setting in settings):
        if label == "time.end":
            mapping["time"] = {key: x for key, x in mapping["time"].items() if key != "assumed"} | {
                "end": values.base.end
            }
        for section, key, layout, numbers in sections:
            if label in layout:
                name = layout.find(label)[0]
                entry = mapping[section][name]
                mapping[section][name] = entry | {key: numbers[name]} if isinstance(entry, dict) else numbers[name]
