"""The problem on one grid: a smooth function of the control nodes, with its first and second derivatives."""

from __future__ import annotations

import numpy as np

from epiforge.errors import SpecError
from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.control import forward as tape
from epiforge.runtime.compiled.control import runge_kutta as schemes
from epiforge.runtime.compiled.control.adjoint import backward_pass
from epiforge.runtime.compiled.control.control_law import control_law
from epiforge.runtime.compiled.control.hessian import second_order
from epiforge.runtime.control.augmented_lagrangian import Penalty
from epiforge.runtime.control.grid import Grid
from epiforge.runtime.control.problem import Cancelled, Problem, Profile
from epiforge.runtime.support.arrays import Array

MOST_TAPE_VALUES = 250_000_000
_LARGEST_FOR_NEWTON = 96  # states and twice the controls: its cost grows as the cube
_MOST_HESSIAN_VALUES = 100_000_000


class Discrete:
    """`evaluate` sweeps forwards. The other methods and the attributes then speak of the point that it was given."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.grid = problem, grid
        system, method = problem.system, schemes.sdirk4 if grid.stiff else schemes.rk4
        self.rows = grid.rows(problem.runs.signals)
        self._forward, self._backward = system.built(tape.forward_pass, method), system.built(backward_pass, method)
        count, width = len(self.rows), tape.tape_width(system, method)
        room = 2 * count + 2000 if system.size("switches") else count + 2
        if room * width > MOST_TAPE_VALUES:
            raise SpecError(f"a grid of {count:,} steps is too large for a model of {system.states:,} states")
        self._tape, self._costates = np.empty((room, width)), np.empty((room, system.states))
        caps, finals = len(problem.caps), len(problem.finals)
        self._caps, self._ending = np.zeros((count, 2, 2 * caps)), np.zeros(1 + 2 * finals)
        self.cap_excess, self.cap_bounds = self._caps[..., :caps], self._caps[..., caps:]
        self.final_excess, self.final_bounds = self._ending[1 : 1 + finals], self._ending[1 + finals :]
        halves = self.rows[:, schemes.LENGTH, None, None] / 2
        self.caps = Penalty(np.zeros((count, 2, caps)), np.ones(caps), np.zeros(caps, bool), halves)
        self.finals = Penalty(np.zeros(finals), np.ones(finals), np.array(problem.equalities, bool), np.ones(1))
        self._cap_terms, self._end_terms = np.zeros((2, count, 2, caps)), np.zeros((2, 1 + finals))
        self._end_terms[0, 0] = 1
        self._state = tape.state_column(system)
        self._cost = self._state + problem.runs.system.states
        self.nodes = self.gradient = self.bends = self.metric = np.zeros(
            (grid.banks * len(grid.edges), len(problem.lower))
        )
        self.mass = np.tile(grid.mass, grid.banks)
        self.entries, self.cost, self.merit, self.residual = 0, np.nan, np.nan, np.nan

    def evaluate(self, nodes: Array) -> float:
        """The cost with the constraints' penalties; infinite where the run fails."""
        problem = self.problem
        if problem.cancelled():
            raise Cancelled
        self.nodes = nodes
        self.entries = self._forward(
            self.rows, nodes, problem.initial, problem.const, self._tape, self._caps, self._ending
        )
        self.cost = self.merit = float(self._tape[self.entries, self._cost] + self._ending[0])
        if problem.constrained:
            with np.errstate(all="ignore"):
                self.merit += self.caps.value(self.cap_excess) + self.finals.value(self.final_excess)
        if (
            self.entries < 0
            or not abs(self.merit + 0 * self._tape[self.entries, self._state : self._cost].sum()) < 1e300
        ):
            self.cost = self.merit = np.inf
        return self.merit

    def differentiate(self) -> float:
        """Sweeps backwards, and returns the residual of the control law."""
        problem = self.problem
        if problem.constrained:
            self._cap_terms[:] = self.caps.terms(self.cap_excess)
            self._end_terms[:, 1:] = self.finals.terms(self.final_excess)
        self.gradient, self.bends, self.metric = np.empty((3, *self.nodes.shape))
        known = self.rows, self.nodes, problem.const, self.tape
        self._backward(*known, self._cap_terms, self._end_terms, self._costates, self.gradient, self.bends)
        rate = abs(self.cost) / (problem.runs.end - problem.runs.start)
        limits = problem.lower, problem.upper
        if self.grid.banks > 1:
            nodes, times, shares = self._pieces()
            later = np.diff(times)[:, 0] * shares.mean(axis=1)
            self.mass = np.zeros(len(self.nodes))
            np.add.at(self.mass, np.array([nodes, nodes + 1]), [np.diff(times)[:, 0] - later, later])
        self.residual = control_law(self.nodes, self.gradient, self.bends, self.mass, *limits, rate, self.metric)
        return float(self.residual)

    def _pieces(self) -> tuple[np.ndarray, Array, Array]:
        """For each step: the first node in force, the times of its two ends, and the second node's share at each."""
        steps = self.tape[:-1][self.tape[:-1, tape.KIND] == tape.ADVANCE]
        times = np.column_stack([steps[:, tape.TIME], np.append(steps[1:, tape.TIME], self.grid.times[-1])])
        row = self.rows[steps[:, tape.ROW].astype(np.intp), :, None]
        shares = row[:, schemes.SHARE] + (times - row[:, schemes.BEGIN]) * row[:, schemes.SHARE_RATE]
        return steps[:, tape.NODE].astype(np.intp), times, shares.clip(0, 1)

    def profile(self, values: Array) -> Profile:
        """Values at the nodes, as the function of time that this run makes of them."""
        if self.grid.banks == 1:
            return self.grid.profile(values)
        nodes, times, shares = self._pieces()
        ends = values[nodes, None] + shares[..., None] * (values[nodes + 1] - values[nodes])[:, None]
        return Profile(times.ravel(), ends.reshape(times.size, -1))

    def guesses(self) -> list[Profile]:
        """The controls of each bank. A node that is never in force takes after its neighbours that are."""
        if self.grid.banks == 1:
            return [self.grid.profile(self.nodes)]
        edges, banks = self.grid.edges, zip(np.split(self.nodes, 2), np.split(self.mass, 2), strict=True)
        used = [(nodes, mass > 0.1 * self.grid.mass) for nodes, mass in banks]
        filled = (
            np.where(at[:, None], nodes, Profile(edges[at], nodes[at]).at(edges)) for nodes, at in used if at.any()
        )
        return [self.grid.profile(nodes) for nodes in filled]

    @property
    def gains(self) -> Array:
        """After `differentiate`: the fall in J, to first order, if each node moved to its control law."""
        lower, upper = self.problem.lower, self.problem.upper
        law = (self.nodes - self.gradient / self.metric).clip(lower, upper)
        law = np.where(self.bends.any(axis=0), law, np.where(self.gradient > 0, lower, upper))
        return np.asarray((self.gradient * (self.nodes - law)).sum(axis=1))

    @property
    def tape(self) -> Array:
        return self._tape[: self.entries + 1]

    @property
    def states(self) -> Array:
        return self.tape[:, self._state : self._state + self.problem.system.states]

    @property
    def costates(self) -> Array:
        return self._costates[: self.entries + 1]

    def at(self, times: Array) -> tuple[Array, Array]:
        """The states and costates at some of the grid's times, after any events."""
        entries = np.searchsorted(self.tape[:, tape.TIME], times, "right") - 1
        return self.states[entries], self.costates[entries]

    @property
    def terminal_cost(self) -> float:
        return float(self._ending[0])

    @property
    def scale(self) -> float:
        """The size of J, or a thousandth of that of its parts where they cancel."""
        parts = np.abs(np.diff(self.tape[:, self._cost])).sum() + abs(self._ending[0])
        return max(abs(self.cost), 1e-3 * float(parts))

    @property
    def allows_newton(self) -> bool:
        size = self.problem.system.states + 2 * self.nodes.shape[1]
        small = size <= _LARGEST_FOR_NEWTON and len(self.rows) * size**2 <= _MOST_HESSIAN_VALUES
        flips = self.grid.banks > 1 or (self.tape[:, tape.KIND] >= tape.FLIP).any()
        return small and not flips

    def linearise(self) -> tuple[Array, Array, np.ndarray]:
        """After `differentiate`: each entry's Jacobian, Hessian and control interval."""
        states = self.problem.system.states
        size = states + 2 * self.nodes.shape[1]
        padded = -(-size // WIDTH) * WIDTH
        maps, hessians = np.empty((self.entries + 1, states, padded)), np.empty((self.entries + 1, size, padded))
        known = self.rows, self.nodes, self.problem.const, self.tape, self._cap_terms, self._end_terms, self._costates
        self.problem.system.built(second_order, self.grid.stiff)(*known, maps, hessians)
        return maps, hessians, self.tape[:-1, tape.NODE].astype(np.intp)
