"""Keeps Python's cycle collector from scanning, over and over, the many objects that numba and SymPy make."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_MIN_OBJECTS_TO_PROMOTE = 10_000  # fewer new objects than this mean that no large import took place


@contextmanager
def paused() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def importing() -> Iterator[None]:
    """Pauses the collector for a large import. The new objects will last, so they go to the oldest generation."""
    young_before = gc.get_count()[0]
    with paused():
        yield
        new_objects = gc.get_count()[0] - young_before
        # Freezing and unfreezing moves every object there without a scan. But it would undo a freeze of the user's.
        if new_objects > _MIN_OBJECTS_TO_PROMOTE and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
