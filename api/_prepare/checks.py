"""Checks of small arguments that several methods take."""

from __future__ import annotations

import numpy as np

from epiforge.codegen.spec.dates import Clock
from epiforge.errors import SpecError, whole_number

_MAX_SEED = 2**64
_MAX_FRESH_SEED = 2**31  # short enough to copy from a printed result


def seed_from(seed: int | None) -> int:
    """The given seed, or else a fresh one, so that a result can always say how to repeat it."""
    if seed is None:
        return int(np.random.default_rng().integers(_MAX_FRESH_SEED))
    return whole_number(seed, "seed", 0, _MAX_SEED)


def read_range(given: object, label: str, clock: Clock) -> tuple[float, float]:
    """A caller's (low, high) for the named quantity. Either end may be infinite, or a date."""
    given = clock.without_dates(given, f"an end of the range of '{label}'")
    try:
        low, high = np.asarray(given, dtype=float).reshape(2).tolist()
    except (TypeError, ValueError):
        raise SpecError(f"the range of '{label}' must be two numbers, (low, high), not {given!r:.60}") from None
    if not low < high:
        raise SpecError(f"the range of '{label}' must be two numbers with the lower first, not ({low:g}, {high:g})")
    return low, high
