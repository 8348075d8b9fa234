"""Which integrator to try next when one gives up on a run. Single runs, ensembles and fits all follow this."""

from __future__ import annotations

from dataclasses import dataclass, replace

from epiforge.runtime.compiled.events.sliding import sliding
from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.ode import integrate as loop
from epiforge.runtime.compiled.ode.rodas import rodas
from epiforge.runtime.compiled.ode.tsit5 import tsit5
from epiforge.runtime.compiled.system import System


@dataclass(frozen=True)
class Method:
    stiff: bool
    slides: bool

    def integrator(self, system: System) -> Kernel:
        """It solves one run at a time."""
        chosen = system.built(sliding) if self.slides else system
        return chosen.built(loop.integrator, rodas if self.stiff else tsit5, False)

    def after(self, status: float) -> Method | None:
        """The method for a run that this one ended so; None if it gave a result, or if no other can do better."""
        if status == loop.CHATTERED and not self.slides:
            return replace(self, slides=True)
        if status in (loop.STIFF, loop.STALLED, loop.EXHAUSTED) and not self.stiff:
            return replace(self, stiff=True)
        return None


# Every run tries this first.
EXPLICIT = Method(stiff=False, slides=False)
