"""Finds the spec that a user means: a spec or SBML file, a bundled name or a dict."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import epiforge.specs
from epiforge.codegen.spec.read.reader import read_file, read_mapping
from epiforge.codegen.spec.records import Spec
from epiforge.errors import Problem, SpecError, listed, suggestion

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, object]
SBML_FORMATS = (".xml", ".sbml")
_OPENING_BYTES = 1000
_MARKS_AND_SPACES = b"\xef\xbb\xbf\xfe\xff\0 \t\r\n"  # byte-order marks, and the zeros of wide encodings


def bundled_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(epiforge.specs.__file__).parent.glob("*.yaml"))}


def locate(source: str | os.PathLike[str]) -> Path:
    """The file that a path or a bundled name stands for. A file of that name wins over a bundled model."""
    name = os.fspath(source)
    bundled = bundled_files()
    if "\n" in name or "\0" in name:
        raise SpecError("expected the path of a spec, not its text. Save it to a file, or pass a dict.")
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (unlike Path's, these functions never raise)
    if name in bundled and not os.path.isfile(path):  # noqa: PTH113
        return bundled[name]
    if not os.path.exists(path) and not path.suffix:  # noqa: PTH110
        nearby_specs = [file.name for file in Path().glob("*.y*ml")]
        hint = f"{suggestion(name, [*bundled, *nearby_specs])} Bundled: {listed(bundled)}.".strip()
        raise SpecError(Problem(f"there is no file or bundled model '{name}'", hint=hint))
    return path


def is_sbml(path: Path) -> bool:
    """Whether a file is SBML, by its extension or, where that says nothing, by a first character of '<'."""
    suffix = path.suffix.lower()
    if suffix in (*SBML_FORMATS, ".yaml", ".yml"):
        return suffix in SBML_FORMATS
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as stream:
            return stream.read(_OPENING_BYTES).lstrip(_MARKS_AND_SPACES).startswith(b"<")
    except OSError:
        return False


def read_source(source: Source, infected: str | Iterable[str] | None = None) -> Spec:
    if not isinstance(source, Mapping | str | os.PathLike):
        raise SpecError(f"a model is loaded from a path, a bundled name or a dict, not a {type(source).__name__}")
    path = None if isinstance(source, Mapping) else locate(source)
    if path is not None and is_sbml(path):
        from epiforge.codegen.sbml.read.importer import import_sbml

        _, spec = import_sbml(path, None if infected is None else _names(infected))
        return spec
    if infected is not None:
        hint = "In a spec, list them under 'infected'."
        raise SpecError(Problem("only an SBML file takes its infected compartments from outside", hint=hint))
    return read_mapping(source) if isinstance(source, Mapping) else read_file(locate(source))


def _names(infected: str | Iterable[str]) -> list[str]:
    if not isinstance(infected, Iterable):
        raise SpecError(f"'infected' is a list of names, not a {type(infected).__name__}")
    names = infected.split(",") if isinstance(infected, str) else infected
    return [str(name).strip() for name in names]
