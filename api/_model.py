"""Model: the class that users hold. Its methods are in `_methods`, and the report is written with them."""

from __future__ import annotations

import os
from collections.abc import Sequence

from epiforge import results
from epiforge._docstrings import with_shared_options
from epiforge._methods import Methods
from epiforge._prepare.checks import seed_from
from epiforge._prepare.dataframes import taking_tables
from epiforge.errors import whole_number

_MAX_REPORT_SAMPLES = 10**7

# Release 0.1.0 had a package of this name. Python looks for its former modules only under something that has a path.
__path__: list[str] = []


@taking_tables
class Model(Methods):
    """A model, from `epiforge.load`. It is immutable, and can be pickled.

    Methods take `parameters=`, `initial=` and `controls=`: mappings by name that override the spec for one call.
    No change of values compiles anything.
    """

    @with_shared_options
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
    ) -> results.Report:
        """Write up everything that a paper on the model contains. For other values, report on `with_values(...)`.

        A section that fails says why, in the report and in a warning.

        Args:
            path: A file to save the report to, ending in .html or .tex.
            only: The keys of the sections to write. The default is all that apply. The record is always written.
            skip: The keys of sections to leave out.
            samples: How many samples the PRCC takes.
            seed: A whole number from which those samples are drawn.
            $infections
            $cost

        Returns:
            A `Report`, which a notebook displays, and which can `save` itself.

        Raises:
            SpecError: A section's key is unknown, or the file cannot be written.

        Example:
            >>> epiforge.load("sir").report(only=["rhs", "r0"]).sections
            ('rhs', 'r0', 'record')
        """
        from epiforge._report.contents import write_report
        from epiforge._results.report import report_path

        target = None if path is None else report_path(path)
        samples = whole_number(samples, "samples", 2, _MAX_REPORT_SAMPLES)
        report = write_report(self, _as_list(only), _as_list(skip), samples, seed_from(seed), infections, cost)
        if target:
            report.save(target)
        return report


def _as_list(keys: str | Sequence[str]) -> list[str]:
    return [keys] if isinstance(keys, str) else list(keys)
