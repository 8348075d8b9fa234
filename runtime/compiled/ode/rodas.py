"""RODAS, the L-stable Rosenbrock pair of orders 4 and 3 (Hairer and Wanner, IV.7), on the generated Jacobian.

The method is in the transformed form that needs no product with the Jacobian J. Stage u[s] solves the linear system

    (I / (GAMMA h) - J) u[s] = f(t + TIMES[s] h, x + sum of A[s, j] u[j]) + sum of C[s, j] u[j] / h + D[s] h df/dt,

where the sums run over the earlier stages j. The state of the last stage is the solution of order 3. Adding the last
stage gives the solution of order 4, so that stage is the error estimate.

`work` holds: f at x | f at the new state | df/dt | the pivots | the stages | the matrix.
"""

from __future__ import annotations

import numpy as np

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, linear_combination, rk_update
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, called
from epiforge.runtime.compiled.lu import factorise, shift_and_negate, substitute
from epiforge.runtime.compiled.ode.stepper import Stepper
from epiforge.runtime.compiled.primitives import view
from epiforge.runtime.compiled.system import System

STAGES = 6
GAMMA = 0.25
TIMES = np.array([0, 0.386, 0.21, 0.63, 1, 1])
D = np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
A = np.array(
    [
        [0, 0, 0, 0, 0],
        [1.544, 0, 0, 0, 0],
        [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
        [*_FIFTH, 0],
        [*_FIFTH, 1],
    ]
)
C = np.array(
    [
        [0, 0, 0, 0, 0],
        [-5.6688, 0, 0, 0, 0],
        [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616, 0],
        [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
    ]
)

_DIFFERENCE_SHARE = 1e-3  # of the step, for df/dt: the difference must stay inside the step, where f does not jump


def rodas(system: System) -> Stepper:
    N = system.states
    MATRIX = (4 + STAGES) * N
    HAS_SIGNALS = system.signals > 0
    rhs = system.rhs
    jacobian = system.jacobian
    signals_at = system.built(restart).signals_at

    @called
    def slope(t: float, x: Block, forcing: Block, const: Block, piece: Block, out: Block) -> None:
        if HAS_SIGNALS:
            signals_at(t, piece, forcing)
        rhs(t, x, forcing, const, out)

    @called
    def attempt(
        t: float,
        h: float,
        x: Block,
        forcing: Block,
        const: Block,
        piece: Block,
        varying: bool,
        work: Block,
        new: Block,
        error: Block,
    ) -> None:
        df_dt = view(work, 2 * N)
        pivots = view(work, 3 * N)
        stages = view(work, 4 * N)
        matrix = view(work, MATRIX)
        spare = error  # it is free until the end of the step

        # df/dt by a one-sided difference of second order. It is exactly 0 for an autonomous model.
        nudge = (t + _DIFFERENCE_SHARE * h) - t
        slope(t, x, forcing, const, piece, work)
        jacobian(t, x, forcing, const, matrix)
        slope(t + nudge, x, forcing, const, piece, df_dt)
        slope(t + 2.0 * nudge, x, forcing, const, piece, spare)
        for i in range(N):
            df_dt[i] = (2.0 * (df_dt[i] - work[i]) - 0.5 * (spare[i] - work[i])) / nudge if nudge else 0.0

        shift_and_negate(matrix, 1.0 / (GAMMA * h), N)
        factorise(matrix, pivots, N)
        for s in range(STAGES):
            stage = view(stages, s * N)
            copy(new, x, N)
            linear_combination(spare, (h * D[s],), (df_dt,), N)
            for j in range(s):
                rk_update(new, new, A[s, j], (1.0,), (view(stages, j * N),), N)
                rk_update(spare, spare, C[s, j] / h, (1.0,), (view(stages, j * N),), N)
            slope(t + TIMES[s] * h, new, forcing, const, piece, stage)
            linear_combination(stage, (1.0, 1.0), (stage, spare), N)
            substitute(matrix, pivots, stage, N)
        copy(error, view(stages, (STAGES - 1) * N), N)
        linear_combination(new, (1.0, 1.0), (new, error), N)
        slope(t + h, new, forcing, const, piece, view(work, N))

    return Stepper(attempt, dense=None, stiffness=None, size=MATRIX + N * N, order=4)
