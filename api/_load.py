"""The way in."""

from __future__ import annotations

from collections.abc import Iterable

from epiforge._model import Model
from epiforge._sources import Source, bundled_files, read_source


def load(source: Source, *, infected: str | Iterable[str] | None = None) -> Model:
    """Read a model, and generate its kernels if they are missing or stale. Each is compiled when first needed.

    Args:
        source: The path of a spec or of an SBML file, the name of a bundled model, or a dict with the shape of a spec.
        infected: The infected compartments of an SBML model, which R0 needs. A spec lists its own.

    Returns:
        The `Model`.

    Raises:
        SpecError: The source cannot be found or read. The message lists each problem, with its place.

    Example:
        >>> epiforge.load("sir").compartments
        ('S', 'I', 'R')
    """
    return Model._checked(read_source(source, infected))


def bundled() -> list[str]:
    """List the models that come with epiforge.

    Returns:
        Their names, each of which `load` takes.

    Example:
        >>> "sir" in epiforge.bundled()
        True
    """
    return list(bundled_files())
