"""Which integrator to try next when one gives up on a run. Single runs, ensembles and fits all follow this."""

from __future__ import annotations

from typing import NamedTuple

from epiforge.runtime.compiled.kernel import Kernel
from epiforge.runtime.compiled.ode.integrate import integrator
from epiforge.runtime.compiled.ode.status import Status
from epiforge.runtime.compiled.ode.tsit5 import tsit5
from epiforge.runtime.compiled.system import System

_SIGNS_OF_STIFFNESS = (Status.STIFF, Status.STALLED, Status.EXHAUSTED)


class Method(NamedTuple):
    stiff: bool
    """Whether it steps by RODAS instead of Tsitouras's pair."""
    slides: bool
    """Whether the state may slide along thresholds."""

    def integrator(self, system: System, lanes: bool = False) -> Kernel:
        """The compiled loop. Only EXPLICIT can use lanes. Few runs need the others, so they are imported late."""
        if self.slides:
            from epiforge.runtime.compiled.events.sliding import sliding

            system = system.built(sliding)
        if self.stiff:
            from epiforge.runtime.compiled.ode.rodas import rodas

            return system.built(integrator, rodas, lanes)
        return system.built(integrator, tsit5, lanes)

    def after(self, status: Status) -> Method | None:
        """The method to try after this one ended a run so. None if the run has a result, or if no method can help."""
        if status is Status.CHATTERED and not self.slides:
            return self._replace(slides=True)
        if status in _SIGNS_OF_STIFFNESS and not self.stiff:
            return self._replace(stiff=True)
        return None


EXPLICIT = Method(stiff=False, slides=False)
"""Every run tries this method first."""
