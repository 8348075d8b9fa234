"""One step of Taylor's method, in every lane.

The series is x(t + s * scale) = the sum of c[k] s^k, for k up to ORDER. The step is chosen before it is taken: s is
such that the last term is as large as the tolerance.

Coefficients can mislead, as where a rate is flat to a high order and then turns. So a step is accepted only if the
series still satisfies the equations at its end. The difference between the slope of the series and the rates there is
the *defect*.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.fast_approx import rough_exp2, rough_log2, rough_reciprocal
from epiforge.runtime.compiled.arithmetic.vector_ops import anywhere
from epiforge.runtime.compiled.kernel import Block, Kernel, Mask, Real, inlined
from epiforge.runtime.compiled.ode.arguments import AUTOMATIC_ATOL, END, RTOL, STEP_LIMIT
from epiforge.runtime.compiled.ode.error_norm import FLOOR_WITHOUT_INFECTED, infected_floor_finder, infected_states
from epiforge.runtime.compiled.ode.status import DONE, EXHAUSTED, RUNNING, STALLED, STIFF
from epiforge.runtime.compiled.ode.step_size import can_advance
from epiforge.runtime.compiled.ode.stiffness import break_even_steps
from epiforge.runtime.compiled.primitives import absolute, floor, maximum, minimum, scratch, select, view
from epiforge.runtime.compiled.system import System
from epiforge.runtime.compiled.taylor.horner import horner
from epiforge.runtime.compiled.taylor.recurrences import ORDER, Series
from epiforge.runtime.compiled.taylor.run_block import (
    DOUBLINGS,
    ERROR_FLOOR,
    NEXT_CHECK,
    SCALE,
    SEEMED_STIFF,
    STATUS,
    STEPS,
    STOP,
    TIME,
    WEIGHTS,
    run_layout,
)

STEPS_BETWEEN_CHECKS = 64
"""How often a run is tested for stiffness and for its limit of steps."""
MAX_DOUBLINGS = 4.0
"""From one accepted step to the next. After a rejected step there are none."""

# A squared error to this power is the factor on the step that would just meet the tolerance.
_ERROR_EXPONENT = -0.5 / ORDER
_LOG_SAFETY = -0.3  # a step that is tried again is 0.8 times that long, so that it is likely to be accepted
_MIN_LOG_SHRINK = -3.0  # it shrinks at most 8 times

# Where stability alone holds the step back, even an early term of the series is about as small as the last term.
_EARLY_TERM = 3
_MAX_SQUARED_TERM_RATIO = 1e4
_SQUARED_POWERS_APART = 2 * (ORDER - _EARLY_TERM)

_EXP2_CORRECTION = 0.343  # log2(1 + p) - p is about this times p (1 - p), for p between 0 and 1


@inlined
def _exp2(x: Real) -> Real:
    """2^x to within 0.3%. It needs that accuracy, since the error of a step goes as a high power of its length."""
    fraction = x - floor(x)
    return rough_exp2(x - _EXP2_CORRECTION * fraction * (1.0 - fraction))


def _error_weigher(system: System) -> Kernel:
    N = system.states
    is_infected = infected_states(system)
    infected_floor = system.built(infected_floor_finder)

    @inlined
    def weigh_errors(table: Block, error_floor: Real, is_automatic: bool, out: Block) -> None:
        """Writes 1 / (size + floor) for each state, which is the weight of its error."""
        low_floor = infected_floor(table, error_floor, is_automatic)
        nobody_infected = low_floor <= FLOOR_WITHOUT_INFECTED
        if anywhere(nobody_infected):
            # The infected are then measured against what flows in, which is the second row of the table.
            low_floor = select(nobody_infected, infected_floor(view(table, N), error_floor, is_automatic), low_floor)
        for i in range(N):
            out[i] = rough_reciprocal(absolute(table[i]) + (low_floor if is_infected[i] else error_floor))

    return weigh_errors


def taylor_step(system: System, series: Series) -> Kernel:
    N = system.states
    TABLE = run_layout(system, series).table
    BREAK_EVEN_STEPS = break_even_steps(system)
    expand = series.expand
    rates = series.rates
    weigh_errors = system.built(_error_weigher)

    @inlined
    def sum_of_squares(values: Block, error_weights: Block) -> Real:
        # Two sums take turns, so that an addition need not wait for the one before it.
        one = values[0] * 0.0
        other = one
        for i in range(N):
            longer = other + (values[i] * error_weights[i]) ** 2
            other = one
            one = longer
        return one + other

    @inlined
    def step(run: Block, settings: Block, instant: float, new: Block) -> tuple[Mask, Real]:
        """Returns where the step is accepted, and the time that it reaches. `new` receives the state there.

        It fills the table and updates the run's entries, but leaves the time and the state for the caller to advance.
        """
        t = run[TIME]
        scale = run[SCALE]
        table = view(run, TABLE)
        expand(t, scale, view(run, WEIGHTS), table)

        error_weights = scratch(t, N)
        weigh_errors(table, run[ERROR_FLOOR], settings[AUTOMATIC_ATOL] > 0.0, error_weights)
        per_tolerance = 1.0 / (N * settings[RTOL] ** 2)
        last_term = sum_of_squares(view(table, ORDER * N), error_weights)
        growth = _exp2(minimum(rough_log2(per_tolerance * last_term) * _ERROR_EXPONENT, run[DOUBLINGS]))
        reached = select(t + scale * growth >= run[STOP] - instant, run[STOP], t + scale * growth)
        s = (reached - t) / scale

        slope = scratch(t, N)
        defect = scratch(t, N)
        horner(table, N, s, new, slope)
        rates(reached, new, view(run, WEIGHTS), defect)
        for i in range(N):
            defect[i] = slope[i] - scale * defect[i]
        # The error of a step is about its length times the defect, divided by ORDER + 1.
        squared_error = sum_of_squares(defect, error_weights) * (s * s * (per_tolerance / (ORDER + 1) ** 2))
        live = run[STATUS] == RUNNING
        accepted = live & (squared_error <= 1.0)
        retry = s * rough_exp2(maximum(rough_log2(squared_error) * _ERROR_EXPONENT + _LOG_SAFETY, _MIN_LOG_SHRINK))
        next_scale = scale * select(accepted, growth, select(live, retry, 1.0))

        steps = run[STEPS] + 1.0
        status = select(can_advance(t, next_scale, instant), RUNNING, STALLED)
        check = live & (steps >= run[NEXT_CHECK])
        if anywhere(check):
            early_term = sum_of_squares(view(table, _EARLY_TERM * N), error_weights)
            held_back = early_term < _MAX_SQUARED_TERM_RATIO * last_term * growth**_SQUARED_POWERS_APART
            stiff = held_back & (settings[END] - t > BREAK_EVEN_STEPS * next_scale)
            # Stiffness can pass, so two tests in a row must find it.
            status = select(check & stiff & (run[SEEMED_STIFF] > 0.0), STIFF, status)
            status = select(check & (steps >= settings[STEP_LIMIT]), EXHAUSTED, status)
            run[SEEMED_STIFF] = select(check, select(stiff, 1.0, 0.0), run[SEEMED_STIFF])
            run[NEXT_CHECK] = select(check, steps + STEPS_BETWEEN_CHECKS, run[NEXT_CHECK])
        status = select(live, status, run[STATUS])
        run[STATUS] = select(accepted & (reached >= settings[END]), DONE, status)
        run[SCALE] = next_scale
        run[DOUBLINGS] = select(accepted, MAX_DOUBLINGS, 0.0)
        run[STEPS] = steps
        return accepted, reached

    return step
