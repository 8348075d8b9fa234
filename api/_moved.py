"""Lets pickles of earlier releases find classes whose modules have moved since.

A pickle names each class by its module. When Python fails to import one of the former modules, the finder below
supplies a stand-in, which looks its names up in the present module.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = "epiforge."
_PRESENT_MODULES = {
    "_model.calendar": "_observations.calendar",
    "_model.curves": "_observations.predictions",
    "_model.entries": "_prepare.selection",
    "_model.observed": "_observations.observables",
    "_model.series": "_observations.series",
    "_model.setting": "_core.setting",
    "_results.quantities": "_core.quantities",
    "_results.thresholds": "_results.r0_scans",
    "codegen.derive.formulas": "codegen.derive.disease_free_formulas",
    "codegen.derive.symbolic": "_results.symbolic",
    "codegen.derive.system": "codegen.derive.equations",
    "codegen.spec.layout": "codegen.spec.values.layout",
    "codegen.spec.overrides": "codegen.spec.values.overrides",
    "runtime.control.evidence": "runtime.control.solution",
    "runtime.simulate": "runtime.simulation.single",
}
"""For each module that release 0.1.0 names in its pickles, and that no longer exists."""


class _FormerModules:
    """A finder and a loader for `sys.meta_path`. It stands last, so it is asked only for what no other can find."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in _PRESENT_MODULES:
            return ModuleSpec(name, self)  # type: ignore[arg-type]  # importlib.abc is slow to import
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """None asks for an ordinary, empty module."""

    def exec_module(self, module: ModuleType) -> None:
        present_name = _PRESENT_MODULES[module.__name__.removeprefix(_PACKAGE)]
        present = importlib.import_module(_PACKAGE + present_name)
        vars(module).update({name: value for name, value in vars(present).items() if not name.startswith("__")})


def install() -> None:
    sys.meta_path.append(_FormerModules())
