"""How everything is timed."""

from __future__ import annotations

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterator

clock = time.perf_counter
"""`--cpu-time` replaces it, for a machine that is busy with other work."""


def fastest(*calls: Callable[[], object], seconds: float = 0.3, rounds: int = 3, spell: float = 0.005) -> list[float]:
    """The shortest time of each call, once warm. The calls take turns, so that a slow spell hits them all."""
    for call in calls:
        call()
    best, until = [math.inf] * len(calls), clock() + seconds
    while rounds > 0 or clock() < until:
        rounds -= 1
        for k, call in enumerate(calls):
            # A brief call is repeated, or it would only ever meet the caches as the others left them.
            turn_ends = clock() + spell
            while (start := clock()) < turn_ends:
                call()
                best[k] = min(best[k], clock() - start)
    return best


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Threads that start in here stay on one core, which holds XLA to it too. Only Linux offers this."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
