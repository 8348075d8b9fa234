"""The instant: times that are closer than this are the same, and a crossing is located to a few of them."""

from __future__ import annotations

from epiforge.runtime.compiled.kernel import inlined

_SHARE_OF_HORIZON = 1e-12
# A clock far from 0, as in calendar years, has fewer digits left for the run. This is about 100 of its rounding errors.
_SHARE_OF_CLOCK = 2e-14


def instant_of(start: float, end: float) -> float:
    """For a run between these times."""
    clock = max(abs(start), abs(end))
    return max(_SHARE_OF_HORIZON * (end - start), _SHARE_OF_CLOCK * clock)


inlined_instant_of = inlined(instant_of)
