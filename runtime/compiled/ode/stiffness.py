"""Tells when an explicit method should hand a run over to the stiff method.

An explicit step is stable only while h |λ| is small, where λ is the largest eigenvalue of the Jacobian. Two stages at
the same time give an estimate of λ at no cost (Hairer and Wanner, IV.2).
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.vector_ops import linear_combination
from epiforge.runtime.compiled.kernel import Block, Kernel, Mask, Real, inlined
from epiforge.runtime.compiled.ode.error_norm import ErrorScale, error_norm
from epiforge.runtime.compiled.ode.stepper import StepperBuilder
from epiforge.runtime.compiled.ode.workspace import Run, Step
from epiforge.runtime.compiled.primitives import absolute, sqrt
from epiforge.runtime.compiled.system import System

_MIN_SQUARED_STIFFNESS = 0.25  # (h λ)², above which it may be stability that limits the step
_TINY = 1e-100  # keeps a state that is 0 from dividing by 0
# A step of the stiff method, which has order 4, can move the state by about rtol^(1/4) of its size. That method gains
# only if an explicit step moves the state by less than this share of that.
_SMALL_MOVE = 0.2


@inlined
def squared_stiffness(slope: Block, other_slope: Block, apart: Block, x: Block, states: int) -> Real:
    """An estimate of (h λ)², from the slopes at two stages that share a time and whose states differ by h * `apart`."""
    response = x[0] * 0.0
    distance = response
    for i in range(states):
        size = absolute(x[i]) + _TINY
        response = response + ((slope[i] - other_slope[i]) / size) ** 2
        distance = distance + (apart[i] / size) ** 2
    return response / distance


def break_even_steps(system: System) -> float:
    """The number of explicit steps that cost about as much as a whole run of the stiff method.

    A stiff step factorises a matrix, so its cost beside an explicit step grows with the square of the number of states.
    """
    return 5000.0 + 2.0 * system.states**2


def stiffness_test(system: System, method: StepperBuilder) -> Kernel:
    N = system.states
    BREAK_EVEN_STEPS = break_even_steps(system)
    stiffness: Kernel = system.built(method).stiffness  # type: ignore[assignment]  # only explicit methods are tested
    squared_norm = system.built(error_norm)

    @inlined
    def seems_stiff(run: Run, step: Step, next_h: Real, end: float, scale: ErrorScale, is_traced: bool) -> Mask:
        """Whether stability held this step back, and the stiff method would be faster. It overwrites `run.error`."""
        held_back = stiffness(run.x, run.work) > _MIN_SQUARED_STIFFNESS
        far_to_go = end - step.t > BREAK_EVEN_STEPS * next_h
        if is_traced:
            # The traced steps become a grid for optimal control, which needs a stiff scheme even if that is no faster.
            return held_back & far_to_go
        move = run.error
        linear_combination(move, (step.h,), (run.work,), N)
        small_move = ErrorScale(_SMALL_MOVE * sqrt(sqrt(scale.rtol)), scale.floor, scale.is_automatic)
        return held_back & far_to_go & (squared_norm(run.x, run.x, move, small_move) < 1.0)

    return seems_stiff
