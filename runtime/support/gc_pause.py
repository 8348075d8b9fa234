"""Keeps Python's cycle collector from scanning, over and over, the many objects that numba and SymPy make."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def paused() -> Iterator[None]:
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@contextmanager
def importing() -> Iterator[None]:
    """What a large import makes will last, so it goes straight to the oldest generation."""
    before = gc.get_count()[0]
    with paused():
        yield
        if gc.get_count()[0] - before > 10_000 and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
