"""RODAS, the L-stable Rosenbrock pair of orders 4 and 3 (Hairer and Wanner, IV.7), on the generated Jacobian."""

from __future__ import annotations

import numpy as np

from epiforge.runtime.compiled.arithmetic.vector_ops import combine, copy, weigh
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, called
from epiforge.runtime.compiled.lu import factorise, shift_and_negate, substitute
from epiforge.runtime.compiled.ode.stepper import Stepper
from epiforge.runtime.compiled.primitives import view
from epiforge.runtime.compiled.system import System

GAMMA = 0.25
TIMES = np.array([0, 0.386, 0.21, 0.63, 1, 1])
DRIFTS = np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
# In the transformed form that needs no product with the Jacobian. The last stage is the error estimate.
STATES = np.array([
    [0, 0, 0, 0, 0],
    [1.544, 0, 0, 0, 0],
    [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
    [*_FIFTH, 0],
    [*_FIFTH, 1],
])  # fmt: skip
COUPLINGS = np.array([
    [0, 0, 0, 0, 0],
    [-5.6688, 0, 0, 0, 0],
    [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616, 0],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
])  # fmt: skip


def rodas(system: System) -> Stepper:
    N, rhs, jacobian, signals_at = system.states, system.rhs, system.jacobian, system.built(restart).signals_at

    @called
    def slope(t: float, x: Block, forcing: Block, const: Block, piece: Block, out: Block) -> None:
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
        drift, pivots, stages, matrix = view(work, 2 * N), view(work, 3 * N), view(work, 4 * N), view(work, 10 * N)
        # df/dt by a one-sided difference of second order, inside the step. It is exactly 0 for an autonomous model.
        nudge = (t + 1e-3 * h) - t
        slope(t, x, forcing, const, piece, work)
        jacobian(t, x, forcing, const, matrix)
        slope(t + nudge, x, forcing, const, piece, drift)
        slope(t + 2.0 * nudge, x, forcing, const, piece, error)
        for i in range(N):
            drift[i] = (2.0 * (drift[i] - work[i]) - 0.5 * (error[i] - work[i])) / nudge if nudge else 0.0
        shift_and_negate(matrix, 1.0 / (GAMMA * h), N)
        factorise(matrix, pivots, N)
        for s in range(6):
            stage = view(stages, s * N)
            copy(new, x, N)
            weigh(error, (h * DRIFTS[s],), (drift,), N)
            for j in range(s):
                combine(new, new, STATES[s, j], (1.0,), (view(stages, j * N),), N)
                combine(error, error, COUPLINGS[s, j] / h, (1.0,), (view(stages, j * N),), N)
            slope(t + TIMES[s] * h, new, forcing, const, piece, stage)
            weigh(stage, (1.0, 1.0), (stage, error), N)
            substitute(matrix, pivots, stage, N)
        copy(error, view(stages, 5 * N), N)
        weigh(new, (1.0, 1.0), (new, error), N)
        slope(t + h, new, forcing, const, piece, view(work, N))

    return Stepper(attempt, None, None, N * (10 + N), 4)
