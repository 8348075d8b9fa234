"""Exact derivatives of equilibria and of R0, by the implicit function theorem and eigenvalue perturbation.

A direction is a column of changes to the vector of parameters, initial states and constant controls. A derivative that
does not exist comes out as NaN.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epiforge.errors import SolverError
from epiforge.runtime.analysis.stability import linearisation
from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.jvp import differentiator
from epiforge.runtime.point import Point
from epiforge.runtime.reproduction.disease_free import disease_free, everyone_susceptible, field_at
from epiforge.runtime.reproduction.r0 import linearised, next_generation_matrix
from epiforge.runtime.steady.equations import TRACE, Rates, Totals, conserved, null_space
from epiforge.runtime.support.arrays import Array, Positions


def kernel_slopes(rates: Rates, kernel: str, size: int, state: Array, directions: Array, shifts: Array) -> Array:
    """How a kernel's result changes in each direction, while the compartments move by `shifts`."""
    point, count = rates.point, directions.shape[1]
    runs, whole, first = point.runs, rates.padded(state), point.system.parameters
    values = np.concatenate([runs.parameters, whole, point.forcing(whole, runs.start)])
    seeds = np.zeros((len(values), -(-count // WIDTH) * WIDTH))
    seeds[: len(directions), :count] = directions
    seeds[first : first + rates.size, :count] = shifts
    out = np.empty((seeds.shape[1] // WIDTH, size, WIDTH))
    for k, block in enumerate(out):
        chosen = np.ascontiguousarray(seeds[:, k * WIDTH : (k + 1) * WIDTH])
        point.system.built(differentiator, kernel)(float(runs.start), values, chosen, block)
    return np.hstack(list(out))[:, :count]


def _initial_part(rates: Rates, directions: Array) -> Array:
    return directions[rates.point.system.parameters :][: rates.size]


def _pushes(rates: Rates, state: Array, directions: Array) -> Array:
    still = np.zeros((rates.size, directions.shape[1]))
    return kernel_slopes(rates, "rhs", rates.point.states, state, directions, still)[: rates.size]


def _shift(rates: Rates, totals: Totals, state: Array, moving: Positions, directions: Array, start: Array) -> Array:
    """Of an equilibrium in the compartments `moving`, whose totals are those of a state that shifts by `start`."""
    matrix = totals.bordered(linearisation(rates, state))[np.ix_(moving, moving)]
    shifts = np.zeros((rates.size, directions.shape[1]))
    if len(null_space(matrix)):
        return shifts * np.nan
    right = -_pushes(rates, state, directions)
    right[totals.pivots] = totals.weights @ start
    shifts[moving] = np.linalg.solve(matrix, right[moving])
    shifts[:, _upsets(rates, totals, rates.probes(moving)[-4], directions)] = np.nan
    return shifts


def _upsets(rates: Rates, totals: Totals, state: Array, directions: Array) -> NDArray[np.bool_]:
    """Which directions make a total change at this state, as when births no longer balance deaths."""
    if not len(totals.pivots):
        return np.zeros(directions.shape[1], dtype=bool)
    pushes, flows = _pushes(rates, state, directions), np.abs(linearisation(rates, state)) @ state
    allowed = np.abs(totals.weights) @ (1e-9 * np.abs(pushes) + 1e-14 * flows[:, None])
    return np.asarray((np.abs(totals.weights @ pushes) > allowed + 1e-14 * np.abs(pushes).max()).any(axis=0))


def equilibrium_shift(rates: Rates, totals: Totals, state: Array, directions: Array) -> Array:
    return _shift(rates, totals, state, np.arange(rates.size), directions, _initial_part(rates, directions))


class Invasion:
    """The linearisation at the disease-free state, and how it changes."""

    def __init__(self, rates: Rates) -> None:
        self.rates, whole = rates, disease_free(rates.point)
        self.state = whole[: rates.size]
        self.F, self.V = linearised(rates.point, whole)
        self.on_threshold = field_at(rates.point, whole, None) is not rates.point
        """If so, the kernels' derivatives are those of one side, and `shift` does not apply."""
        self.totals = conserved([rates], rates.uninfected) if len(rates.uninfected) else None

    def shift(self, directions: Array) -> Array:
        """Of the disease-free state."""
        rates, point = self.rates, self.rates.point
        if hasattr(point.module, "stated_disease_free"):
            moved = _initial_part(rates, directions)
            slopes = kernel_slopes(rates, "stated_disease_free", point.states, rates.initial, directions, moved)
            return slopes[: rates.size]
        if self.totals is None:
            return np.zeros((rates.size, directions.shape[1]))
        start = np.column_stack([self._start_shift(direction) for direction in directions.T])
        shifts = _shift(rates, self.totals, self.state, rates.uninfected, directions, start)
        for k in np.flatnonzero(np.isnan(shifts).any(axis=0) & ~_upsets(rates, self.totals, self.state, directions)):
            shifts[:, k] = self._path_shift(directions[:, k])
        return shifts

    def _start_shift(self, direction: Array) -> Array:
        """Of the state in which everyone is susceptible, by a complex step, which has no truncation error."""
        point = copy.copy(self.rates.point)
        if not _initial_part(self.rates, direction).any():
            return np.zeros(self.rates.size)
        point.runs = replace(point.runs, vector=point.runs.vector + 1e-40j * direction)
        return np.asarray(everyone_susceptible(point).imag[: self.rates.size] * 1e40)

    def _path_shift(self, direction: Array) -> Array:
        """Where the state depends on the path to it, no equation holds it, and differences are all there is."""
        runs, step = self.rates.point.runs, 1e-4
        try:
            above, below = (
                disease_free(Point(replace(runs, vector=runs.vector + h * direction)), quiet=True)[: self.rates.size]
                for h in (step, -step)
            )
        except SolverError:
            return self.state * np.nan
        smooth = np.abs(above + below - 2 * self.state).max() <= 1e-5 * np.abs(self.state).max()
        return (above - below) / (2 * step) if smooth else self.state * np.nan

    def matrix_slopes(self, directions: Array, shifts: Array) -> Array:
        """Of F and V; of shape (2, directions, infected, infected)."""
        count, seeded = len(self.F), self.state.copy()
        seeded[self.rates.infected] = TRACE
        slopes = kernel_slopes(self.rates, "next_generation", 2 * count**2, seeded, directions, shifts)
        return np.moveaxis(slopes.reshape(2, count, count, -1), -1, 1)

    def r0_slopes(self, directions: Array) -> Array:
        """Of log R0. Where strains tie for the lead, it exists only in directions that keep them tied."""
        K = next_generation_matrix(self.rates.point, self.F, self.V)
        radius, left, right = leading(K)
        if radius <= 0:
            raise SolverError("R0 is 0 at these values, so it has no elasticities")
        shifts = self.shift(directions)
        dF, dV = self.matrix_slopes(directions, np.nan_to_num(shifts))
        changes = left @ (dF / radius - dV) @ np.linalg.solve(self.V, right)
        slopes = np.einsum("kii->k", changes) / len(left)
        parted = np.abs(changes - slopes[:, None, None] * np.eye(len(left))).max(axis=(1, 2)) > 1e-8
        return np.where(parted | np.isnan(shifts).any(axis=0), np.nan, slopes)


def leading(matrix: Array) -> tuple[float, Array, Array]:
    """The rightmost eigenvalue, which must be real; rows and columns of its eigenvectors, with left @ right = I."""
    (values, right), (mirrored, left) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
    value = float(values.real.max())
    count = int((np.abs(values - value) <= 1e-10 * np.abs(values).max()).sum()) or 1
    right = right[:, np.argsort(np.abs(values - value))[:count]]
    left = left[:, np.argsort(np.abs(mirrored - value))[:count]].T
    if count > 1 and np.linalg.cond(left @ right) > 1e8:
        return value, left.real * np.nan, right.real
    return value, np.linalg.solve(left @ right, left).real, right.real


def centre_manifold(invasion: Invasion, totals: Totals, direction: Array) -> tuple[float, float]:
    """Castillo-Chavez and Song's a and b at R0 = 1: on the centre manifold, y' = a y^2 / 2 + b (p - p*) y.

    y is the number infected. Both are NaN if the zero eigenvalue is not simple or the state rests on a threshold,
    and a is 0 if it is within rounding.
    """
    rates, others = invasion.rates, invasion.rates.uninfected
    _, left, right = leading(invasion.F - invasion.V)
    matrix = totals.bordered(linearisation(rates, invasion.state))
    if invasion.on_threshold or len(left) > 1 or len(null_space(matrix[np.ix_(others, others)])):
        return np.nan, np.nan
    v, w = left[0] * right.sum(), right[:, 0] / right.sum()
    # Only F - V is differentiated. Its slope by an uninfected compartment stands for two mixed second derivatives.
    shifts = np.zeros((rates.size, 3))
    shifts[rates.infected, 0] = w
    shifts[others, 1] = -2 * np.linalg.solve(matrix[np.ix_(others, others)], matrix[np.ix_(others, rates.infected)] @ w)
    shifts[:, 2:] = invasion.shift(direction[:, None])
    dF, dV = invasion.matrix_slopes(np.outer(direction, [0, 0, 1]), shifts)
    within, across, b = (v @ (dF - dV) @ w).tolist()
    rounding = 1e-10 * (np.abs(v) @ (np.abs(dF) + np.abs(dV))[:2] @ np.abs(w)).sum()
    return within + across if abs(within + across) > rounding else 0.0, b
