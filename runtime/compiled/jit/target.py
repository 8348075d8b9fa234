"""Has numba load only what our loops use.

Before it compiles anything, it imports its support for strings, containers, random numbers and linear algebra, and with
that much of SciPy. That takes as long as compiling a loop. Other code that numba compiles still gets all of it.
"""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from numba.core.runtime import rtsys

from epiforge.runtime import collector

_HOOK = "load_additional_registries"
_SELF_INSTALLING = (
    *(f"cpython.{name}" for name in ("builtins", "iterators", "numbers", "rangeobj", "slicing", "tupleobj")),
    "np.arrayobj",
)


def _load(context: Any, registry: str) -> None:
    with collector.importing():
        modules = [importlib.import_module(f"numba.{name}") for name in (*_SELF_INSTALLING, registry)]
    context.install_registry(modules[-1].registry)


@contextmanager
def lean(typing_context: Any, target_context: Any) -> Iterator[None]:
    """For use under numba's compiler lock, which keeps other compiling out meanwhile."""
    if _HOOK in vars(typing_context):
        yield
        return
    rtsys.initialize(target_context)
    for context, registry in (typing_context, "core.typing.mathdecl"), (target_context, "cpython.mathimpl"):
        setattr(context, _HOOK, partial(_load, context, registry))
    try:
        yield
    finally:
        for context in typing_context, target_context:
            delattr(context, _HOOK)
