"""A small function that uses each kind of thing that our loops do, to show that a backend compiles them rightly."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.arithmetic.vector_ops import in_lanes, lane
from epiforge.runtime.compiled.jit.backend import Backend
from epiforge.runtime.compiled.jit.identity import Identity
from epiforge.runtime.compiled.primitives import scratch, select, view
from epiforge.runtime.support.arrays import Array

_LAST_LANE = WIDTH - 1


def check_backend(backend: Backend, folder: Path) -> None:
    """Raises unless the backend works. Where the code is already in the folder, this is a check of loading it."""

    def doubled_if_positive(x: Any) -> Any:
        return select(x > 0.0, 2.0 * x, 0.0)

    doubled = backend.inner(doubled_if_positive, inline=True)

    def probe(values: Array) -> Any:
        """Adds up twice the positive values, and squares the total, by a deliberately roundabout way."""
        total = scratch(0.0, 1)
        total[0] = 0.0
        for i in range(len(values)):
            value = in_lanes(view(values, i)[0])
            total[0] += lane(doubled(value), _LAST_LANE)
        return max(total[0], 1.0) ** 2

    identity = Identity(label="self_check", recipe="self_check", folder=folder, activity="a check of numba")
    compiled = backend.entry(probe, identity)
    if compiled(np.array([1.0, -2.0, 4.0])) != (2 + 8) ** 2:
        raise ArithmeticError("compiled code gave a wrong result")
