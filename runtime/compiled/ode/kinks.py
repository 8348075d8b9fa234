"""The error of a step that passes a kink in a rate, such as that of min(gamma*I, capacity).

The error estimate of a Runge-Kutta pair assumes smooth rates, and across a kink it can vanish by chance. The error of
the trapezoid rule does not, wherever in the step the kink lies. So such a step must pass that test too.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.vector_ops import anywhere, linear_combination
from epiforge.runtime.compiled.kernel import Kernel, Real, inlined
from epiforge.runtime.compiled.ode.error_norm import (
    FLOOR_WITHOUT_INFECTED,
    ErrorScale,
    error_norm,
    infected_floor_finder,
)
from epiforge.runtime.compiled.ode.workspace import Run, Step
from epiforge.runtime.compiled.primitives import absolute, maximum, positive, scratch, select, view
from epiforge.runtime.compiled.system import System, inner


def kink_error(system: System) -> Kernel:
    N = system.states
    KINKS = system.size("kinks")
    kinks = inner(system.module, "kinks")
    squared_norm = system.built(error_norm)
    infected_floor = system.built(infected_floor_finder)

    @inlined
    def error_across_kinks(run: Run, step: Step, scale: ErrorScale, squared_error: Real) -> Real:
        """The squared norm of the step's error, revised where the gap of a kink changes sign in the step."""
        x = run.x
        new = run.new
        kinks(step.t + step.h, new, run.forcing, run.const, run.kinks_after)
        crossed = step.t != step.t  # false in every lane
        for k in range(KINKS):
            crossed = crossed | (positive(run.kinks_before[k]) != positive(run.kinks_after[k]))
        if not anywhere(crossed):
            return squared_error

        error = scratch(x, N)
        linear_combination(error, (1.0, -1.0, -0.5 * step.h, -0.5 * step.h), (new, x, run.work, view(run.work, N)), N)
        for i in range(N):
            error[i] = maximum(absolute(run.error[i]), absolute(error[i]))
        # Infection that begins at a kink is all error at first, however short the step. So it gets the ordinary floor.
        infection_begins = infected_floor(x, scale.floor, scale.is_automatic) <= FLOOR_WITHOUT_INFECTED
        usual = squared_norm(x, new, error, scale)
        loose = squared_norm(x, new, error, ErrorScale(scale.rtol, scale.floor, False))
        return select(crossed, select(infection_begins, loose, usual), squared_error)

    return error_across_kinks
