"""The method of multipliers. A penalty stiffens until its constraint yields; one that never does cannot be met."""

from __future__ import annotations

import numpy as np

from epiforge.runtime.control.problem import Problem
from epiforge.runtime.control.transcription import Discrete
from epiforge.runtime.support.arrays import Array

FEASIBLE = 1e-5  # of a constraint's bound: the most by which a result may pass it
_MOST_STALLS = 6
_MOST_ROUNDS = 80


class Multipliers:
    """Vectors here run over the constraints at the end, then those at all times."""

    def __init__(self, discrete: Discrete, tolerance: float, earlier: Multipliers | None = None) -> None:
        self.discrete, self.tolerance, problem = discrete, tolerance, discrete.problem
        finals, caps = discrete.finals, discrete.caps
        self.sizes: Array
        if earlier is None:
            bounds, excess = (
                _largest(discrete.final_bounds, discrete.cap_bounds),
                _largest(discrete.final_excess, discrete.cap_excess),
            )
            self.sizes = np.where(bounds > 0, bounds, np.where(excess > 0, excess, 1.0))
            finals.stiffness, caps.stiffness = np.split(
                10 * (discrete.scale or 1.0) / self.sizes**2, [len(problem.finals)]
            )
            caps.stiffness = 10 * caps.stiffness / (problem.runs.end - problem.runs.start)
        else:
            old, times, self.sizes = earlier.discrete, discrete.grid.times, earlier.sizes
            finals.multipliers, finals.stiffness = old.finals.estimate(old.final_excess), old.finals.stiffness
            caps.multipliers = _carried(old.caps.estimate(old.cap_excess), old.grid.times, times)
            caps.stiffness = old.caps.stiffness / 10
        self.errors, self.stalls, self.rounds = np.full(len(self.sizes), np.inf), 0, 0

    def _unsettled(self) -> tuple[Array, np.ndarray]:
        """Each constraint's slack as a share of its size, and whether that, or what it is worth in J, is too much."""
        discrete = self.discrete
        finals, caps = discrete.finals, discrete.caps
        at_end, along = finals.slack(discrete.final_excess), caps.slack(discrete.cap_excess)
        errors = _largest(at_end, along) / self.sizes
        worth = np.append(at_end * finals.multipliers, (caps.weights * along * caps.multipliers).sum(axis=(0, 1)))
        goal = np.append(np.full(len(at_end), 1e-2 * self.tolerance), np.full(along.shape[2], 0.3 * self.tolerance))
        return errors, ~(errors <= goal) | (np.abs(worth) > 1e-2 * self.tolerance * discrete.scale + 1e-300)

    @property
    def settled(self) -> bool:
        return not self.discrete.problem.constrained or not self._unsettled()[1].any()

    @property
    def hopeless(self) -> bool:
        return self.stalls >= _MOST_STALLS or self.rounds >= _MOST_ROUNDS

    def update(self) -> None:
        """Call it near a minimum of the present merit function. The point is then evaluated and differentiated anew."""
        discrete, before = self.discrete, self.errors
        finals, caps, count = discrete.finals, discrete.caps, len(discrete.problem.finals)
        self.errors, unsettled = self._unsettled()
        self.stalls = self.stalls + 1 if self.errors.max() > max(0.9 * before.max(), FEASIBLE) else 0
        self.rounds += 1
        finals.multipliers, caps.multipliers = (
            finals.estimate(discrete.final_excess),
            caps.estimate(discrete.cap_excess),
        )
        growth = np.where(unsettled & (self.errors > 0.25 * before), 10.0, 1.0)
        finals.stiffness, caps.stiffness = finals.stiffness * growth[:count], caps.stiffness * growth[count:]
        discrete.evaluate(discrete.nodes)
        discrete.differentiate()


def _carried(density: Array, old: Array, new: Array) -> Array:
    """Multipliers per unit time at both ends of each step, on a finer grid.

    What the two ends share is spread over the step. The rest is a point mass, as where a cap is only touched, and
    stays at its end.
    """
    rows = np.searchsorted(old, (new[1:] + new[:-1]) / 2) - 1
    spread = density.min(axis=1, keepdims=True)[rows]
    same_end = np.column_stack([new[:-1] == old[rows], new[1:] == old[rows + 1]])
    return np.asarray(
        spread + (same_end * (np.diff(old)[rows] / np.diff(new))[:, None])[..., None] * (density[rows] - spread)
    )


def _largest(at_end: Array, along: Array) -> Array:
    return np.append(np.abs(at_end), np.abs(along).max(axis=(0, 1)))


def missed(problem: Problem, at_end: Array, along: Array) -> Array:
    return np.append(np.where(problem.equalities, np.abs(at_end), at_end), along.max(axis=(0, 1)))


def violations(problem: Problem, at_end: Array, along: Array, times: Array, sizes: Array) -> str:
    """Which constraints are missed, and by how much; empty if none is."""
    worst = (sum(divmod(int(excess.argmax()), 2)) for excess in np.moveaxis(along, 2, 0))
    moments = [""] * len(at_end) + [f" at t = {times[k]:.6g}" for k in worst]
    texts = zip((*problem.finals, *problem.caps), missed(problem, at_end, along), sizes, moments, strict=True)
    return "; ".join(
        [f"'{text}' is missed by {by:.4g}{when}" for text, by, size, when in texts if not by <= FEASIBLE * size][:5]
    )
