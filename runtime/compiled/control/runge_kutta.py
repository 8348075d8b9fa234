"""Fixed Runge-Kutta steps for optimal control, each with its exact discrete adjoint.

A step belongs to a row of the grid. Across the row the control is (1 - s) a + s b, with s linear in time, and `pair`
holds a and then b. A gradient `z` has the layout (state, a, b).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epiforge.runtime.compiled.arithmetic.vector_ops import combine, copy, fill, value_of, weigh
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.lu import factorise, shift_and_negate, substitute
from epiforge.runtime.compiled.primitives import allocate, inf, release, scratch, view
from epiforge.runtime.compiled.system import System, inner

# The columns of a row. With signals, the cubic of each in the time since the row's start follows.
BEGIN, LENGTH, SHARE, SHARE_RATE, INTERVAL, SIGNALLED, CUBICS = range(7)

# The L-stable diagonally implicit method of order 4 in Hairer and Wanner, table IV.6.5. Its weights are its last row.
SDIRK = np.array([
    [1 / 4, 0, 0, 0, 0],
    [1 / 2, 1 / 4, 0, 0, 0],
    [17 / 50, -1 / 25, 1 / 4, 0, 0],
    [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
    [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
])  # fmt: skip
_SDIRK_TIMES = SDIRK.sum(axis=1)
_MOST_NEWTON_STEPS = 25


class Steering(NamedTuple):
    forcing_at: Kernel
    """(t, row, pair, forcing): sets the controls and inputs, and returns s."""
    credit: Kernel
    """(s, slopes, z): adds slopes by the controls to the parts of z for a and b."""


class Scheme(NamedTuple):
    advance: Kernel
    """(t, h, x, row, pair, forcing, const, stages, new)"""
    retreat: Kernel
    """(t, h, x, row, pair, forcing, const, stages, z): takes the gradient z from the step's end to its start."""
    stages: int


def augmented(model: System) -> System:
    """The model with its cost, and each integral(...) of its constraints, as further states."""
    N, M, adjoint = model.size("augmented"), model.size("controls"), inner(model.module, "adjoint")
    BOTH, rhs = N + M, inner(model.module, "augmented")

    @called
    def jacobian(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        costate, slopes = scratch(x, N), scratch(x, BOTH)
        fill(costate, 0.0, N)
        for i in range(N):
            costate[i] = -1.0
            adjoint(t, x, forcing, const, costate, slopes)
            copy(view(out, i * N), slopes, N)
            costate[i] = 0.0

    return System(
        model.module, "augmented", N, model.parameters, model.const, model.constants, rhs, jacobian, model.jump
    )


def steering(system: System) -> Steering:
    N, M, SIGNALS = system.states, system.size("controls"), system.signals

    @inlined
    def forcing_at(t: float, row: Block, pair: Block, forcing: Block) -> float:
        since = t - row[BEGIN]
        s: float = row[SHARE] + since * row[SHARE_RATE]
        weigh(forcing, (1.0 - s, s), (pair, view(pair, M)), M)
        if row[SIGNALLED]:
            for j in range(SIGNALS):
                cubic = view(row, CUBICS + 4 * j)
                value = cubic[0] + since * (cubic[1] + since * (cubic[2] + since * cubic[3]))
                forcing[j] = forcing[j] + value if j < M else value
        return s

    @inlined
    def credit(s: float, slopes: Block, z: Block) -> None:
        weigh(view(z, N), (1.0, 1.0 - s), (view(z, N), slopes), M)
        weigh(view(z, N + M), (1.0, s), (view(z, N + M), slopes), M)

    return Steering(forcing_at, credit)


def rk4(system: System) -> Scheme:
    N, BOTH, rhs, adjoint = (
        system.states,
        system.states + system.size("controls"),
        system.rhs,
        inner(system.module, "adjoint"),
    )
    forcing_at, credit = system.built(steering)
    OFFSETS, WEIGHTS = np.array([0, 0.5, 0.5, 1, 0]), np.array([1, 2, 2, 1]) / 6

    @inlined
    def advance(
        t: float, h: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, stages: Block, new: Block
    ) -> None:
        slope, total, stage = scratch(x, N), scratch(x, N), scratch(x, N)
        copy(total, x, N)
        copy(stage, x, N)
        for i in range(4):
            copy(view(stages, i * N), stage, N)
            forcing_at(t + OFFSETS[i] * h, row, pair, forcing)
            rhs(t + OFFSETS[i] * h, stage, forcing, const, slope)
            weigh(total, (1.0, WEIGHTS[i] * h), (total, slope), N)
            weigh(stage, (1.0, OFFSETS[i + 1] * h), (x, slope), N)
        copy(new, total, N)

    @inlined
    def retreat(
        t: float, h: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, stages: Block, z: Block
    ) -> None:
        last, costate, slopes = scratch(x, N), scratch(x, N), scratch(x, BOTH)
        copy(last, z, N)
        fill(slopes, 0.0, N)
        for i in range(3, -1, -1):
            weigh(costate, (WEIGHTS[i] * h, -OFFSETS[i + 1] * h), (last, slopes), N)
            s = forcing_at(t + OFFSETS[i] * h, row, pair, forcing)
            adjoint(t + OFFSETS[i] * h, view(stages, i * N), forcing, const, costate, slopes)
            weigh(z, (1.0, -1.0), (z, slopes), N)
            credit(s, view(slopes, N), z)

    return Scheme(advance, retreat, 4)


def sdirk4(system: System, in_duals: bool = False) -> Scheme:
    """The matrices are of floats even in dual numbers, whose slopes converge with the iteration as their values do."""
    N, BOTH, rhs, adjoint = (
        system.states,
        system.states + system.size("controls"),
        system.rhs,
        inner(system.module, "adjoint"),
    )
    forcing_at, credit = system.built(steering)
    jacobian, FIVE, FORCING = system.jacobian, 5 * N, system.size("forcing")

    @called
    def prepare(
        t: float, h: float, x: Block, forcing: Block, const: Block, transposed: bool, matrix: Block, pivots: Block
    ) -> None:
        """The LU factors of 4/h - J, or of its transpose."""
        state, signals = scratch(0.0, N), scratch(0.0, FORCING)
        for i in range(N):
            state[i] = value_of(x[i])
        for i in range(FORCING):
            signals[i] = value_of(forcing[i])
        jacobian(t, state, signals, const, matrix)
        for j in range(N if transposed else 0):
            for k in range(j):
                matrix[j * N + k], matrix[k * N + j] = matrix[k * N + j], matrix[j * N + k]
        shift_and_negate(matrix, 4.0 / h, N)
        factorise(matrix, pivots, N)

    @called
    def advance(
        t: float, h: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, stages: Block, new: Block
    ) -> None:
        """Each stage by Newton's method, to rounding. Where that fails the new state is NaN."""
        matrix, pivots = allocate(0.0, N * N), scratch(0.0, N)
        changes, base, step = scratch(x, FIVE), scratch(x, N), scratch(x, N)
        copy(new, x, N)
        for i in range(5):
            time = t + _SDIRK_TIMES[i] * h
            forcing_at(time, row, pair, forcing)
            copy(base, x, N)
            for j in range(i):
                weigh(base, (1.0, 4.0 * SDIRK[i, j]), (base, view(changes, j * N)), N)
            for iteration in range(_MOST_NEWTON_STEPS):
                if iteration % 3 == 0 and (iteration or i == 0):
                    prepare(time, h, new, forcing, const, False, matrix, pivots)
                rhs(time, new, forcing, const, step)
                combine(step, step, 4.0 / h, (1.0, -1.0), (base, new), N)
                substitute(matrix, pivots, step, N)
                weigh(new, (1.0, 1.0), (new, step), N)
                worst = largest = 0.0
                for k in range(N):
                    largest = max(largest, abs(value_of(new[k])))
                for k in range(N):
                    worst += abs(value_of(step[k])) / (abs(value_of(new[k])) + 1e-4 * largest + 1e-300)
                if worst < (1e-13 if iteration < 12 else 1e-9):
                    break
            else:
                fill(new, inf - inf, N)
            copy(view(stages, i * N), new, N)
            weigh(view(changes, i * N), (1.0, -1.0), (new, base), N)
        release(matrix)

    @called
    def retreat(
        t: float, h: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, stages: Block, z: Block
    ) -> None:
        matrix, pivots, changes, slopes = allocate(0.0, N * N), scratch(0.0, N), scratch(x, FIVE), scratch(x, BOTH)
        last, known, costate = scratch(x, N), scratch(x, N), scratch(x, N)
        copy(last, z, N)
        for i in range(4, -1, -1):
            time, stage = t + _SDIRK_TIMES[i] * h, view(stages, i * N)
            s = forcing_at(time, row, pair, forcing)
            weigh(known, (4.0 * SDIRK[4, i],), (last,), N)
            for j in range(i + 1, 5):
                weigh(known, (1.0, 4.0 * SDIRK[j, i]), (known, view(changes, j * N)), N)
            prepare(time, h, stage, forcing, const, True, matrix, pivots)
            copy(costate, known, N)
            substitute(matrix, pivots, costate, N)
            if in_duals:  # one step of refinement brings in the slopes of the Jacobian itself
                adjoint(time, stage, forcing, const, costate, slopes)
                weigh(slopes, (1.0, -4.0 / h, -1.0), (known, costate, slopes), N)
                substitute(matrix, pivots, slopes, N)
                weigh(costate, (1.0, 1.0), (costate, slopes), N)
            # The product with the Jacobian comes from the linear equation, where large rates cannot amplify rounding.
            weigh(view(changes, i * N), (4.0 / h, -1.0), (costate, known), N)
            weigh(z, (1.0, 1.0), (z, view(changes, i * N)), N)
            adjoint(time, stage, forcing, const, costate, slopes)
            credit(s, view(slopes, N), z)
        release(matrix)

    return Scheme(advance, retreat, 5)
