"""The command convert: from SBML to a spec, and from a spec to SBML."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epiforge._cli.options import SetOption, split_list
from epiforge._cli.output import check_extensions
from epiforge._cli.progress import clear_progress, say
from epiforge._cli.settings import END_TIME, labels_of, with_settings

if TYPE_CHECKING:
    from epiforge import Model

_SPEC_FORMATS = (".yaml", ".yml", ".json")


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

    path = locate(source)
    files = [target] if target else []
    files += out or []
    infected_names = split_list(infected) or None
    from_sbml = is_sbml(path)
    check_extensions(files, (*_SPEC_FORMATS, *SBML_FORMATS) if from_sbml else SBML_FORMATS)

    if from_sbml:
        from epiforge.codegen.sbml.read.importer import import_sbml
        from epiforge.codegen.sbml.read.to_yaml import spec_text

        data, spec = import_sbml(path, infected_names)
        model = Model(spec)
        # Values that are circular or not finite are refused now, rather than when the written spec is loaded.
        _ = model._values
        model = with_settings(model, settings)
        _write_settings(data, model, settings)
        text = spec_text(data)
    else:
        model = with_settings(Model(read_source(path, infected_names)), settings)
        text = model.to_sbml()
        data = {"sbml": text}

    clear_progress()
    json_text = json.dumps(data, indent=2, ensure_ascii=False) + "\n"
    for file in files:
        extension = file.suffix.lower()
        if extension == ".json":
            write_model(file, json_text)
        elif from_sbml and extension in SBML_FORMATS:
            write_model(file, model.to_sbml())
        else:
            write_model(file, text)
        say(f"wrote {file}")
    if as_json:
        print(json_text, end="")
    elif not files:
        print(text, end="")


def _write_settings(spec: dict[str, Any], model: Model, settings: list[str] | None) -> None:
    """Writes the values that --set gave the model into its spec, which is a dict and has no groups."""
    values = model._values
    defaults = values.base.vector[values.first_control :].tolist()
    for label in labels_of(settings):
        if label == END_TIME:
            # The end is the user's now, and no longer assumed.
            time = {key: entry for key, entry in spec["time"].items() if key != "assumed"}
            spec["time"] = time | {"end": values.base.end}
        elif label in values.parameters:
            name, _ = values.parameters.find(label)
            _write_value(spec["parameters"], name, "value", model.parameters[name])
        elif label in values.compartments:
            name, _ = values.compartments.find(label)
            _write_value(spec["compartments"], name, "initial", model.initial[name])
        else:
            name, _ = values.controls.find(label)
            _write_value(spec["controls"], name, "default", defaults[values.controls.offsets[name]])


def _write_value(section: dict[str, Any], name: str, key: str, value: object) -> None:
    """Replaces the value of a declaration. If the declaration has the long form, its value is under `key`."""
    if isinstance(section[name], dict):
        section[name] = section[name] | {key: value}
    else:
        section[name] = value
