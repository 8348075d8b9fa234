"""Compiling through numba's public interfaces alone. It is several times slower, and keeps nothing on disk."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

from epiforge.runtime.compiled.jit.identity import Identity

# `target.py` gives the reasons for these options.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "debug": False, "boundscheck": False}


def inner(function: Callable[..., Any], *, inline: bool) -> Any:
    return numba.njit(function, forceinline=inline, **_OPTIONS)


def entry(function: Callable[..., Any], identity: Identity) -> Any:
    """The identity is not needed: no code comes from disk, so numba's own numbering keeps the functions apart."""
    return numba.njit(function, nogil=True, forceinline=False, **_OPTIONS)
