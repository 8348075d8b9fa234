"""Tells whoever listens, such as the command line, what long work is going on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Listener: TypeAlias = Callable[[str, int, int], None]
"""It takes the arguments of `report`."""
_listeners: list[Listener] = []


def report(activity: str, done: int = 0, total: int = 0) -> None:
    """Says that `done` of the activity's `total` parts are finished. A total of 0 means that it is not known."""
    for listener in _listeners:
        listener(activity, done, total)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
