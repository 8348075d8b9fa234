"""Runge-Kutta steps of a given length, each with its exact discrete adjoint. `layout.py` defines the symbols.

A method with the coefficients A, the weights w and the stage times t + c[i] h takes the step

    Y[i] = x + h sum_j A[i, j] f(Y[j]),      new = x + h sum_i w[i] f(Y[i]).

Let p be the costate at the step's end, and D[i] the Jacobian df/dx at the stage Y[i]. By the chain rule, the gradient
of p . new by the slope f(Y[i]) is the stage's costate

    P[i] = h (w[i] p + sum_j A[j, i] D[j]' P[j]),

which is found from the last stage to the first. The costate at the step's start is p + sum_i D[i]' P[i], and stage i
adds P[i] . df/du to the gradient by the controls. For a given P, the kernel `adjoint` writes -D' P and then P . df/du.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill, linear_combination, rk_update, value_of
from epiforge.runtime.compiled.control.equations import interpolation
from epiforge.runtime.compiled.control.layout import Sizes
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.lu import factorise, shift_and_negate, substitute
from epiforge.runtime.compiled.primitives import allocate, release, scratch, view
from epiforge.runtime.compiled.system import System, inner

# In the classical method, stage i depends on stage i - 1 alone, and A[i, i - 1] = c[i].
# The last 0 stands for a stage after the last, so that the loops need no special case.
RK4_STAGES = 4
RK4_TIMES = np.array([0, 0.5, 0.5, 1, 0])
RK4_WEIGHTS = np.array([1, 2, 2, 1]) / 6

# The L-stable diagonally implicit method of order 4 in Hairer and Wanner, table IV.6.5. Its weights are its last row.
_SDIRK = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
_SDIRK_STAGES = 5
_SDIRK_TIMES = _SDIRK.sum(axis=1)
_INVERSE_DIAGONAL = 4.0

# Newton's method solves each stage to rounding, because the adjoint is exact only for an exact solution.
_STAGE_TOLERANCE = 1e-13
_MAX_STRICT_ITERATIONS = 12  # after these, rounding is taken to be what keeps the corrections large
_LOOSE_STAGE_TOLERANCE = 1e-9
_MAX_ITERATIONS = 25
_ITERATIONS_PER_JACOBIAN = 3
_SMALL_STATE = 1e-4  # of the largest state: the correction of a smaller one is measured against this
_TINY = 1e-300  # keeps 0/0 away
_NAN = float("nan")


class Scheme(NamedTuple):
    step: Kernel
    """(t, h, x, row, pair, forcing, const, stages, new): writes the stages Y and the new state."""
    adjoint_step: Kernel
    """(t, h, x, row, pair, forcing, const, stages, z): takes the gradient z from the step's end to its start."""
    stages: int


Method: TypeAlias = Callable[[System], Scheme]
"""`rk4` or `sdirk4`."""


def rk4(system: System) -> Scheme:
    """The classical explicit method of order 4."""
    N = system.states
    SLOPES = Sizes.of(system).slopes
    rhs = system.rhs
    adjoint = inner(system.module, "adjoint")
    set_signals, add_node_gradient = system.built(interpolation)

    @inlined
    def step(
        t: float, h: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, stages: Block, new: Block
    ) -> None:
        slope = scratch(x, N)
        total = scratch(x, N)
        stage = scratch(x, N)
        copy(total, x, N)
        copy(stage, x, N)
        for i in range(RK4_STAGES):
            time = t + RK4_TIMES[i] * h
            copy(view(stages, i * N), stage, N)
            set_signals(time, row, pair, forcing)
            rhs(time, stage, forcing, const, slope)
            linear_combination(total, (1.0, RK4_WEIGHTS[i] * h), (total, slope), N)
            linear_combination(stage, (1.0, RK4_TIMES[i + 1] * h), (x, slope), N)
        copy(new, total, N)

    @inlined
    def adjoint_step(
        t: float, h: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, stages: Block, z: Block
    ) -> None:
        end_costate = scratch(x, N)
        stage_costate = scratch(x, N)
        slopes = scratch(x, SLOPES)
        copy(end_costate, z, N)
        fill(slopes, 0.0, N)
        for i in range(RK4_STAGES - 1, -1, -1):
            time = t + RK4_TIMES[i] * h
            # `slopes` still holds -D' P of stage i + 1.
            linear_combination(stage_costate, (RK4_WEIGHTS[i] * h, -RK4_TIMES[i + 1] * h), (end_costate, slopes), N)
            s = set_signals(time, row, pair, forcing)
            adjoint(time, view(stages, i * N), forcing, const, stage_costate, slopes)
            linear_combination(z, (1.0, -1.0), (z, slopes), N)
            add_node_gradient(s, view(slopes, N), z)

    return Scheme(step, adjoint_step, RK4_STAGES)


def sdirk4(system: System, in_duals: bool = False) -> Scheme:
    """The implicit method, for stiff models.

    Its matrices are of floats even in dual numbers, whose slopes converge with the iteration as their values do.
    """
    factorise_stage = _stage_matrix(system)
    step = _sdirk_step(system, factorise_stage)
    adjoint_step = _sdirk_adjoint_step(system, factorise_stage, in_duals)
    return Scheme(step, adjoint_step, _SDIRK_STAGES)


def _stage_matrix(system: System) -> Kernel:
    N = system.states
    FORCING = system.layouts.forcing.size
    jacobian = system.jacobian

    @called
    def factorise_stage(
        t: float, h: float, x: Block, forcing: Block, const: Block, transposed: bool, matrix: Block, pivots: Block
    ) -> None:
        """Writes the LU factors of 4/h - D, or of its transpose."""
        plain_state = scratch(0.0, N)
        plain_forcing = scratch(0.0, FORCING)
        for i in range(N):
            plain_state[i] = value_of(x[i])
        for i in range(FORCING):
            plain_forcing[i] = value_of(forcing[i])
        jacobian(t, plain_state, plain_forcing, const, matrix)
        if transposed:
            for j in range(N):
                for k in range(j):
                    matrix[j * N + k], matrix[k * N + j] = matrix[k * N + j], matrix[j * N + k]
        shift_and_negate(matrix, _INVERSE_DIAGONAL / h, N)
        factorise(matrix, pivots, N)

    return factorise_stage


def _sdirk_step(system: System, factorise_stage: Kernel) -> Kernel:
    N = system.states
    ALL_STAGES = _SDIRK_STAGES * N
    rhs = system.rhs
    set_signals = system.built(interpolation).set_signals

    @inlined
    def relative_size(correction: Block, stage: Block) -> float:
        largest = 0.0
        for k in range(N):
            largest = max(largest, abs(value_of(stage[k])))
        size = 0.0
        for k in range(N):
            size += abs(value_of(correction[k])) / (abs(value_of(stage[k])) + _SMALL_STATE * largest + _TINY)
        return size

    @called
    def step(
        t: float, h: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, stages: Block, new: Block
    ) -> None:
        """Solves Y[i] = known + (h/4) f(Y[i]) for each stage, in `new`. If Newton's method fails, `new` is NaN.

        The last stage is the new state.
        """
        matrix = allocate(0.0, N * N)
        pivots = scratch(0.0, N)
        increments = scratch(x, ALL_STAGES)  # (h/4) f(Y[i]) for each stage
        known = scratch(x, N)
        correction = scratch(x, N)
        copy(new, x, N)
        for i in range(_SDIRK_STAGES):
            time = t + _SDIRK_TIMES[i] * h
            set_signals(time, row, pair, forcing)
            copy(known, x, N)
            for j in range(i):
                linear_combination(known, (1.0, _INVERSE_DIAGONAL * _SDIRK[i, j]), (known, view(increments, j * N)), N)
            for iteration in range(_MAX_ITERATIONS):
                # A later stage starts with the matrix of the stage before it.
                if iteration % _ITERATIONS_PER_JACOBIAN == 0 and (iteration > 0 or i == 0):
                    factorise_stage(time, h, new, forcing, const, False, matrix, pivots)
                rhs(time, new, forcing, const, correction)
                rk_update(correction, correction, _INVERSE_DIAGONAL / h, (1.0, -1.0), (known, new), N)
                substitute(matrix, pivots, correction, N)
                linear_combination(new, (1.0, 1.0), (new, correction), N)
                tolerance = _STAGE_TOLERANCE if iteration < _MAX_STRICT_ITERATIONS else _LOOSE_STAGE_TOLERANCE
                if relative_size(correction, new) < tolerance:
                    break
            else:
                fill(new, _NAN, N)
            copy(view(stages, i * N), new, N)
            linear_combination(view(increments, i * N), (1.0, -1.0), (new, known), N)
        release(matrix)

    return step


def _sdirk_adjoint_step(system: System, factorise_stage: Kernel, IN_DUALS: bool) -> Kernel:
    N = system.states
    SLOPES = Sizes.of(system).slopes
    ALL_STAGES = _SDIRK_STAGES * N
    LAST = _SDIRK_STAGES - 1
    adjoint = inner(system.module, "adjoint")
    set_signals, add_node_gradient = system.built(interpolation)

    @called
    def adjoint_step(
        t: float, h: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, stages: Block, z: Block
    ) -> None:
        """Solves the linear equation (4/h - D[i]') P[i] = known for the costate of each stage."""
        matrix = allocate(0.0, N * N)
        pivots = scratch(0.0, N)
        products = scratch(x, ALL_STAGES)  # D[i]' P[i] for each stage
        slopes = scratch(x, SLOPES)
        end_costate = scratch(x, N)
        known = scratch(x, N)
        stage_costate = scratch(x, N)
        copy(end_costate, z, N)
        for i in range(LAST, -1, -1):
            time = t + _SDIRK_TIMES[i] * h
            stage = view(stages, i * N)
            s = set_signals(time, row, pair, forcing)
            linear_combination(known, (_INVERSE_DIAGONAL * _SDIRK[LAST, i],), (end_costate,), N)
            for j in range(i + 1, _SDIRK_STAGES):
                linear_combination(known, (1.0, _INVERSE_DIAGONAL * _SDIRK[j, i]), (known, view(products, j * N)), N)
            factorise_stage(time, h, stage, forcing, const, True, matrix, pivots)
            copy(stage_costate, known, N)
            substitute(matrix, pivots, stage_costate, N)
            if IN_DUALS:
                # One step of iterative refinement brings in the slopes of the Jacobian itself.
                adjoint(time, stage, forcing, const, stage_costate, slopes)
                linear_combination(slopes, (1.0, -_INVERSE_DIAGONAL / h, -1.0), (known, stage_costate, slopes), N)
                substitute(matrix, pivots, slopes, N)
                linear_combination(stage_costate, (1.0, 1.0), (stage_costate, slopes), N)
            # The product with the Jacobian comes from the linear equation, where large rates cannot amplify rounding.
            product = view(products, i * N)
            linear_combination(product, (_INVERSE_DIAGONAL / h, -1.0), (stage_costate, known), N)
            linear_combination(z, (1.0, 1.0), (z, product), N)
            adjoint(time, stage, forcing, const, stage_costate, slopes)
            add_node_gradient(s, view(slopes, N), z)
        release(matrix)

    return adjoint_step
