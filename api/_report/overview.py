"""The sections with the flow diagram, the tables of names, a first run, and the record of what was run."""

from __future__ import annotations

import platform
from collections.abc import Iterator
from importlib.metadata import version

from epiforge._report.writer import Writer
from epiforge._version import __version__
from epiforge.codegen.present.document import Block, Listing, Table, say
from epiforge.codegen.present.parameter_tables import declared_tables
from epiforge.codegen.present.spec_snapshot import spec_as_mapping
from epiforge.codegen.sbml.read.to_yaml import spec_text

_LIBRARIES = ("numpy", "scipy", "sympy", "numba", "matplotlib")


def diagram(writer: Writer) -> Iterator[Block]:
    if not writer.spec.flows:
        return
    caption = "Compartments, and the total rate of each flow."
    if writer.spec.infected:
        caption += " Infected compartments and new infections are orange."
    if writer.spec.equations:
        caption += " Compartments that are given as equations have no arrows."
    yield writer.picture("diagram", writer.model.diagram(), caption)


def tables(writer: Writer) -> Iterator[Block]:
    yield from declared_tables(writer.setter, writer.model._values)


def simulation(writer: Writer) -> Iterator[Block]:
    controls = ", with the controls at their defaults" if writer.spec.controls else ""
    caption = f"The model from its initial values{controls}."
    yield writer.picture("simulation", writer.model.simulate().plot(), caption)


def record(writer: Writer) -> Iterator[Block]:
    versions = [("epiforge", __version__), ("Python", platform.python_version())]
    versions += [(name, version(name)) for name in _LIBRARIES]
    yield Table(("program", "version"), versions)
    yield say(f"Samples are drawn with seed {writer.seed}, and PRCC takes {writer.samples:,} of them.")
    yield say("The spec as it was run, with any changed values and the data from its files:")
    yield Listing(spec_text(spec_as_mapping(writer.spec)))
