"""Tells whoever listens, such as the command line, what long work is going on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Listener = Callable[[str, int, int], None]
_listeners: list[Listener] = []


def report(activity: str, done: int = 0, total: int = 0) -> None:
    """A total of 0 means that the length of the work is not known."""
    for listener in _listeners:
        listener(activity, done, total)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
