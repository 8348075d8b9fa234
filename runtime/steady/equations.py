"""The equations of equilibrium: a model's rates with time frozen, and the totals that they conserve.

An equilibrium solves f(x) = 0, where x holds the n compartments and f is `Rates`. If a weighted sum w . x never
changes, one of those equations follows from the others, and the Jacobian is singular. That equation is then replaced by
w . x = w . x(0). `Totals` holds those sums, and `Face` holds the equations in the form that Newton's method is given.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiforge.runtime.point import Point
from epiforge.runtime.runs import Runs
from epiforge.runtime.steady.conditions import Conditions, generic_shares
from epiforge.runtime.support.arrays import Array, Positions

TRACE = 1e-100
"""An amount that stands for 0 in a Jacobian, so that at a kink the slope is that on the positive side."""
EFFECT_OF_TRACE = 1e-60
"""A smaller slope comes only from a TRACE, and is really 0. It lies far from both TRACE and any real rate."""
NEVER_ZERO = 1e-300
"""It is added to a divisor, so that a row or a column of zeros stays zero."""

_PROBE_SIZES = np.geomspace(1e-4, 1e2, 12)  # as multiples of the model's scale, to meet every regime of a rate

# A column of slopes is scaled as if it were at least this share of the largest. What is left of a cancellation, about
# 1e-16 of the largest, then grows to 1e-13 at most. A singular value of up to a hundred times that counts as 0.
_MIN_COLUMN_SIZE = 1e-3
_CONSERVED = 1e-11

# The weights of totals come from singular vectors, whose error can be far above that of rounding.
_MIN_PIVOT = 1e-6
_WHOLE_NUMBER = 1e-7  # a weight this close to a whole number is that number

_EMPTY_TOTAL = 1e-12  # of the model's scale: what rounding leaves of a total that is 0
_ZERO_COLUMN = 1e-14  # of the rows' largest entries: a smaller column is rounding, and must not be scaled up
_SINGULAR = 1e-12  # a singular value that rounding can leave of 0, in a matrix whose entries are scaled to 1


class Rates:
    """The derivatives of the compartments at the start time. Cumulatives never settle, so they are left out."""

    held_empty: frozenset[int] = frozenset()
    """Compartments that these rates hold at 0."""

    def __init__(self, runs: Runs) -> None:
        self.point = Point(runs)
        self.size = runs.system.size("compartments")
        self.initial = runs.initial[: self.size]
        self.infected = np.array(self.point.module.INFECTED, dtype=np.intp)
        self.uninfected = np.delete(np.arange(self.size), self.infected)

    @cached_property
    def scale(self) -> float:
        """The largest initial amount, or 1 if all are 0."""
        return float(np.abs(self.initial).max()) or 1.0

    @cached_property
    def conditions(self) -> Conditions:
        return Conditions(self.point, None, np.arange(self.size))

    def is_equilibrium(self, root: Array) -> bool:
        """Whether a root of these rates is an equilibrium of the model. A root of the rates of sliding may not be."""
        return True

    def padded(self, states: Array) -> Array:
        """The states with zeros for the cumulatives, as kernels take them."""
        whole = np.zeros((*states.shape[:-1], self.point.states))
        whole[..., : self.size] = states
        return whole

    def __call__(self, states: Array) -> tuple[Array, Array]:
        """The rates and their Jacobian, at one state or at each row of states. Their shapes end in (n,) and (n, n)."""
        point = self.point
        n = self.size
        t = float(point.runs.start)
        rows = self.padded(states).reshape(-1, point.states)
        values = np.empty_like(rows)
        slopes = np.empty((len(rows), point.states**2))
        forcing = point.forcing(rows[0], t)
        has_switches = point.system.size("switches") > 0
        for state, value, slope in zip(rows, values, slopes, strict=True):
            if has_switches:
                forcing = point.forcing(state, t)
            point.module.rhs(t, state, forcing, point.const, value)
            point.module.jacobian(t, state, forcing, point.const, slope)
        jacobians = slopes.reshape(-1, point.states, point.states)[:, :n, :n]
        return values[:, :n].reshape(states.shape), jacobians.reshape(*states.shape, n)

    def values(self, states: Array) -> Array:
        return self(states)[0]

    def jacobian(self, states: Array) -> Array:
        return self(states)[1]

    def rests_when_empty(self) -> bool:
        """Whether the state with every compartment empty is a root."""
        return not self.values(np.zeros(self.size)).any()

    def probes(self, support: Positions) -> Array:
        """Generic states in which only these compartments are filled, a row for each, from small to large."""
        states = np.zeros((len(_PROBE_SIZES), self.size))
        sizes = self.scale * _PROBE_SIZES[:, None]
        states[:, support] = sizes * generic_shares(len(states), len(support))
        return states


@dataclass(frozen=True)
class Totals:
    """The conserved sums `weights @ state`, in reduced row echelon form."""

    weights: Array
    """A row for each total, and a column for each compartment."""
    pivots: Positions
    """For each total, the compartment that it determines from the others. No other total includes that compartment."""

    @staticmethod
    def of(rows: Array, order: Positions) -> Totals:
        """The totals that the rows span, by Gauss-Jordan elimination. Pivots are as early in `order` as they can be."""
        rows = rows.copy()
        pivots: list[int] = []
        for column in order.tolist():
            k = len(pivots)
            if k == len(rows) or np.abs(rows[k:, column]).max() < _MIN_PIVOT:
                continue
            best = k + int(np.argmax(np.abs(rows[k:, column])))
            rows[[k, best]] = rows[[best, k]]
            pivot_row = rows[k] / rows[k, column]
            rows -= np.outer(rows[:, column], pivot_row)
            rows[k] = pivot_row
            pivots.append(column)
        whole = np.round(rows)
        weights = np.where(np.abs(rows - whole) < _WHOLE_NUMBER, whole, rows)
        return Totals(weights, np.array(pivots, dtype=np.intp))

    def reduced(self, jacobian: Array) -> Array:
        """The Jacobian of the motion that keeps the totals. It lacks one zero eigenvalue for each total."""
        free = np.delete(np.arange(len(jacobian)), self.pivots)
        rows = jacobian[free]
        return np.asarray(rows[:, free] - rows[:, self.pivots] @ self.weights[:, free])

    def bordered(self, jacobian: Array) -> Array:
        """The Jacobian with each pivot's redundant equation replaced by that of its total."""
        matrix = jacobian.copy()
        matrix[self.pivots] = self.weights
        return matrix


def conserved(family: Sequence[Rates], support: Positions | None = None) -> Totals:
    """The sums that all these rates keep, while only the compartments of `support` are filled.

    Weights w are conserved if w . f(x) = 0 at every state, and then w is also orthogonal to each column of the
    Jacobian. So the values and the columns at many generic states are put side by side in one matrix. The weights are
    its left null space, which a singular value decomposition gives.
    """
    first = family[0]
    order = np.append(first.uninfected, first.infected) if support is None else support
    # With this square of zeros the decomposition gives a full set of left vectors, however few columns follow.
    columns = [np.zeros((len(order), len(order)))]
    for rates in family:
        states = _probes_in_every_regime(rates, order)
        values, jacobians = rates(states)
        for state, value, jacobian in zip(states, values, jacobians, strict=True):
            block = np.column_stack([jacobian[np.ix_(order, order)], value[order] / state.sum()])
            block = block[:, np.isfinite(block).all(axis=0)]
            # A slow process counts as much as a fast one, but what is left of a cancellation does not.
            sizes = np.abs(block).max(axis=0)
            columns.append(block / (sizes + _MIN_COLUMN_SIZE * sizes.max(initial=0.0) + NEVER_ZERO))
    left_vectors, singular_values, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
    is_conserved = singular_values < _CONSERVED
    rows = np.zeros((int(is_conserved.sum()), first.size))
    rows[:, order] = left_vectors[:, is_conserved].T
    return Totals.of(rows, order)


def _probes_in_every_regime(rates: Rates, support: Positions) -> Array:
    """Generic states. Some flows run only once other compartments have run out, as do doses that go by priority."""
    states = rates.probes(support)
    if not rates.point.system.size("switches") and not rates.point.system.size("kinks"):
        return states
    typical = states[len(states) // 2]
    # In each further state one compartment is filled and the others are not, or the reverse.
    alone = np.eye(rates.size)[support] if len(support) > 1 else np.zeros((0, rates.size))
    return np.vstack([states, alone * typical, (1 - alone) * typical])


class Face:
    """The equations of an equilibrium at which exactly the compartments of `support` are filled.

    Such states form a face of the non-negative orthant. The unknowns are z_i = log x_i for each i in the support, and
    the equations are the rates per head, f_i(x) / x_i = 0. That keeps amounts positive, treats all scales alike, and
    removes the roots with fewer compartments filled, such as the disease-free one. Each total takes the place of one
    equation, as the share by which the total is missed.
    """

    def __init__(self, rates: Rates, totals: Totals, support: Positions) -> None:
        self.support = support
        self.size = rates.size
        self.empty = np.delete(np.arange(rates.size), support)
        uninfected_first = support[np.argsort(np.isin(support, rates.infected), kind="stable")]
        reordered = Totals.of(totals.weights, np.append(uninfected_first, self.empty))
        on_face = np.isin(reordered.pivots, support)
        self.weights = reordered.weights[on_face]
        """The totals that include a filled compartment."""
        self.rows_of_totals = np.searchsorted(support, reordered.pivots[on_face])
        """The equation that each of those totals replaces."""
        totals_of_empty = reordered.weights[~on_face] @ rates.initial
        self.possible = not (np.abs(totals_of_empty) > _EMPTY_TOTAL * rates.scale).any()
        """False if the empty compartments make up a conserved total that is not 0."""

    def state(self, amounts: Array) -> Array:
        """The states that have these amounts in the support, and 0 elsewhere."""
        states = np.zeros((*amounts.shape[:-1], self.size))
        states[..., self.support] = amounts
        return states

    def equations(self, rates: Rates, logs: Array) -> tuple[Array, Array]:
        """The residuals and their Jacobian, at one z or at each row. They are NaN where an empty compartment fills."""
        amounts = np.exp(logs)
        values, jacobians = rates(self.state(amounts))
        residuals = values[..., self.support] / amounts
        # The slope of f_i / x_i by z_j is J_ij x_j / x_i, less f_i / x_i on the diagonal.
        matrices = jacobians[..., self.support[:, None], self.support] * amounts[..., None, :] / amounts[..., None]
        diagonals(matrices)[...] -= residuals
        if len(self.rows_of_totals):
            weights = self.weights[:, self.support]
            sizes = amounts @ np.abs(weights).T
            residuals[..., self.rows_of_totals] = (self.weights @ rates.initial - amounts @ weights.T) / sizes
            matrices[..., self.rows_of_totals, :] = -weights * amounts[..., None, :] / sizes[..., None]
        residuals[values[..., self.empty].any(axis=-1)] = np.nan
        return residuals, matrices


def diagonals(matrices: Array) -> Array:
    """A view of the diagonal of each matrix, which can be written to."""
    return np.asarray(np.einsum("...ii->...i", matrices))


def null_space(matrix: Array) -> Array:
    """A row for each direction that the matrix takes to 0, to rounding.

    Its rows and then its columns are first scaled to a largest entry of 1, so that a slow rate does not pass for none.
    """
    row_sizes = np.abs(matrix).max(axis=1, initial=0.0)
    row_sizes[row_sizes < EFFECT_OF_TRACE] = 1
    scaled = matrix / row_sizes[:, None]
    column_sizes = np.abs(scaled).max(axis=0, initial=0.0)
    column_sizes[column_sizes < _ZERO_COLUMN] = 1
    _, singular_values, right_vectors = np.linalg.svd(scaled / column_sizes)
    return np.asarray(right_vectors[singular_values < _SINGULAR] / column_sizes)
