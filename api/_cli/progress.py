"""Progress and warnings, on standard error."""

from __future__ import annotations

import functools
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from epiforge.errors import EpiforgeWarning
from epiforge.runtime.support import progress

_QUIET_SECONDS = 2.0


class _Display:
    """A spinner on a terminal. Elsewhere, a line when slow work begins and now and then while it lasts."""

    def __init__(self) -> None:
        self.spinner: Any = None
        self.said: set[str] = set()
        self.last = time.monotonic()
        self.lock = threading.RLock()

    def report(self, activity: str, done: int, total: int) -> None:
        text = f"{activity} ({done / total:.0%})" if total > 1 else f"{activity} ..."
        with self.lock:
            if sys.stderr.isatty():
                from rich.console import Console
                from rich.text import Text

                self.spinner = self.spinner or Console(stderr=True).status("")
                self.spinner.update(Text(text))
                self.spinner.start()
            elif text not in self.said and (not total or time.monotonic() - self.last > _QUIET_SECONDS):
                print(text, file=sys.stderr)
                self.said.add(text)
                self.last = time.monotonic()

    def clear(self) -> None:
        with self.lock:
            if self.spinner:
                self.spinner.stop()
            self.spinner = None


_display = _Display()


def clear_progress() -> None:
    """Call it before printing a result."""
    _display.clear()


def say(message: str) -> None:
    clear_progress()
    print(message, file=sys.stderr)


@contextmanager
def feedback() -> Iterator[None]:
    once = functools.cache(say)  # a command may reach the same doubt by two routes
    with warnings.catch_warnings(), progress.listening(_display.report):
        warnings.simplefilter("default", EpiforgeWarning)
        warnings.showwarning = lambda message, *_, **__: once(f"warning: {message}")
        try:
            yield
        finally:
            clear_progress()
