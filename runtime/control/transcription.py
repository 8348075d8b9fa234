"""The problem on one grid: a smooth function of the control nodes, with its first and second derivatives.

This file owns the arrays of the compiled sweeps. `compiled/control/layout.py` describes them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from epiforge.errors import SpecError
from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.control.adjoint import backward_sweep
from epiforge.runtime.compiled.control.control_law import control_law
from epiforge.runtime.compiled.control.forward import SPARE_ENTRIES, TAPE_FULL, forward_sweep
from epiforge.runtime.compiled.control.hessian import second_derivatives
from epiforge.runtime.compiled.control.layout import ENTRY, FLIP, ROW, STEP, Sizes
from epiforge.runtime.compiled.control.runge_kutta import Method, rk4, sdirk4
from epiforge.runtime.control.augmented_lagrangian import Constraints
from epiforge.runtime.control.grid import Grid
from epiforge.runtime.control.problem import Cancelled, Mask, Problem, Profile
from epiforge.runtime.support.arrays import Array, Positions

MAX_TAPE_VALUES = 250_000_000  # 2 GB
_MAX_HESSIAN_VALUES = 100_000_000  # 0.8 GB
_MAX_NEWTON_SIZE = 96  # the states and twice the controls: the work of Newton's method grows as the cube of this
_EXTRA_ENTRIES = 2000  # room for flips and events. A run that needs more is taken to slide along a threshold
_MAX_MERIT = 1e300  # a run that reaches this has failed
_MIN_SCALE = 1e-3  # of the total size of J's parts, for a J in which those parts cancel
_MIN_USE = 0.1  # of its full mass: a node that is in force for less says little about the control


class Linearisation(NamedTuple):
    """What the Riccati recursion needs for each entry of the tape. See `compiled/control/hessian.py`."""

    jacobians: Array
    hessians: Array
    intervals: Positions


class _Steps(NamedTuple):
    """The steps of a run. The last two arrays have a column for each end of a step."""

    node: Positions
    """The node a that is in force."""
    times: Array
    shares: Array
    """The share of the node b."""


class DiscreteProblem:
    """`evaluate` sweeps forwards. The other methods and the attributes then describe the point that it was given."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem = problem
        self.grid = grid
        self.rows = grid.rows(problem.runs.signals)
        system = problem.system
        method: Method = sdirk4 if grid.stiff else rk4
        self._sizes = Sizes.of(system)
        self._forward = system.built(forward_sweep, method)
        self._backward = system.built(backward_sweep, method)

        steps = len(self.rows)
        width = self._sizes.tape_width(system.built(method).stages)
        room = 2 * steps + _EXTRA_ENTRIES if system.size("switches") else steps + SPARE_ENTRIES
        if room * width > MAX_TAPE_VALUES:
            raise SpecError(f"a grid of {steps:,} steps is too large for a model of {system.states:,} states")
        self._tape = np.empty((room, width))
        self._costates = np.empty((room, system.states))
        self._cost_column = self._sizes.state_column + self._sizes.cost_position

        caps = len(problem.caps)
        finals = len(problem.finals)
        self._cap_values = np.zeros((steps, 2, 2 * caps))
        self._end_values = np.zeros(1 + 2 * finals)
        trapezoid_weights = self.rows[:, ROW.length, None, None] / 2
        self.path_constraints = Constraints(self._cap_values, np.zeros(caps, bool), trapezoid_weights)
        self.final_constraints = Constraints(self._end_values[1:], np.array(problem.equalities, bool), np.ones(1))
        self._cap_terms = np.zeros((2, steps, 2, caps))
        self._end_terms = np.zeros((2, 1 + finals))
        self._end_terms[0, 0] = 1  # the weight of the terminal cost

        self.mass: Array = np.tile(grid.mass, grid.node_sets)
        # `evaluate` sets these.
        self.nodes: Array = np.zeros((len(self.mass), len(problem.lower)))
        self.entries = 0
        self.cost = np.nan
        self.merit = np.nan
        """The cost plus the constraints' penalties."""
        # `differentiate` sets these. `compiled/control/control_law.py` explains them.
        self.gradient = self.nodes
        self.curvature = self.nodes
        self.metric = self.nodes
        self.residual = np.nan

    def evaluate(self, nodes: Array) -> float:
        """Sweeps forwards, and returns the merit. It is infinite if the run fails."""
        problem = self.problem
        if problem.cancelled():
            raise Cancelled
        self.nodes = nodes
        self.entries = self._forward(
            self.rows, nodes, problem.initial, problem.const, self._tape, self._cap_values, self._end_values
        )
        end = self._tape[self.entries]
        self.cost = float(end[self._cost_column] + self._end_values[0])
        self.merit = self.cost
        if problem.constrained:
            with np.errstate(all="ignore"):
                self.merit += self.path_constraints.penalty() + self.final_constraints.penalty()
        final_state = end[self._sizes.state_column : self._cost_column]
        if self.tape_full or not (abs(self.merit) < _MAX_MERIT and math.isfinite(final_state.sum())):
            self.cost = np.inf
            self.merit = np.inf
        return self.merit

    def differentiate(self) -> float:
        """Sweeps backwards, and returns the residual of the control law."""
        problem = self.problem
        if problem.constrained:
            self._cap_terms[:] = self.path_constraints.penalty_derivatives()
            self._end_terms[:, 1:] = self.final_constraints.penalty_derivatives()
        # The arrays are new each time, because callers keep those of earlier points.
        self.gradient, self.curvature, self.metric = np.empty((3, *self.nodes.shape))
        self._backward(*self._adjoint_arguments(), self.gradient, self.curvature)
        if self.grid.node_sets > 1:
            self.mass = self._mass_in_force()
        cost_rate = abs(self.cost) / problem.duration
        self.residual = control_law(
            self.nodes, self.gradient, self.curvature, self.mass, problem.lower, problem.upper, cost_rate, self.metric
        )
        return float(self.residual)

    def linearise(self) -> Linearisation:
        """The second derivatives. Call `differentiate` first."""
        size = self._sizes.gradient
        padded = math.ceil(size / WIDTH) * WIDTH
        jacobians = np.empty((self.entries + 1, self._sizes.states, padded))
        hessians = np.empty((self.entries + 1, size, padded))
        linearise = self.problem.system.built(second_derivatives, self.grid.stiff)
        linearise(*self._adjoint_arguments(), jacobians, hessians)
        return Linearisation(jacobians, hessians, self.tape[:-1, ENTRY.node].astype(np.intp))

    def _adjoint_arguments(self) -> tuple[Array, ...]:
        """The arguments with which both the backward sweep and the loop of second derivatives begin."""
        return self.rows, self.nodes, self.problem.const, self.tape, self._cap_terms, self._end_terms, self._costates

    def _steps(self) -> _Steps:
        entries = self.tape[:-1]
        steps = entries[entries[:, ENTRY.kind] == STEP]
        begins = steps[:, ENTRY.time]
        times = np.column_stack([begins, np.append(begins[1:], self.grid.times[-1])])
        rows = self.rows[steps[:, ENTRY.row].astype(np.intp), :, None]
        shares = rows[:, ROW.share] + (times - rows[:, ROW.begin]) * rows[:, ROW.share_rate]
        return _Steps(steps[:, ENTRY.node].astype(np.intp), times, shares.clip(0, 1))

    def _mass_in_force(self) -> Array:
        """Each node's mass, over only those steps in which its set is in force."""
        steps = self._steps()
        lengths = np.diff(steps.times)[:, 0]
        of_b = lengths * steps.shares.mean(axis=1)
        mass = np.zeros(len(self.nodes))
        np.add.at(mass, np.array([steps.node, steps.node + 1]), [lengths - of_b, of_b])
        return mass

    def profile(self, values: Array) -> Profile:
        """Turns values at the nodes into the function of time that this run makes of them."""
        if self.grid.node_sets == 1:
            return self.grid.profile(values)
        steps = self._steps()
        a = values[steps.node, None]
        b = values[steps.node + 1, None]
        at_ends = a + steps.shares[..., None] * (b - a)
        return Profile(steps.times.ravel(), at_ends.reshape(steps.times.size, -1))

    def profiles_by_set(self) -> list[Profile]:
        """The controls of each set of nodes. A node that is hardly in force is interpolated from those that are."""
        if self.grid.node_sets == 1:
            return [self.grid.profile(self.nodes)]
        edges = self.grid.edges
        profiles = []
        for nodes, mass in zip(np.split(self.nodes, 2), np.split(self.mass, 2), strict=True):
            used = mass > _MIN_USE * self.grid.mass
            if used.any():
                interpolated = Profile(edges[used], nodes[used]).at(edges)
                profiles.append(self.grid.profile(np.where(used[:, None], nodes, interpolated)))
        return profiles

    def predicted_decrease(self) -> Array:
        """For each node, the fall in J, to first order, if it moved to its control law. Call `differentiate` first."""
        problem = self.problem
        smooth_law = problem.within_bounds(self.nodes - self.gradient / self.metric)
        bang_bang_law = np.where(self.gradient > 0, problem.lower, problem.upper)
        law = np.where(self.linear_controls, bang_bang_law, smooth_law)
        return np.asarray((self.gradient * (self.nodes - law)).sum(axis=1))

    @property
    def linear_controls(self) -> Mask:
        """The controls in which H is linear. Call `differentiate` first."""
        return np.logical_not(self.curvature.any(axis=0))

    @property
    def tape_full(self) -> bool:
        """Whether the run had more flips and events than the tape has room for."""
        return self.entries == TAPE_FULL

    @property
    def tape(self) -> Array:
        return self._tape[: self.entries + 1]

    @property
    def states(self) -> Array:
        """The state at the start of each entry of the tape."""
        first = self._sizes.state_column
        return self.tape[:, first : first + self._sizes.states]

    @property
    def costates(self) -> Array:
        return self._costates[: self.entries + 1]

    def entries_at(self, times: Array) -> Positions:
        """The entries of the tape at some of the grid's times, after any events there."""
        return np.searchsorted(self.tape[:, ENTRY.time], times, "right") - 1

    @property
    def terminal_cost(self) -> float:
        return float(self._end_values[0])

    @property
    def scale(self) -> float:
        """The size of J, against which its changes are judged."""
        parts = np.abs(np.diff(self.tape[:, self._cost_column])).sum() + abs(self.terminal_cost)
        return max(abs(self.cost), _MIN_SCALE * float(parts))

    @property
    def allows_newton(self) -> bool:
        size = self._sizes.gradient
        small = size <= _MAX_NEWTON_SIZE and len(self.rows) * size**2 <= _MAX_HESSIAN_VALUES
        flips = self.grid.node_sets > 1 or (self.tape[:, ENTRY.kind] >= FLIP).any()
        return small and not flips
