"""The backward sweep: the exact gradient of the discrete cost J, by the chain rule along the tape.

`layout.py` defines the symbols and the arrays. The run is the chain x[e + 1] = F[e](x[e], a, b). The costate p[e] is
the gradient of J by x[e]. At the end, p[E] is 1 for the running cost, plus the gradient of the terminal terms. Then,
for each entry from the last to the first,

    p[e] = p[e + 1] . dF[e]/dx,      dJ/da += p[e + 1] . dF[e]/da,      dJ/db += p[e + 1] . dF[e]/db.

The vector z = (p, dJ/da, dJ/db) carries all three. What one entry does to z depends on its kind:

    a step      The adjoint of its Runge-Kutta stages, in `runge_kutta.py`.
    an event    The gradient of the jump of the state.
    a flip      The state stays the same, but the time of the flip depends on it. See `_flip_adjoint`.

A constraint adds the gradient of its excess, times a weight: the derivative of the penalty by that excess. So nothing
here knows how the constraints' multipliers are found.
"""

from __future__ import annotations

from typing import NamedTuple

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill, linear_combination
from epiforge.runtime.compiled.control.equations import interpolation
from epiforge.runtime.compiled.control.layout import ENTRY, EVENT, FLIP, ROW, STEP, Sizes
from epiforge.runtime.compiled.control.runge_kutta import Method
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.system import System, inner, loop
from epiforge.runtime.support.arrays import Array

_TIME_DIFFERENCE = 1e-6  # of a row's length: the step of the finite differences in time at a flip


def backward_sweep(system: System, method: Method) -> Kernel:
    sizes = Sizes.of(system)
    N = sizes.states
    M = sizes.controls
    Z = sizes.gradient
    CAPS = sizes.caps
    COST = sizes.cost_position
    STATE_COLUMN = sizes.state_column
    SAVED_LEVELS = sizes.saved_levels
    FORCING = system.layouts.forcing.size
    FIRST_LEVEL = system.layouts.forcing.first_switch
    HAS_CAPS = CAPS > 0
    HAS_LEVELS = system.layouts.levels.size > 0
    STATE_CAN_FLIP = hasattr(system.module, "gap_gradient")
    rhs = system.rhs
    curvature_of_hamiltonian = inner(system.module, "curvature")
    set_signals = system.built(interpolation).set_signals
    adjoint_step = system.built(method).adjoint_step
    gradients = system.built(point_gradients)
    add_end_gradient = gradients.at_end
    add_cap_gradient = gradients.of_caps
    add_jump_gradient = gradients.of_jump
    adjoint_flip = _flip_adjoint(system)
    jump_time_slope = _jump_time_slope(system)

    @loop("the backward sweep")
    def backward(
        grid: Array,
        nodes: Array,
        constants: Array,
        tape: Array,
        cap_weights: Array,
        end_weights: Array,
        costates: Array,
        gradient: Array,
        curvature: Array,
    ) -> None:
        """Reads a tape of exactly E + 1 entries, and the weights of the terms of J.

        `cap_weights` (steps, 2, caps) is for the caps' excesses at both ends of each row. `end_weights` is for the
        terminal cost and then the final excesses.

        Writes `costates` (E + 1, N), and `gradient` and `curvature`, which have the shape of `nodes`. The curvature is
        d2H/du2, integrated over each node's share of the time by the midpoint rule. It only scales the sweep's steps.
        """
        z = scratch(0.0, Z)
        work = scratch(0.0, Z)
        forcing = scratch(0.0, FORCING)
        const = view(constants, 0)
        width = tape.shape[1]
        last = len(tape) - 1
        delay_saving = 0.0  # H just after this point, which a flip needs: see `_flip_adjoint`
        fill(view(gradient, 0), 0.0, gradient.size)
        fill(view(curvature, 0), 0.0, curvature.size)
        fill(z, 0.0, N)
        z[COST] = 1.0
        for e in range(last, -1, -1):
            entry = view(tape, e * width)
            kind = entry[ENTRY.kind]
            t = entry[ENTRY.time]
            h = entry[ENTRY.length]
            x = view(entry, STATE_COLUMN)
            k = int(entry[ENTRY.row])
            row = view(grid, k * grid.shape[1])
            node_a = int(entry[ENTRY.node]) * M
            pair = view(nodes, node_a)
            copy(view(forcing, FIRST_LEVEL), view(entry, ENTRY.levels), SAVED_LEVELS)
            copy(view(z, N), view(gradient, node_a), 2 * M)
            if e == last:
                add_end_gradient(t, x, row, pair, forcing, const, view(end_weights, 0), z)
            elif kind == STEP:
                if HAS_CAPS and entry[ENTRY.closes_row]:
                    next_x = view(x, width)
                    add_cap_gradient(t + h, next_x, row, pair, forcing, const, view(cap_weights, (2 * k + 1) * CAPS), z)
                adjoint_step(t, h, x, row, pair, forcing, const, view(x, N), z)
                if HAS_CAPS and entry[ENTRY.opens_row]:
                    add_cap_gradient(t, x, row, pair, forcing, const, view(cap_weights, 2 * k * CAPS), z)

                middle = t + 0.5 * h
                s = set_signals(middle, row, pair, forcing)
                curvature_of_hamiltonian(middle, x, forcing, const, z, work)
                at_a = view(curvature, node_a)
                at_b = view(at_a, M)
                linear_combination(at_a, (1.0, h * (1.0 - s)), (at_a, work), M)
                linear_combination(at_b, (1.0, h * s), (at_b, work), M)
                if STATE_CAN_FLIP:
                    set_signals(t, row, pair, forcing)
                    rhs(t, x, forcing, const, work)
                    delay_saving = _dot(z, work, N)
            elif HAS_LEVELS and kind == EVENT:
                if STATE_CAN_FLIP:
                    delay_saving -= jump_time_slope(t, x, row, pair, forcing, const, z)
                # The jump replaces the model's own states, and leaves the cost and the integrals as they are.
                copy(work, z, N)
                fill(z, 0.0, COST)
                add_jump_gradient(t, x, row, pair, forcing, const, work, z)
            elif STATE_CAN_FLIP:
                adjoint_flip(t, x, row, pair, forcing, const, int(kind - FLIP), delay_saving, z)
            copy(view(gradient, node_a), view(z, N), 2 * M)
            copy(view(costates, e * N), z, N)

    return backward


class PointGradients(NamedTuple):
    """The gradients of what is evaluated at a single time.

    Each takes (t, x, row, pair, forcing, const, weights, z), and adds to z the gradient of the weighted sum of a
    kernel's outputs. It does nothing if the model has no such kernel.
    """

    at_end: Kernel
    """For the terminal cost and the final excesses."""
    of_caps: Kernel
    of_jump: Kernel
    """For the state after the present event."""
    of_gaps: Kernel
    """For the gaps of the switches."""


def point_gradients(system: System) -> PointGradients:
    return PointGradients(
        at_end=_point_gradient(system, "transversality"),
        of_caps=_point_gradient(system, "caps_gradient"),
        of_jump=_point_gradient(system, "jump_gradient"),
        of_gaps=_point_gradient(system, "gap_gradient"),
    )


def _point_gradient(system: System, kernel_name: str) -> Kernel:
    if not hasattr(system.module, kernel_name):
        return _add_nothing
    N = system.states
    SLOPES = Sizes.of(system).slopes
    gradient = inner(system.module, kernel_name)
    set_signals, add_node_gradient = system.built(interpolation)

    @called
    def add_gradient(
        t: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, weights: Block, z: Block
    ) -> None:
        slopes = scratch(x, SLOPES)
        s = set_signals(t, row, pair, forcing)
        gradient(t, x, forcing, const, weights, slopes)
        linear_combination(z, (1.0, 1.0), (z, slopes), N)
        add_node_gradient(s, view(slopes, N), z)

    return add_gradient


@inlined
def _add_nothing(
    t: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, weights: Block, z: Block
) -> None:
    pass


def _flip_adjoint(system: System) -> Kernel:
    """The jump of the costate where the state flips a switch. Its forward form is known as the saltation matrix.

    The flip comes when the switch's gap g passes 0. A change dg of the gap therefore delays the flip by -dg / g', where
    g' is the gap's rate of change along the run. During the delay the old equations hold in place of the new ones, so
    J changes at the rate H(before) - H(after). Together, z gains the gradient of g times (H(after) - H(before)) / g'.
    """
    N = system.states
    DUE_SIZE = system.layouts.levels.size
    SWITCHES = system.layouts.levels.switches
    FIRST_GAP = system.layouts.levels.first_gap
    rhs = system.rhs
    levels = inner(system.module, "levels")
    set_signals = system.built(interpolation).set_signals
    add_gap_gradient = system.built(point_gradients).of_gaps

    @called
    def adjoint_flip(
        t: float,
        x: Block,
        row: Block,
        pair: Block,
        forcing: Block,
        const: Block,
        switch: int,
        delay_saving: float,
        z: Block,
    ) -> None:
        """`delay_saving` is H(after), minus what a delay adds to J through the events that the flip sets off."""
        slope = scratch(x, N)
        earlier_x = scratch(x, N)
        due = scratch(x, DUE_SIZE)
        earlier_due = scratch(x, DUE_SIZE)
        weights = scratch(x, SWITCHES)
        dt = _TIME_DIFFERENCE * row[ROW.length]
        set_signals(t, row, pair, forcing)
        rhs(t, x, forcing, const, slope)
        levels(t, x, forcing, const, due)
        linear_combination(earlier_x, (1.0, -dt), (x, slope), N)
        set_signals(t - dt, row, pair, forcing)
        levels(t - dt, earlier_x, forcing, const, earlier_due)
        gap_rate = (due[FIRST_GAP + switch] - earlier_due[FIRST_GAP + switch]) / dt
        fill(weights, 0.0, SWITCHES)
        if gap_rate:
            weights[switch] = (delay_saving - _dot(z, slope, N)) / gap_rate
        add_gap_gradient(t, x, row, pair, forcing, const, weights, z)

    return adjoint_flip


def _jump_time_slope(system: System) -> Kernel:
    N = system.states
    jump = system.jump
    set_signals = system.built(interpolation).set_signals

    @called
    def jump_time_slope(t: float, x: Block, row: Block, pair: Block, forcing: Block, const: Block, z: Block) -> float:
        """p . d(jump)/dt, by central differences: how J depends on the time of an event through the event's formula."""
        after = scratch(x, N)
        fill(after, 0.0, N)
        dt = _TIME_DIFFERENCE * row[ROW.length]
        difference = 0.0
        for sign in -1.0, 1.0:
            set_signals(t + sign * dt, row, pair, forcing)
            jump(t + sign * dt, x, forcing, const, after)
            difference += sign * _dot(z, after, N)
        return float(difference / (2.0 * dt))

    return jump_time_slope


@inlined
def _dot(a: Block, b: Block, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total
