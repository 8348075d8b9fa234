"""The mathematics for readers: typeset, checked against a paper's, and written up."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from epiforge._core.model import Core
from epiforge._prepare.selection import seed_from, whole
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epiforge._model import Model
    from epiforge._results.report import Report
    from epiforge._results.verdicts import Verdicts
    from epiforge.codegen.present.derivation import Derivation
    from epiforge.codegen.verify.claims import Source


class Publishing(Core):
    def verify(self, claims: Source, *, seed: int = 0) -> Verdicts:
        """Check hand-derived formulas, from a mapping or a YAML file, against the model: a verdict for each.

        Claims have any of `r0`, `disease_free`, `adjoint` and `control_law`, with their own `definitions`, and the
        `parameters` and `controls` at which the first two are claimed. `seed` picks the random points.
        """
        from epiforge._results.verdicts import Verdicts
        from epiforge.codegen.verify.threshold import Solvers
        from epiforge.codegen.verify.verdicts import verdicts

        model = cast("Model", self)
        solvers = Solvers(
            lambda parameters, controls: float(model.r0(parameters=parameters, controls=controls)),
            lambda parameters, controls: model.disease_free(parameters=parameters, controls=controls),
        )
        progress.report("checking the claims")
        return Verdicts(verdicts(self._spec, claims, solvers, seed_from(seed)))

    def diagram(self) -> Figure:
        """The flow diagram, as a matplotlib figure."""
        from epiforge._plots.flow_diagram import diagram

        return diagram(self._spec)

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        only: str | Sequence[str] = (),
        skip: str | Sequence[str] = (),
        samples: int = 1000,
        seed: int = 0,
        infections: str | Sequence[str] | None = None,
        cost: str | None = None,
    ) -> Report:
        """Everything that a paper on the model contains, saved to `path` (.html or .tex) if one is given.

        `only` and `skip` pick sections by key. `samples` and `seed` are for the PRCC, and `infections` and `cost` are
        those of `strategies`.
        A section that fails says why in the report and in a warning. For other values, report on `with_values(...)`.
        """
        from epiforge._report.contents import write_report
        from epiforge._results.report import report_path

        target = None if path is None else report_path(path)
        only, skip = ([keys] if isinstance(keys, str) else list(keys) for keys in (only, skip))
        samples = whole(samples, "samples", 2, 10**7)
        report = write_report(cast("Model", self), only, skip, samples, seed_from(seed), infections, cost)
        if target:
            report.save(target)
        return report

    def _repr_html_(self) -> str:
        from epiforge.codegen.present import html, statement
        from epiforge.codegen.present.document import Section, say
        from epiforge.codegen.present.parameter_tables import declared_tables
        from epiforge.codegen.present.typeset import Typesetter

        spec, setter = self._spec, Typesetter(self._spec)
        blocks = [say(spec.notes.description), *statement.equations(setter).blocks]
        blocks += statement.objective(setter).blocks if spec.has_objective else ()
        return html.fragment([Section("model", spec.name, [*blocks, *declared_tables(setter, self._values)])])

    def _derivation(self) -> Derivation:
        from epiforge.codegen.present.derivation import Derivation, Numerics

        model, values = cast("Model", self), self._values
        labels = (*values.parameters.labels, *values.states.labels, *values.controls.labels)
        known = dict(zip(labels, values.base.vector.tolist(), strict=True))
        return Derivation(self._spec, Numerics(known, model.disease_free, self._linearised, lambda: float(model.r0())))

    def _linearised(self) -> Array:
        from epiforge.runtime.point import Point
        from epiforge.runtime.reproduction.disease_free import disease_free
        from epiforge.runtime.reproduction.r0 import linearised

        point = Point(self._runs(self._values.base))
        return linearised(point, disease_free(point))
