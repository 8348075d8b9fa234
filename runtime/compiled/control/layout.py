"""The discrete problem of optimal control, and the arrays that its loops share.

The problem
-----------
The state x has N entries: the model's own, then the running cost so far, then each integral(...) of the constraints.
It follows x' = f(t, x, u), where u holds the M controls. With the costate p, the Hamiltonian is H = p . f.

The unknowns are the controls at the *nodes* of a grid. Between two neighbouring nodes, whose values are a and b, the
control is u = (1 - s) a + s b. The share s is linear in time. A run is then a chain of maps,

    x[e + 1] = F[e](x[e], a, b),   e = 0, ..., E - 1,

where each map is a Runge-Kutta step, an event, or the flip of a switch. The function to minimise is

    J = (the running cost in x[E]) + (the terminal cost) + (the constraints' penalties).

A constraint holds where its *excess* is at most 0. A *cap* is a path constraint, which must hold at all times. It is
imposed at both ends of each step of the grid. A *final* constraint is imposed at the end of the run.

`forward.py` computes the x[e], `adjoint.py` the gradient of J by the nodes, and `hessian.py` the second derivatives.

The arrays
----------
    grid    (steps, columns)     A *row* for each step of the grid, with the columns ROW.
    nodes   (nodes, M)           The unknowns.
    pair    (2 M)                A view of two neighbouring nodes: a, then b.
    tape    (E + 1, columns)     An *entry* for each map of a run, with the columns ENTRY. The last entry holds x[E].
    z       (N + 2 M)            The gradient of J by (x, a, b) at one point of a run. It opens with the costate.
    slopes  (N + M)              What the model's kernels of derivatives write: a part for x, then a part for u.

Where the state flips a switch, the best control jumps, at a time that no grid can know. For such a model `nodes` holds
two sets of nodes, one after the other, and the sets take turns at each flip.
"""

from __future__ import annotations

from typing import NamedTuple

from epiforge.runtime.compiled.system import System


class RowColumns(NamedTuple):
    """The columns of the grid's table. A row describes one step, which lies within one control interval."""

    begin: int = 0
    length: int = 1
    share: int = 2
    """The share s at the row's beginning."""
    share_rate: int = 3
    """ds/dt."""
    interval: int = 4
    """The number of the control interval, which is also that of its node a."""
    has_signals: int = 5
    """1 if the run has inputs or prescribed controls. Only then do the cubics follow."""
    first_cubic: int = 6
    """The coefficients of each signal, as a cubic in the time since the row's beginning."""


class EntryColumns(NamedTuple):
    """The columns of the tape. These are followed by the state at the entry's start, and then by a step's stages."""

    time: int = 0
    length: int = 1
    """0 for an event or a flip. A step is shorter than its row if a flip divides the row."""
    row: int = 2
    node: int = 3
    """The number of the node a that is in force."""
    kind: int = 4
    """STEP, EVENT, or FLIP plus the number of the switch that flips."""
    opens_row: int = 5
    """1 for a step that starts at the beginning of its row."""
    closes_row: int = 6
    """1 for a step that ends at the end of its row."""
    levels: int = 7
    """The start of a copy of all that follows the signals in `forcing`: the levels, and the number of an event."""


ROW = RowColumns()
ENTRY = EntryColumns()

# The kinds of entry. They are floats, as the tape is.
STEP = 0.0
EVENT = -1.0
FLIP = 1.0


class Sizes(NamedTuple):
    """The sizes and positions that depend on the model."""

    states: int
    """N."""
    controls: int
    """M."""
    slopes: int
    """N + M, the length of `slopes`."""
    gradient: int
    """N + 2 M, the length of z."""
    caps: int
    cost_position: int
    """Where the running cost stands in the state. The model's own states come before it."""
    saved_levels: int
    """How much of `forcing` an entry of the tape keeps."""
    state_column: int
    """Where the state begins in an entry of the tape."""

    @staticmethod
    def of(system: System) -> Sizes:
        """The sizes for a system that `augmented` has made."""
        controls = system.size("controls")
        forcing = system.layouts.forcing
        saved_levels = forcing.size - forcing.first_switch
        return Sizes(
            states=system.states,
            controls=controls,
            slopes=system.states + controls,
            gradient=system.states + 2 * controls,
            caps=system.size("caps"),
            cost_position=len(system.module.STATES),
            saved_levels=saved_levels,
            state_column=ENTRY.levels + saved_levels,
        )

    def tape_width(self, stages: int) -> int:
        return self.state_column + self.states * (1 + stages)
