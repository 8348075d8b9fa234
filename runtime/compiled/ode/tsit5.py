"""Tsitouras's explicit Runge-Kutta pair of orders 5 and 4 (2011), with its interpolant of order 4.

Stage i is the slope k_i at the time t + Ci h, in the state x + h times the earlier slopes weighted by Ai. The weights B
give the new state, and the weights ERROR give its difference from the solution of order 4. The last slope is that at
the new state, and so it is also the first slope of the next step.

`work` holds: k1 | k7 | k2 | k3 | k4 | k5 | k6.
"""

from __future__ import annotations

from epiforge.runtime.compiled.arithmetic.vector_ops import linear_combination, polynomials, rk_update, stage
from epiforge.runtime.compiled.events.restart import restart
from epiforge.runtime.compiled.kernel import Block, Real, inlined
from epiforge.runtime.compiled.ode.stepper import Stepper
from epiforge.runtime.compiled.ode.stiffness import squared_stiffness
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.system import System

C2 = 0.161
C3 = 0.327
C4 = 0.9
C5 = 0.9800255409045097
A2 = (0.161,)
A3 = (-0.008480655492356989, 0.335480655492357)
A4 = (2.8971530571054935, -6.359448489975075, 4.3622954328695815)
A5 = (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525)
A6 = (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383)
B = (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774)
ERROR = (
    -0.00178001105222577714,
    -0.0008164344596567469,
    0.007880878010261995,
    -0.1447110071732629,
    0.5823571654525552,
    -0.45808210592918697,
    1 / 66,
)
# The weight of each stage at a share s of the step: these times s^2, s^3 and s^4, plus s for the first stage.
DENSE = (
    (-2.763706197274826, 2.9132554618219126, -1.0530884977290216),
    (0.1317, -0.2234, 0.1017),
    (3.9302962368947516, -5.941033872131505, 2.490627285651253),
    (-12.411077166933676, 30.33818863028232, -16.548102889244902),
    (37.50931341651104, -88.1789048947664, 47.37952196281928),
    (-27.896526289197286, 65.09189467479366, -34.87065786149661),
    (1.5, -4.0, 2.5),
)
# The sixth and the seventh stage share a time. These weights give the difference between their states.
_SIXTH_TO_SEVENTH = tuple(b - a for a, b in zip((*A6, 0.0), B, strict=True))
# The same weights as DENSE, divided by s, as polynomials in s from the constant term up.
_DENSE_POLYNOMIALS = tuple((float(k == 0), *row) for k, row in enumerate(DENSE))


def tsit5(system: System) -> Stepper:
    N = system.states
    HAS_SIGNALS = system.signals > 0
    rhs = system.rhs
    signals_at = system.built(restart).signals_at

    @inlined
    def slope(t: Real, x: Block, forcing: Block, const: Block, piece: Block, varying: bool, out: Block) -> None:
        if HAS_SIGNALS and varying:
            signals_at(t, piece, forcing)
        rhs(t, x, forcing, const, out)

    @inlined
    def stages(work: Block) -> tuple[Block, ...]:
        """The slopes k1 to k7."""
        return (
            work,
            view(work, 2 * N),
            view(work, 3 * N),
            view(work, 4 * N),
            view(work, 5 * N),
            view(work, 6 * N),
            view(work, N),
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
        k1, k2, k3, k4, k5, k6, k7 = stages(work)
        stage(new, x, h, A2, (k1,), N)
        slope(t + C2 * h, new, forcing, const, piece, varying, k2)
        stage(new, x, h, A3, (k1, k2), N)
        slope(t + C3 * h, new, forcing, const, piece, varying, k3)
        stage(new, x, h, A4, (k1, k2, k3), N)
        slope(t + C4 * h, new, forcing, const, piece, varying, k4)
        stage(new, x, h, A5, (k1, k2, k3, k4), N)
        slope(t + C5 * h, new, forcing, const, piece, varying, k5)
        stage(new, x, h, A6, (k1, k2, k3, k4, k5), N)
        slope(t + h, new, forcing, const, piece, varying, k6)
        rk_update(new, x, h, B, (k1, k2, k3, k4, k5, k6), N)
        rhs(t + h, new, forcing, const, k7)
        linear_combination(error, ERROR, (k1, k2, k3, k4, k5, k6, k7), N)
        linear_combination(error, (h,), (error,), N)

    @inlined
    def dense(h: Real, s: Real, x: Block, work: Block, out: Block) -> None:
        rk_update(out, x, h * s, polynomials(_DENSE_POLYNOMIALS, s), stages(work), N)

    @inlined
    def stiffness(x: Block, work: Block) -> Real:
        k1, k2, k3, k4, k5, k6, k7 = stages(work)
        apart = scratch(x, N)
        linear_combination(apart, _SIXTH_TO_SEVENTH, (k1, k2, k3, k4, k5, k6), N)
        return squared_stiffness(k7, k6, apart, x, N)

    return Stepper(attempt, dense, stiffness, size=7 * N, order=5)
