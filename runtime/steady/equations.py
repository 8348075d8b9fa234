"""The equations of equilibrium: a model's rates with time frozen, and the totals that they conserve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiforge.runtime.point import Point
from epiforge.runtime.runs import Runs
from epiforge.runtime.steady.conditions import Conditions
from epiforge.runtime.support.arrays import Array, Positions

TRACE = 1e-100
"""Stands for 0 in a Jacobian, so that at a kink the slope is that on the positive side."""
_PROBES = 12


class Rates:
    """The derivatives of the compartments at the start time. Cumulatives never settle, so they are left out."""

    empty: frozenset[int] = frozenset()
    """Compartments that these rates hold at 0."""

    def __init__(self, runs: Runs) -> None:
        self.point = Point(runs)
        self.size = runs.system.size("compartments")
        self.initial = runs.initial[: self.size]
        self.infected = np.array(self.point.module.INFECTED, dtype=np.intp)
        self.uninfected = np.delete(np.arange(self.size), self.infected)

    @cached_property
    def scale(self) -> float:
        return float(np.abs(self.initial).max()) or 1.0

    @cached_property
    def conditions(self) -> Conditions:
        return Conditions(self.point, None, np.arange(self.size))

    def holds(self, state: Array) -> bool:
        """Whether a root of these rates is an equilibrium of the model."""
        return True

    def padded(self, states: Array) -> Array:
        """With zeros for the cumulatives, as kernels take states."""
        whole = np.zeros((*states.shape[:-1], self.point.states))
        whole[..., : self.size] = states
        return whole

    def __call__(self, states: Array) -> tuple[Array, Array]:
        """The rates and their Jacobian, at one state or at each row of states."""
        point, n = self.point, self.size
        rows, t = self.padded(states).reshape(-1, point.states), float(point.runs.start)
        rates, slopes = np.empty_like(rows), np.empty((len(rows), point.states**2))
        forcing, switches = point.forcing(rows[0], t), point.system.size("switches")
        for state, rate, slope in zip(rows, rates, slopes, strict=True):
            forcing = point.forcing(state, t) if switches else forcing
            point.module.rhs(t, state, forcing, point.const, rate)
            point.module.jacobian(t, state, forcing, point.const, slope)
        jacobians = slopes.reshape(-1, point.states, point.states)[:, :n, :n]
        return rates[:, :n].reshape(states.shape), jacobians.reshape(*states.shape, n)

    def probes(self, support: Positions) -> Array:
        """Generic states, of many sizes, in which only these compartments are filled."""
        states = np.zeros((_PROBES, self.size))
        sizes = self.scale * np.geomspace(1e-4, 1e2, _PROBES)[:, None]
        states[:, support] = sizes * np.random.default_rng(0).uniform(0.1, 1, (_PROBES, len(support)))
        return states


@dataclass(frozen=True)
class Totals:
    """Conserved sums `weights @ state`, in echelon form: each determines its pivot compartment from the others."""

    weights: Array
    pivots: Positions

    @staticmethod
    def of(rows: Array, order: Positions) -> Totals:
        """By Gauss-Jordan elimination, with pivots taken as early in `order` as they can be."""
        rows = rows.copy()
        pivots: list[int] = []
        for column in order.tolist():
            k = len(pivots)
            if k == len(rows) or np.abs(rows[k:, column]).max() < 1e-6:
                continue
            best = k + int(np.argmax(np.abs(rows[k:, column])))
            rows[[k, best]] = rows[[best, k]]
            top = rows[k] / rows[k, column]
            rows -= np.outer(rows[:, column], top)
            rows[k] = top
            pivots.append(column)
        whole = np.round(rows)
        return Totals(np.where(np.abs(rows - whole) < 1e-7, whole, rows), np.array(pivots, dtype=np.intp))

    def reduced(self, jacobian: Array) -> Array:
        """The Jacobian of the motion that keeps the totals: it lacks one zero eigenvalue for each."""
        free = np.delete(np.arange(len(jacobian)), self.pivots)
        rows = jacobian[free]
        return np.asarray(rows[:, free] - rows[:, self.pivots] @ self.weights[:, free])

    def bordered(self, jacobian: Array) -> Array:
        """The Jacobian with each pivot's redundant equation replaced by that of its total."""
        matrix = jacobian.copy()
        matrix[self.pivots] = self.weights
        return matrix


def conserved(family: Sequence[Rates], support: Positions | None = None) -> Totals:
    """The sums that all these rates keep, while only `support` is filled: what their values and slopes never move."""
    first = family[0]
    order = np.append(first.uninfected, first.infected) if support is None else support
    columns = [np.zeros((len(order), len(order)))]
    for rates in family:
        states = _in_every_regime(rates, order)
        values, jacobians = rates(states)
        for state, value, jacobian in zip(states, values, jacobians, strict=True):
            block = np.column_stack([jacobian[np.ix_(order, order)], value[order] / state.sum()])
            block = block[:, np.isfinite(block).all(axis=0)]
            # A slow process counts as much as a fast one, but what is left of a cancellation does not.
            sizes = np.abs(block).max(axis=0)
            columns.append(block / (sizes + 1e-3 * sizes.max(initial=0.0) + 1e-300))
    left, singular, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
    rows = np.zeros((int((singular < 1e-11).sum()), first.size))
    rows[:, order] = left[:, singular < 1e-11].T
    return Totals.of(rows, order)


def _in_every_regime(rates: Rates, support: Positions) -> Array:
    """Probes. Some flows run only once other compartments have run out, as do doses that go by priority."""
    states = rates.probes(support)
    if not rates.point.system.size("switches") and not rates.point.system.size("kinks"):
        return states
    # In each state one compartment is filled and the others are not, or the reverse.
    alone = np.eye(rates.size)[support] if len(support) > 1 else np.zeros((0, rates.size))
    return np.vstack([states, alone * states[_PROBES // 2], (1 - alone) * states[_PROBES // 2]])


class Face:
    """The equations of an equilibrium at which exactly the compartments of `support` are filled.

    They are the rates per head, as functions of the logarithms of the amounts. That keeps amounts positive, treats all
    scales alike, and removes the roots with fewer compartments filled, such as the disease-free one.
    """

    def __init__(self, rates: Rates, totals: Totals, support: Positions) -> None:
        self.support, self.size = support, rates.size
        self.empty = np.delete(np.arange(rates.size), support)
        order = support[np.argsort(np.isin(support, rates.infected), kind="stable")]
        own = Totals.of(totals.weights, np.append(order, self.empty))
        inside = np.isin(own.pivots, support)
        self.weights, self.rows = own.weights[inside], np.searchsorted(support, own.pivots[inside])
        self.possible = not (np.abs(own.weights[~inside] @ rates.initial) > 1e-12 * rates.scale).any()

    def state(self, amounts: Array) -> Array:
        states = np.zeros((*amounts.shape[:-1], self.size))
        states[..., self.support] = amounts
        return states

    def equations(self, rates: Rates, logs: Array) -> tuple[Array, Array]:
        """The residuals and their Jacobian; NaN where an empty compartment would fill."""
        amounts = np.exp(logs)
        values, jacobians = rates(self.state(amounts))
        residuals = values[..., self.support] / amounts
        matrices = jacobians[..., self.support[:, None], self.support] * amounts[..., None, :] / amounts[..., None]
        np.einsum("...ii->...i", matrices)[...] -= residuals
        if len(self.rows):
            weights = self.weights[:, self.support]
            sizes = amounts @ np.abs(weights).T
            residuals[..., self.rows] = (self.weights @ rates.initial - amounts @ weights.T) / sizes
            matrices[..., self.rows, :] = -weights * amounts[..., None, :] / sizes[..., None]
        residuals[values[..., self.empty].any(axis=-1)] = np.nan
        return residuals, matrices


def equilibrated(matrix: Array) -> tuple[Array, Array, Array]:
    """The matrix with its rows, then its columns, scaled to a largest entry of 1; and the two sets of divisors."""
    rows = np.abs(matrix).max(axis=1, initial=0.0)
    rows[rows < 1e-60] = 1
    columns = np.abs(matrix / rows[:, None]).max(axis=0, initial=0.0)
    columns[columns < 1e-14] = 1
    return matrix / rows[:, None] / columns, rows, columns


def null_space(matrix: Array) -> Array:
    """A row for each direction that the matrix takes to 0, to rounding."""
    scaled, _, columns = equilibrated(matrix)
    _, singular, right = np.linalg.svd(scaled)
    return np.asarray(right[singular < 1e-12] / columns)
