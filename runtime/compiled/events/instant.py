"""The *instant* is the solver's resolution in time.

Two times that are less than an instant apart count as the same, and a flip is located to within a few instants.
"""

from __future__ import annotations

from epiforge.runtime.compiled.kernel import inlined

_SHARE_OF_HORIZON = 1e-12  # far below the error of a run, and far above the rounding error of its clock
# A clock far from 0, as in calendar years, has fewer digits left for the run. This is about 100 of its rounding errors.
_SHARE_OF_CLOCK = 2e-14


def instant_of(start: float, end: float) -> float:
    """The instant of a run between these times."""
    clock = max(abs(start), abs(end))
    return max(_SHARE_OF_HORIZON * (end - start), _SHARE_OF_CLOCK * clock)


inlined_instant_of = inlined(instant_of)
