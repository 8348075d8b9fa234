"""How functions are handed to numba: generated kernels, the loops built round them, and model-free routines."""

from __future__ import annotations

import functools
import hashlib
import types
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import platformdirs

from epiforge.runtime.compiled.jit.pipeline import Pipeline
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.jit.cache import Store

Real: TypeAlias = Any
"""In compiled code: a float, eight lanes of floats, or a float with eight derivatives."""
Block: TypeAlias = Any
"""In compiled code: a pointer to Reals."""
Kernel: TypeAlias = Callable[..., Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fusing a multiply with an add is the only liberty taken with arithmetic. Nothing here allocates through numba.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": Pipeline,
}


def inlined(function: _Function) -> _Function:
    """For compiled callers only, and copied into them."""
    return cast(_Function, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS))


def called(function: _Function) -> _Function:
    """For compiled callers only."""
    return cast(_Function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def entry(function: _Function, folder: Path | None, name: str, activity: str) -> _Function:
    """Callable from Python, without the GIL, and kept on disk under a name that must identify its code."""
    # numba links by name, so code for two models that is loaded from disk must not share one.
    function.__qualname__ = name
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    dispatcher._cache = Store(folder, name, activity)
    return cast(_Function, dispatcher)


@functools.cache
def source_digest() -> str:
    """Of all the code in this folder, any of which may be compiled into a model's loops."""
    texts = (path.read_bytes().replace(b"\r\n", b"\n") for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:24]


def model_free(function: _Function) -> _Function:
    """An entry that serves every model, and so is compiled once on a machine."""
    folder = platformdirs.user_cache_path("epiforge") / "runtime"
    return entry(function, folder, f"{function.__name__}_{source_digest()}", function.__name__.replace("_", " "))


def cache_folder(namespace: dict[str, Any]) -> Path | None:
    return Path(namespace["__file__"]).parent / "__pycache__" if namespace.get("__file__") else None


def kernel(function: Any = None, *, inline: bool = True, namespace: dict[str, Any] | None = None) -> Any:
    """Decorates a generated function. The result takes NumPy vectors; its `inner` is for compiled loops."""
    if function is None:
        return functools.partial(kernel, inline=inline)
    namespace = namespace or function.__globals__
    name = f"{function.__name__}_{namespace['KEY']}"
    twin = types.FunctionType(function.__code__, function.__globals__, function.__name__, closure=function.__closure__)
    twin.__qualname__ = f"inner_{name}"
    outer = entry(function, cache_folder(namespace), f"{name}_{source_digest()[:8]}", "the model's kernels")
    outer.inner = (inlined if inline else called)(twin)
    return outer


def by_columns(tangent: Any, rows: int, states: int, columns: Iterable[int]) -> Any:
    """The kernel of a matrix, row by row, from the kernel of its product with a vector."""
    times, chosen = tangent.inner, np.array(list(columns))
    count = len(chosen)

    def matrix(t: float, state: Block, drive: Block, const: Block, out: Block) -> None:
        direction, column = scratch(out, states), scratch(out, rows)
        for i in range(states):
            direction[i] = 0.0
        for j in range(count):
            direction[chosen[j]] = 1.0
            times(t, view(state, 0), view(drive, 0), view(const, 0), direction, column)
            direction[chosen[j]] = 0.0
            for i in range(rows):
                out[i * count + j] = column[i]

    matrix.__name__ = tangent.__name__.removesuffix("_times")
    return kernel(matrix, inline=False, namespace=tangent.py_func.__globals__)
