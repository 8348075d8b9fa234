"""The errors and the warning that every layer raises. This module imports nothing else of epiforge."""

from __future__ import annotations

import difflib
import math
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from types import FrameType
from typing import cast

__all__ = ["EpiforgeError", "EpiforgeWarning", "SolverError", "SpecError"]

_WIDEST_LINE = 110
_MAX_PROBLEMS = 20
_MAX_NAMES = 30
_MAX_COMPARED = 100  # characters of a name, since the search for a near one takes quadratic time


@dataclass(frozen=True)
class Place:
    """Where something was written. Lines count from 1 and columns from 0; line 0 means that there is none."""

    origin: str
    line: int = 0
    column: int = 0
    width: int = 0
    text: str = ""

    def __str__(self) -> str:
        return f"{self.origin}:{self.line}" if self.line else self.origin

    def excerpt(self) -> list[str]:
        """The source line with the place underlined, cut to a readable width."""
        text = "".join(c if c.isprintable() else " " for c in self.text).rstrip()
        if not text:
            return []
        skip = len(text) - len(text.lstrip())
        if len(text) > _WIDEST_LINE:
            skip = max(skip, self.column - _WIDEST_LINE // 2)
        shown = text[skip : skip + _WIDEST_LINE]
        if not self.width:
            return [shown]
        column = max(self.column - skip, 0)
        width = max(min(self.width, len(shown) - column), 1)
        return [shown, " " * column + "^" * width]


@dataclass(frozen=True)
class Problem:
    """One fault in the input: what, where, and what to do."""

    message: str
    place: Place | None = None
    hint: str = ""

    def __str__(self) -> str:
        lines = [f"{self.place}: {self.message}" if self.place else self.message]
        if self.place:
            lines += [f"  {line}" for line in self.place.excerpt()]
        if self.hint:
            lines.append(self.hint)
        return "\n".join(lines)


class EpiforgeError(Exception):
    """The base of every error that epiforge raises on purpose."""


class SpecError(EpiforgeError):
    """Bad input: a spec, a data file or an argument. The message lists every problem found."""

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = tuple(Problem(p) if isinstance(p, str) else p for p in problems)

    def __str__(self) -> str:
        shown = [str(problem) for problem in self.problems[:_MAX_PROBLEMS]]
        if len(self.problems) > _MAX_PROBLEMS:
            shown.append(f"... and {len(self.problems) - _MAX_PROBLEMS} more problems")
        return "\n\n".join(shown)


class SolverError(EpiforgeError):
    """A computation on valid input failed or did not converge."""


class EpiforgeWarning(UserWarning):
    """A result that needs a second look."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside epiforge."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("epiforge", "functools", "contextlib")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, EpiforgeWarning, stacklevel=level)


def plural(count: int, noun: str) -> str:
    """A count with its noun for a message, as in "1 row" and "2,000 rows"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Iterable[str]) -> str:
    """Names for a message, cut short where there are many."""
    every = list(names)
    if len(every) > _MAX_NAMES:
        every[_MAX_NAMES:] = ["..."]
    return ", ".join(every) or "none"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A question that offers the nearest known name, or nothing where none is near."""
    by_case = {candidate.casefold(): candidate for candidate in known}
    near = difflib.get_close_matches(name[:_MAX_COMPARED].casefold(), by_case, n=1)
    return f"Did you mean '{by_case[near[0]]}'?" if near else ""


def unknown(kind: str, name: object, known: Iterable[str], place: Place | None = None) -> SpecError:
    """The error for a name that is not among those allowed."""
    every = list(known)
    hint = f"{suggestion(str(name), every)} Known: {listed(every)}.".strip()
    return SpecError(Problem(f"unknown {kind} '{name}'", place, hint))


def whole_number(value: object, name: str, least: int, most: int | None = None) -> int:
    """An argument that counts something, as an int. A float such as 1e3 is accepted, and True is not."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = cast(float, value)
        if least <= number <= (math.inf if most is None else most) and number % 1 == 0:
            return int(number)
    allowed = f", {least:,} or more" if most is None else f" from {least:,} to {most:,}"
    raise SpecError(f"'{name}' must be a whole number{allowed}, not {value!r:.60}")
