"""The quantities that a run can be asked for by name."""

from __future__ import annotations

import re
from collections.abc import Sequence

from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.values.layout import Layout
from epiforge.errors import Problem, SpecError, unknown
from epiforge.runtime.ensembles.solve import Output
from epiforge.runtime.ensembles.summaries import SUMMARIES

_SUMMARY = re.compile(rf"\s*({'|'.join(SUMMARIES)})\((.*)\)\s*")


class UnknownName(SpecError, KeyError):
    """A result is indexed like a mapping, so a wrong name is a KeyError too."""


class Quantities:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.states = Layout(spec, spec.states, "compartment")
        self.observed = Layout(spec, (*spec.definitions, *spec.controls, *spec.inputs), "name")

    def __contains__(self, label: object) -> bool:
        try:
            return self.find(str(label)) is not None
        except SpecError:
            return False

    @property
    def labels(self) -> tuple[str, ...]:
        return (*self.states.labels, *self.observed.labels)

    def find(self, label: str) -> Output:
        summary = _SUMMARY.fullmatch(str(label))
        name = summary[2] if summary else label
        observed = name not in self.states
        try:
            if "(" in str(name) and "[" not in str(name).partition("(")[0]:
                hint = f"A summary is one of {', '.join(f'{kind}(NAME)' for kind in SUMMARIES)}."
                raise SpecError(Problem(f"unknown name '{label}'", hint=hint))
            if observed and name not in self.observed:
                raise unknown("name", name, (*self.states.items, *self.observed.items))
            positions = (self.observed if observed else self.states).find(name)[1].ravel()
        except SpecError as error:
            raise UnknownName(*error.problems) from None
        return Output(observed, positions, summary[1] if summary else None)

    def outputs(self, labels: str | Sequence[str]) -> dict[str, Output]:
        found = {label: self.find(label) for label in ([labels] if isinstance(labels, str) else labels)}
        if not found:
            raise SpecError("'outputs' must name at least one quantity")
        return found

    def unit(self, label: str) -> str:
        item = self.spec.declared.get(label.partition("[")[0])
        return item.notes.unit if item else ""
