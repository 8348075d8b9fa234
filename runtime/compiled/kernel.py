"""How functions are handed to numba: generated kernels, the loops built round them, and model-free routines."""

from __future__ import annotations

import functools
import types
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import platformdirs

from epiforge.runtime.compiled import self_check
from epiforge.runtime.compiled.jit.backend import choose
from epiforge.runtime.compiled.jit.identity import Identity
from epiforge.runtime.compiled.primitives import scratch, view

Real: TypeAlias = Any
"""In compiled code: a float, eight lanes of floats, or a float with eight derivatives."""
Block: TypeAlias = Any
"""In compiled code: a pointer to Reals."""
Kernel: TypeAlias = Callable[..., Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _model_free_folder() -> Path:
    return platformdirs.user_cache_path("epiforge") / "runtime"


_backend = choose(functools.partial(self_check.check, folder=_model_free_folder()))


def inlined(function: _Function) -> _Function:
    """For compiled callers only, and copied into them."""
    return cast(_Function, _backend.inner(function, inline=True))


def called(function: _Function) -> _Function:
    """For compiled callers only."""
    return cast(_Function, _backend.inner(function, inline=False))


def entry(function: _Function, folder: Path | None, recipe: str, activity: str) -> _Function:
    """Callable from Python, without the GIL, and kept in the folder. Equal recipes must mean equal code."""
    return cast(_Function, _backend.entry(function, Identity(function.__name__, recipe, folder, activity)))


def model_free(function: _Function) -> _Function:
    """An entry that serves every model, and so is compiled once on a machine."""
    recipe = f"{function.__module__}.{function.__qualname__}"
    return entry(function, _model_free_folder(), recipe, function.__name__.replace("_", " "))


def cache_folder(namespace: dict[str, Any]) -> Path | None:
    return Path(namespace["__file__"]).parent / "__pycache__" if namespace.get("__file__") else None


def kernel(function: Any = None, *, inline: bool = True) -> Any:
    """Decorates a generated function. The result takes NumPy vectors; its `inner` is for compiled loops."""
    if function is None:
        return functools.partial(kernel, inline=inline)
    # A generated function calls only primitives, so its own code is all that it depends on.
    code = function.__code__
    recipe = repr((code.co_argcount, code.co_code, code.co_consts, code.co_names))
    return _two_forms(function, cache_folder(function.__globals__), recipe, inline)


def _two_forms(function: Any, folder: Path | None, recipe: str, inline: bool) -> Any:
    twin = types.FunctionType(function.__code__, function.__globals__, function.__name__, closure=function.__closure__)
    outer = entry(function, folder, recipe, "the model's kernels")
    outer.inner = (inlined if inline else called)(twin)
    outer.recipe = recipe
    return outer


def by_columns(tangent: Any, rows: int, states: int, columns: Iterable[int]) -> Any:
    """The kernel of a matrix, row by row, from the kernel of its product with a vector."""
    times = tangent.inner
    chosen = np.array(list(columns))
    count = len(chosen)

    def matrix(t: float, state: Block, forcing: Block, const: Block, out: Block) -> None:
        direction = scratch(out, states)
        column = scratch(out, rows)
        for i in range(states):
            direction[i] = 0.0
        for j in range(count):
            direction[chosen[j]] = 1.0
            times(t, view(state, 0), view(forcing, 0), view(const, 0), direction, column)
            direction[chosen[j]] = 0.0
            for i in range(rows):
                out[i * count + j] = column[i]

    matrix.__name__ = tangent.__name__.removesuffix("_times")
    recipe = repr((tangent.recipe, rows, states, chosen.tolist()))
    return _two_forms(matrix, cache_folder(tangent.py_func.__globals__), recipe, inline=False)
