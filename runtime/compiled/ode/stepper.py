"""What the integration loop needs of a one-step method."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.system import System


class Stepper(NamedTuple):
    """A one-step method with an error estimate, specialised on a system.

    `work` is the method's own block. It starts with the derivative at x, which the caller supplies. Then comes the
    derivative at `new`, which `attempt` writes, and which the next step can start from.
    """

    attempt: Kernel
    """(t, h, x, forcing, const, piece, varying, work, new, error): takes a step of length h from x to `new`.

    `error` receives an estimate of the step's error. If `varying` holds, the signals in `forcing` follow `piece`.
    """
    dense: Kernel | None
    """(h, share, x, work, out): the state at a share of the step. Without it, steps must land on the output times."""
    stiffness: Kernel | None
    """(x, work): an estimate of (h λ)² for the Jacobian's largest eigenvalue λ. Only explicit methods have it."""
    size: int
    """The number of entries in `work`."""
    order: int
    """The error estimate shrinks as h to this power."""


StepperBuilder: TypeAlias = Callable[[System], Stepper]
