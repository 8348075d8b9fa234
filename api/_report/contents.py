"""Writes the sections in order. One that does not apply yields nothing, and one that fails says why."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from epiforge._report import control, stability
from epiforge._report import overview as inventory
from epiforge._report import sensitivity as influence
from epiforge._report.writer import Writer
from epiforge._results.report import Report
from epiforge.codegen.present.document import Block, Section, notice, say
from epiforge.errors import EpiforgeError, EpiforgeWarning, unknown, warn
from epiforge.runtime.support import progress

if TYPE_CHECKING:
    from epiforge._methods import Methods

Write = Callable[[Writer], Iterable[Block]]


def _derived(key: str) -> Write:
    def write(writer: Writer) -> Iterator[Block]:
        applies = key not in ("disease_free", "r0") or not writer.derivation.aperiodic
        if section := applies and writer.derivation.section(key):
            yield from section.blocks

    return write


SECTIONS: dict[str, tuple[str, Write]] = {
    "diagram": ("Flow diagram", inventory.diagram),
    "tables": ("Compartments and parameters", inventory.tables),
    "rhs": ("Equations", _derived("rhs")),
    "simulation": ("Simulation", inventory.simulation),
    "region": ("Invariant region", stability.region),
    "disease_free": ("Disease-free equilibrium", _derived("disease_free")),
    "r0": ("Basic reproduction number", _derived("r0")),
    "equilibria": ("Equilibria and local stability", stability.equilibria),
    "global_stability": ("Global stability", stability.global_stability),
    "elasticities": ("Elasticities", influence.elasticities),
    "prcc": ("Global sensitivity", influence.prcc),
    "contours": ("Contours of R0", influence.contours),
    "bifurcation": ("Bifurcation", influence.bifurcation),
    "objective": ("Objective", _derived("objective")),
    "hamiltonian": ("Hamiltonian", _derived("hamiltonian")),
    "adjoint": ("Adjoint equations", _derived("adjoint")),
    "control_law": ("Control laws", _derived("control_law")),
    "optimum": ("Optimal trajectories", control.optimum),
    "strategies": ("Strategies and cost-effectiveness", control.strategies),
    "record": ("Record", inventory.record),
}


def write_report(
    model: Methods,
    only: Sequence[str],
    skip: Sequence[str],
    samples: int,
    seed: int,
    infections: str | Sequence[str] | None,
    cost: str | None,
) -> Report:
    if stray := [key for key in (*only, *skip) if key not in SECTIONS]:
        raise unknown("section", stray[0], SECTIONS)
    keys = [key for key in SECTIONS if key in (*(only or SECTIONS), "record") and key not in skip]
    writer, sections, failures = Writer(model, samples, seed, infections, cost), [], {}
    for key in keys:
        title, write = SECTIONS[key]
        progress.report(f"writing '{title}'")
        blocks, doubts, failure = _attempt(write, writer)
        for doubt in doubts:
            blocks.append(notice(f"Warning: {doubt}"))
            warn(f"in '{title}': {doubt}")
        if failure:
            failures[key] = failure
            blocks.append(notice(f"This section could not be completed: {failure}"))
            warn(f"the section '{title}' could not be completed: {failure}")
        if blocks:
            sections.append(Section(key, title, blocks))
    notes = model._spec.notes
    lead = [say(text) for text in (notes.description, notes.source and f"Source: {notes.source}") if text]
    return Report(model.name, lead, sections, failures)


def _attempt(write: Write, writer: Writer) -> tuple[list[Block], list[str], str]:
    """What was written before any failure, the warnings on the way, and the failure."""
    blocks: list[Block] = []
    failure = ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EpiforgeWarning)
        try:
            for block in write(writer):
                blocks.append(block)
        except EpiforgeError as error:
            failure = str(error)
        except Exception as error:  # a fault of ours in one section should not cost the reader the others
            failure = f"an unexpected {type(error).__name__}: {error}"
    return blocks, list(dict.fromkeys(str(w.message) for w in caught if w.category is EpiforgeWarning)), failure
