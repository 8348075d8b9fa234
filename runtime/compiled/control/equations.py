"""The equations that the control loops solve: the model with its cost, under controls that come from the nodes.

`layout.py` defines the symbols and the arrays.
"""

from __future__ import annotations

from typing import NamedTuple

from epiforge.runtime.compiled.arithmetic.vector_ops import copy, fill, linear_combination
from epiforge.runtime.compiled.control.layout import ROW
from epiforge.runtime.compiled.kernel import Block, Kernel, called, inlined
from epiforge.runtime.compiled.layout import CUBIC_TERMS
from epiforge.runtime.compiled.primitives import scratch, view
from epiforge.runtime.compiled.system import System, inner


def augmented(model: System) -> System:
    """The model with its cost, and each integral(...) of its constraints, as further states."""
    N = model.size("augmented")
    SLOPES = N + model.size("controls")
    adjoint = inner(model.module, "adjoint")

    @called
    def jacobian(t: float, x: Block, forcing: Block, const: Block, out: Block) -> None:
        """The kernel `adjoint` gives -p . df/dx. So a costate p that is -1 in entry i gives row i of df/dx."""
        costate = scratch(x, N)
        slopes = scratch(x, SLOPES)
        fill(costate, 0.0, N)
        for i in range(N):
            costate[i] = -1.0
            adjoint(t, x, forcing, const, costate, slopes)
            copy(view(out, i * N), slopes, N)
            costate[i] = 0.0

    return System(
        module=model.module,
        name="augmented",
        states=N,
        parameters=model.parameters,
        const=model.const,
        constants=model.constants,
        rhs=inner(model.module, "augmented"),
        jacobian=jacobian,
        jump=model.jump,
    )


class Interpolation(NamedTuple):
    """The map u = (1 - s) a + s b from two nodes to the controls, and its adjoint."""

    set_signals: Kernel
    """(t, row, pair, forcing): writes the controls and the inputs at time t into `forcing`, and returns s."""
    add_node_gradient: Kernel
    """(s, by_controls, z): turns a gradient by u into one by a and b, and adds that to z."""


def interpolation(system: System) -> Interpolation:
    N = system.states
    M = system.size("controls")
    SIGNALS = system.signals

    @inlined
    def set_signals(t: float, row: Block, pair: Block, forcing: Block) -> float:
        since = t - row[ROW.begin]
        s: float = row[ROW.share] + since * row[ROW.share_rate]
        linear_combination(forcing, (1.0 - s, s), (pair, view(pair, M)), M)
        if row[ROW.has_signals]:
            for j in range(SIGNALS):
                cubic = view(row, ROW.first_cubic + CUBIC_TERMS * j)
                value = cubic[0] + since * (cubic[1] + since * (cubic[2] + since * cubic[3]))
                # The first M signals are controls. What is prescribed for a control adds to what its nodes give.
                forcing[j] = forcing[j] + value if j < M else value
        return s

    @inlined
    def add_node_gradient(s: float, by_controls: Block, z: Block) -> None:
        by_a = view(z, N)
        by_b = view(z, N + M)
        linear_combination(by_a, (1.0, 1.0 - s), (by_a, by_controls), M)
        linear_combination(by_b, (1.0, s), (by_b, by_controls), M)

    return Interpolation(set_signals, add_node_gradient)
