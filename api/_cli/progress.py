"""Progress and warnings, on standard error."""

from __future__ import annotations

import functools
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from epiforge.errors import EpiforgeWarning
from epiforge.runtime.support import progress

if TYPE_CHECKING:
    from rich.status import Status

_MIN_SECONDS_BETWEEN_LINES = 2.0  # so that counted work does not flood a log


class _Display:
    """A spinner on a terminal. Elsewhere, a line when slow work begins and now and then while it lasts."""

    def __init__(self) -> None:
        self.spinner: Status | None = None
        self.printed: set[str] = set()
        self.last_printed_at = time.monotonic()
        self.lock = threading.RLock()  # work in other threads reports too

    def report(self, activity: str, done: int, total: int) -> None:
        """A total of 0 means that the length of the work is not known."""
        text = f"{activity} ({done / total:.0%})" if total > 1 else f"{activity} ..."
        with self.lock:
            if sys.stderr.isatty():
                self._spin(text)
            elif not total or time.monotonic() - self.last_printed_at > _MIN_SECONDS_BETWEEN_LINES:
                self._print_once(text)

    def _spin(self, text: str) -> None:
        from rich.console import Console
        from rich.text import Text

        self.spinner = self.spinner or Console(stderr=True).status("")
        self.spinner.update(Text(text))
        self.spinner.start()

    def _print_once(self, text: str) -> None:
        if text not in self.printed:
            print(text, file=sys.stderr)
            self.printed.add(text)
            self.last_printed_at = time.monotonic()

    def clear(self) -> None:
        with self.lock:
            if self.spinner:
                self.spinner.stop()
            self.spinner = None


_display = _Display()


def clear_progress() -> None:
    """Removes the spinner. Call this before printing a result."""
    _display.clear()


def say(message: str) -> None:
    clear_progress()
    print(message, file=sys.stderr)


@contextmanager
def feedback() -> Iterator[None]:
    """Shows the progress and the warnings of the code in the block."""
    say_once = functools.cache(say)  # a command may reach the same warning by two routes
    with warnings.catch_warnings(), progress.listening(_display.report):
        warnings.simplefilter("default", EpiforgeWarning)
        warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
        try:
            yield
        finally:
            clear_progress()
