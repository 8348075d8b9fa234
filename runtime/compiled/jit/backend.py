"""Chooses how to compile: by our own target, which rests on numba's internals, or else by `numba.njit`.

A new release of numba may change its internals without notice. So a backend serves only after it has compiled a small
function, in this installation, and that function has given the right answer.
"""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable
from typing import Any, Protocol

import numba

from epiforge.errors import EpiforgeError, warn
from epiforge.runtime.compiled.jit import public
from epiforge.runtime.compiled.jit.identity import Identity
from epiforge.runtime.compiled.jit.numba_releases import REMEDY, summarise_error, unsupported_error


class Backend(Protocol):
    """A way to compile. The modules `target` and `public` are the two that exist."""

    def inner(self, function: Callable[..., Any], *, inline: bool) -> Any:
        """Compiles the function for compiled callers only. With `inline`, it is copied into each caller."""

    def entry(self, function: Callable[..., Any], identity: Identity) -> Any:
        """Compiles the function for Python to call. It runs without the GIL."""


def choose_backend(check: Callable[[Backend], None]) -> Backend:
    """The quickest backend on which `check` raises nothing."""
    if os.environ.get("EPIFORGE_PUBLIC_NUMBA") == "1":
        return _checked_public(check)
    try:
        # The import itself fails if numba has moved one of the internals.
        own: Backend = importlib.import_module("epiforge.runtime.compiled.jit.target")
        check(own)
    except Exception as error:  # a changed internal can fail in any way
        fallback = _checked_public(check)
        warn(
            f"epiforge's quick way of compiling does not work with numba {numba.__version__} "
            f"({summarise_error(error)}). "
            f"Results are still right, but every process will compile again, and slowly. {REMEDY}"
        )
        return fallback
    return own


def _checked_public(check: Callable[[Backend], None]) -> Backend:
    if numba.config.DISABLE_JIT:
        raise EpiforgeError("epiforge's kernels cannot run without compiling. Unset NUMBA_DISABLE_JIT.")
    try:
        check(public)
    except Exception as error:
        raise unsupported_error(error) from error
    return public
