"""Write an epidemic model once, as flows; simulate, analyse and optimise it on compiled kernels.

    model = epiforge.load("seir")
    model.r0(), model.simulate(), model.optimize()

The names below are the public interface, and `epiforge.results` has the types of the results. The subpackages are
internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from epiforge import _moved, results
from epiforge._version import __version__ as __version__
from epiforge.errors import EpiforgeError, EpiforgeWarning, SolverError, SpecError
from epiforge.runtime.support import gc_pause as _gc_pause

if TYPE_CHECKING:
    from epiforge._load import bundled, load
    from epiforge._model import Model

__all__ = ["EpiforgeError", "EpiforgeWarning", "Model", "SolverError", "SpecError", "bundled", "load", "results"]

_moved.install()

# Imported on first use, so that a generated module can import the runtime without the compiler.
_HOMES = {"load": "epiforge._load", "bundled": "epiforge._load", "Model": "epiforge._model"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'epiforge' has no attribute '{name}'")
    with _gc_pause.importing():
        return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
