"""The pipeline from a checked spec to the text of its module."""

from __future__ import annotations

from epiforge.codegen.derive.equations import System
from epiforge.codegen.derive.populations import find_populations
from epiforge.codegen.derive.threshold import closed_form
from epiforge.codegen.emit import emit
from epiforge.codegen.lower.kernels import Kernel, KernelWriter
from epiforge.codegen.lower.model import lower
from epiforge.codegen.metadata import module_constants
from epiforge.codegen.spec.records import Spec


def generate(spec: Spec, key: str) -> str:
    """The text of the spec's module, which holds the key as its constant KEY."""
    model = lower(spec)

    system = System(spec)
    populations = find_populations(system)
    closed = closed_form(system, populations)

    writer = KernelWriter(spec, model)
    kernels = writer.write_all(closed)
    work = max(item.body.work for item in kernels if isinstance(item, Kernel))
    constants = module_constants(spec, model, populations, closed, work, writer.watched_terms)
    return emit({"KEY": key, **constants}, kernels)
