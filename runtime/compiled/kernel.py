"""How functions are handed to numba: generated kernels, the loops built round them, and model-free routines.

An *entry* is a compiled function that Python calls. An *inner* function is one that only compiled code calls. Either
is compiled when it is first called, for the types of that call's arguments.

Generated modules import `kernel` and `by_columns` from this path. So do the modules inside stored results.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any, Protocol, TypeAlias, TypeVar, cast

import numpy as np
import platformdirs

from epiforge.runtime.compiled.jit.backend import choose_backend
from epiforge.runtime.compiled.jit.identity import Identity
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.self_check import check_backend

# These types exist only in compiled code, where one text serves several number types. They inform a reader, not mypy.
Real: TypeAlias = Any
"""A float, eight lanes of floats, or a dual, which is a float with eight derivatives."""
Mask: TypeAlias = Any
"""The result of comparing Reals: a bool, or a bool in each lane. Combine masks with `&`, `|` and `~`."""
Block: TypeAlias = Any
"""A pointer to Reals. It has no length, and an index into it is not checked."""
Kernel: TypeAlias = Callable[..., Any]
"""A compiled function, whether an entry or an inner one."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


class GeneratedKernel(Protocol):
    """A function of a generated module. It is an entry that takes NumPy vectors."""

    __name__: str
    inner: Kernel
    """The same function, for compiled loops to call."""
    recipe: str
    py_func: FunctionType
    """The function as it was before compiling."""

    def __call__(self, *arguments: object) -> None: ...


def _model_free_folder() -> Path:
    return platformdirs.user_cache_path("epiforge") / "runtime"


_backend = choose_backend(functools.partial(check_backend, folder=_model_free_folder()))


def inlined(function: _Function) -> _Function:
    """Makes an inner function whose code is copied into each caller."""
    return cast(_Function, _backend.inner(function, inline=True))


def called(function: _Function) -> _Function:
    """Makes an inner function that LLVM need not copy into its callers."""
    return cast(_Function, _backend.inner(function, inline=False))


def entry(function: _Function, folder: Path | None, recipe: str, activity: str) -> _Function:
    """Makes an entry. It runs without the GIL, and its machine code is kept in the folder, if there is one.

    The recipe identifies that code, so equal recipes must mean equal code. While the entry compiles, the user sees
    "compiling" and the activity.
    """
    identity = Identity(label=function.__name__, recipe=recipe, folder=folder, activity=activity)
    return cast(_Function, _backend.entry(function, identity))


def model_free(function: _Function) -> _Function:
    """Makes an entry that serves every model, and so is compiled once on a machine."""
    recipe = f"{function.__module__}.{function.__qualname__}"
    activity = function.__name__.replace("_", " ")
    return entry(function, _model_free_folder(), recipe, activity)


def cache_folder(namespace: Mapping[str, Any]) -> Path | None:
    """The folder for the machine code of the module that has these globals. A module without a file has none."""
    file = namespace.get("__file__")
    return Path(file).parent / "__pycache__" if file else None


def kernel(
    function: FunctionType | None = None, *, inline: bool = True
) -> GeneratedKernel | Callable[[FunctionType], object]:
    """Decorates a generated function, as `@kernel` or as `@kernel(inline=False)`."""
    if function is None:
        return functools.partial(kernel, inline=inline)
    # A generated function calls only primitives, so its own code is all that it depends on.
    code = function.__code__
    recipe = repr((code.co_argcount, code.co_code, code.co_consts, code.co_names))
    return _entry_with_inner(function, cache_folder(function.__globals__), recipe, inline)


def _entry_with_inner(function: Kernel, folder: Path | None, recipe: str, inline: bool) -> GeneratedKernel:
    # Making an entry renames its function, so the inner form needs a copy.
    duplicate = FunctionType(function.__code__, function.__globals__, function.__name__, closure=function.__closure__)
    compiled = cast(GeneratedKernel, entry(function, folder, recipe, "the model's kernels"))
    compiled.inner = inlined(duplicate) if inline else called(duplicate)
    compiled.recipe = recipe
    return compiled


def by_columns(product: GeneratedKernel, rows: int, states: int, columns: Iterable[int]) -> GeneratedKernel:
    """Makes the kernel of a matrix from the kernel of its product with a vector, such as `jacobian_times`.

    The whole matrix has the shape (rows, states), and its product with a unit vector is one column. The new kernel
    writes the given columns, as a matrix in row-major order.
    """
    multiply = product.inner
    chosen = np.array(list(columns))
    count = len(chosen)

    def matrix(t: float, state: Block, forcing: Block, const: Block, out: Block) -> None:
        direction = scratch(out, states)
        column = scratch(out, rows)
        for i in range(states):
            direction[i] = 0.0
        for j in range(count):
            direction[chosen[j]] = 1.0
            multiply(t, view(state, 0), view(forcing, 0), view(const, 0), direction, column)
            direction[chosen[j]] = 0.0
            for i in range(rows):
                out[i * count + j] = column[i]

    matrix.__name__ = product.__name__.removesuffix("_times")
    recipe = repr((product.recipe, rows, states, chosen.tolist()))
    return _entry_with_inner(matrix, cache_folder(product.py_func.__globals__), recipe, inline=False)
