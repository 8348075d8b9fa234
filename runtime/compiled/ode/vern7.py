"""Verner's "most efficient" explicit Runge-Kutta pair of orders 7 and 6 (Numerical Algorithms 53, 2010).

On smooth models it needs far fewer steps than Tsit5. Its interpolant would cost three more stages, so it has none here
and serves runs that have few outputs.

The names of the coefficients are as in `tsit5.py`, but a row leaves out the weights that are 0. `attempt` shows which
slopes each row weighs.

`work` holds: k1 | the slope at the new state | k3 | k4 | ... | k9.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.vector_ops import linear_combination, rk_update, stage
from epiforge.runtime.compiled.kernel import Block, Real, inlined
from epiforge.runtime.compiled.ode.stepper import Stepper
from epiforge.runtime.compiled.ode.stiffness import squared_stiffness
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.system import System

C2 = 0.005
C3 = 0.10888888888888888
C4 = 0.16333333333333333
C5 = 0.4555
C6 = 0.6095094489978381
C7 = 0.884
C8 = 0.925
# Only the third stage uses the second, and the result uses neither of them.
A2 = (0.005,)
A3 = (-1.07679012345679, 1.185679012345679)
A4 = (0.04083333333333333, 0.1225)
A5 = (0.6389139236255726, -2.455672638223657, 2.272258714598084)
A6 = (-2.6615773750187572, 10.804513886456137, -8.3539146573962, 0.820487594956657)
A7 = (6.067741434696772, -24.711273635911088, 20.427517930788895, -1.9061579788166472, 1.006172249242068)
A8 = (
    12.054670076253203,
    -49.75478495046899,
    41.142888638604674,
    -4.461760149974004,
    2.042334822239175,
    -0.09834843665406107,
)
A9 = (
    10.138146522881808,
    -42.6411360317175,
    35.76384003992257,
    -4.3480228403929075,
    2.0098622683770357,
    0.3487490460338272,
    -0.27143900510483127,
)
A10 = (
    -45.030072034298676,
    187.3272437654589,
    -154.02882369350186,
    18.56465306347536,
    -7.141809679295079,
    1.3088085781613787,
)
B = (
    0.04715561848627222,
    0.25750564298434153,
    0.26216653977412624,
    0.15216092656738558,
    0.4939969170032485,
    -0.29430311714032503,
    0.08131747232495111,
)
ERROR = (
    0.002547011879931045,
    -0.00965839487279575,
    0.04206470975639691,
    -0.0666822437469301,
    0.2650097464621281,
    -0.29430311714032503,
    0.08131747232495111,
    -0.02029518466335628,
)
# The ninth stage and the new state share a time. These weights give the difference between their states.
_NINTH_TO_NEW = tuple(b - a for a, b in zip((*A9, 0.0), (B[0], 0.0, *B[1:]), strict=True))


def vern7(system: System) -> Stepper:
    """It ignores `piece` and `varying`, so it serves only runs whose signals are constant."""
    N = system.states
    rhs = system.rhs

    @inlined
    def stages(work: Block) -> tuple[Block, ...]:
        """The slopes k1, and k3 to k9."""
        return (
            work,
            view(work, 2 * N),
            view(work, 3 * N),
            view(work, 4 * N),
            view(work, 5 * N),
            view(work, 6 * N),
            view(work, 7 * N),
            view(work, 8 * N),
        )

    @inlined
    def attempt(
        t: Real,
        h: Real,
        x: Block,
        forcing: Block,
        const: Block,
        piece: Block,
        varying: bool,
        work: Block,
        new: Block,
        error: Block,
    ) -> None:
        k1, k3, k4, k5, k6, k7, k8, k9 = stages(work)
        # These two slopes are each needed only briefly, so they borrow the block of the error.
        k2 = error
        k10 = error
        stage(new, x, h, A2, (k1,), N)
        rhs(t + C2 * h, new, forcing, const, k2)
        stage(new, x, h, A3, (k1, k2), N)
        rhs(t + C3 * h, new, forcing, const, k3)
        stage(new, x, h, A4, (k1, k3), N)
        rhs(t + C4 * h, new, forcing, const, k4)
        stage(new, x, h, A5, (k1, k3, k4), N)
        rhs(t + C5 * h, new, forcing, const, k5)
        stage(new, x, h, A6, (k1, k3, k4, k5), N)
        rhs(t + C6 * h, new, forcing, const, k6)
        stage(new, x, h, A7, (k1, k3, k4, k5, k6), N)
        rhs(t + C7 * h, new, forcing, const, k7)
        stage(new, x, h, A8, (k1, k3, k4, k5, k6, k7), N)
        rhs(t + C8 * h, new, forcing, const, k8)
        stage(new, x, h, A10, (k1, k3, k4, k5, k6, k7), N)
        rhs(t + h, new, forcing, const, k10)
        stage(new, x, h, A9, (k1, k3, k4, k5, k6, k7, k8), N)
        rhs(t + h, new, forcing, const, k9)
        rk_update(new, x, h, B, (k1, k4, k5, k6, k7, k8, k9), N)
        linear_combination(error, ERROR, (k1, k4, k5, k6, k7, k8, k9, k10), N)
        linear_combination(error, (h,), (error,), N)
        rhs(t + h, new, forcing, const, view(work, N))

    @inlined
    def stiffness(x: Block, work: Block) -> Real:
        apart = scratch(x, N)
        linear_combination(apart, _NINTH_TO_NEW, stages(work), N)
        return squared_stiffness(view(work, N), view(work, 8 * N), apart, x, N)

    return Stepper(attempt, dense=None, stiffness=stiffness, size=9 * N, order=7)
