"""A small function that uses each kind of thing that our loops do, to show that a backend compiles them rightly."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from epiforge.runtime.compiled.arithmetic.vector_ops import in_lanes, lane
from epiforge.runtime.compiled.jit.backend import Backend
from epiforge.runtime.compiled.jit.identity import Identity
from epiforge.runtime.compiled.primitives import scratch, select, view


def check(backend: Backend, folder: Path) -> None:
    """Raises unless the backend works. Where the code is already on disk, this is a check of loading it."""

    def doubled_if_positive(x: Any) -> Any:
        return select(x > 0.0, 2.0 * x, 0.0)

    doubled = backend.inner(doubled_if_positive, inline=True)

    def probe(values: Any) -> Any:
        total = scratch(0.0, 1)
        total[0] = 0.0
        for i in range(len(values)):
            total[0] += lane(doubled(in_lanes(view(values, i)[0])), 7)
        return max(total[0], 1.0) ** 2

    compiled = backend.entry(probe, Identity("self_check", "self_check", folder, "a check of numba"))
    if compiled(np.array([1.0, -2.0, 4.0])) != (2 + 8) ** 2:
        raise ArithmeticError("compiled code gave a wrong result")
