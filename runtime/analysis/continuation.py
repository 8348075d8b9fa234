"""Pseudo-arclength continuation of one branch of equilibria, with its folds and Hopf points (Keller, 1977).

A *place* is the vector (z, s). Here z holds the logarithms of the filled compartments, and s is the parameter as a
share of its span. A branch is a curve of places at which the equations of its `Face` hold. Each step predicts along the
tangent, and then corrects by Newton's method in the plane at right angles to the tangent. So it can pass round a fold,
where the parameter turns back.

In logarithms a branch cannot slip onto the disease-free one: it approaches it for ever, and is ended when the parameter
no longer moves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from epiforge.errors import SpecError, warn
from epiforge.runtime.analysis.stability import Spectrum, linearisation, spectrum
from epiforge.runtime.steady.equations import NEVER_ZERO, Face, Rates, Totals
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

_MAX_NODES = 5000  # in one direction: enough to cross the span fifty times
_MIN_MAGNITUDE = 1e-3  # of the span: a parameter that is nearer to 0 is nudged and judged as if it were this large

# A full step is short enough to draw. An amount far below its peak cannot be seen in the plot, and may change more.
_MAX_STEP_OF_PARAMETER = 0.01  # of the span
_MAX_STEP_AT_PEAK = 0.04  # in the logarithm of an amount
_MAX_STEP_OF_AMOUNT = 0.4  # likewise
_FIRST_STEP_FRACTION = 0.25  # of a full step. The fraction is halved after a failure, and doubled after a success.
_MIN_STEP_FRACTION = 1e-7  # a step that fails even at this length is at a jump
_MAX_OVERSHOOT = 1.5  # full steps: a corrector that goes further has crossed a jump, or reached another branch

_MAX_NEWTON_STEPS = 12  # a corrector that needs more is better served by a shorter step
_MAX_CORRECTION = 0.2  # half of the longest step: a root that is further from the guess may be on another branch
_CONVERGED = 1e-10  # the length of a last Newton step
_STALLED = 1e-7  # Newton steps this short that no longer halve are rounding, in equations that are nearly singular
_NUDGE = 1e-7  # of the parameter's magnitude, for a finite difference: near the square root of rounding

_ON_EDGE = 1e-12  # of the span: the rounding of a place at either end of the span
_STILL = 1e-6  # relative change of the parameter, for each e-fold of the amounts, below which a branch has ended
_STILL_NODES = 3  # in a row, because the parameter is also still for a moment at a fold
_STILL_SEED = 10 * _STILL  # looser, so that a seed is not taken from the tail at which a known branch was ended

_NEAREST_NODES = 3  # that are tried as starts towards a seed; the very nearest may be on the other side of a fold
_MAX_DISTANCE = 1  # from such a node to the seed: more than twice the longest step
_SAME_PLACE = 1e-5  # as for two equilibria of a search
_MIN_LOOP_NODES = 6  # so that the first steps away from the seed are not taken for a return to it

_BISECTIONS = 36  # they shorten a step of 1% to about 1e-13 of the span
_ON_IMAGINARY_AXIS = 1e-6  # the real part of a Hopf pair, as a share of its imaginary part; at a jump it stays large


@dataclass(frozen=True)
class Family:
    """The model at each value of one parameter, from `low` to `high`."""

    name: str
    rates: Callable[[float], Rates]
    low: float
    high: float

    def value(self, share: float) -> float:
        return float(self.low * (1 - share) + self.high * share)

    def magnitude(self, value: float) -> float:
        """The size against which a change of the parameter is measured, near this value."""
        return max(abs(value), _MIN_MAGNITUDE * (self.high - self.low))


@dataclass(frozen=True)
class Node:
    """A computed point of a branch."""

    place: Array
    tangent: Array
    """The unit tangent of the branch, in the direction of travel."""
    value: float
    """The parameter."""
    state: Array
    eigenvalues: Spectrum
    kind: Literal["fold", "hopf"] | None = None

    @property
    def share(self) -> float:
        """The parameter as a share of its span."""
        return float(self.place[-1])

    @property
    def heads_up(self) -> bool:
        """Whether the parameter rises along the tangent."""
        return bool(self.tangent[-1] > 0)

    @property
    def unstable_directions(self) -> int:
        return int((self.eigenvalues.real > 0).sum())


class Tracer:
    """Follows branches of a family on one face."""

    def __init__(self, family: Family, totals: Totals, face: Face) -> None:
        self.family = family
        self.totals = totals
        self.face = face
        self.parameter_axis = np.eye(len(face.support) + 1)[-1]

    def seed(self, state: Array, share: float) -> Node | None:
        """The node at an equilibrium. None if no branch passes through it within the face, or if one ends there."""
        place = np.append(np.log(state[self.face.support]), share)
        node = self._correct(place, self.parameter_axis)
        return None if node is None or self._is_still(node, _STILL_SEED) else node

    def branch(self, seed: Node) -> list[Node]:
        """The nodes of the whole branch through the seed, in order."""
        onward, is_loop = self._follow(seed)
        if is_loop:
            return onward
        back, _ = self._follow(replace(seed, tangent=-seed.tangent))
        return [*reversed(back[1:]), *onward]

    def lies_on(self, seed: Node, nodes: list[Node]) -> bool:
        """Whether the seed lies on the branch through these nodes, so that a step from one of them lands on it."""
        distances = [np.abs(seed.place - node.place).max() for node in nodes]
        nearest = [nodes[k] for k in np.argsort(distances)[:_NEAREST_NODES] if distances[k] < _MAX_DISTANCE]
        for node in nearest:
            guess = node.place + node.tangent * (node.tangent @ (seed.place - node.place))
            reached = self._correct(guess, node.tangent)
            if reached and np.abs(reached.place - seed.place).max() < _SAME_PLACE:
                return True
        return False

    def _follow(self, seed: Node) -> tuple[list[Node], bool]:
        """The nodes from the seed on, along its tangent, and whether they came back to the seed."""
        nodes = [seed]
        peak_logs = seed.place[:-1]
        fraction = _FIRST_STEP_FRACTION
        still_nodes = 0
        while len(nodes) < _MAX_NODES and fraction > _MIN_STEP_FRACTION:
            last = nodes[-1]
            edge = 1.0 if last.heads_up else 0.0
            if abs(last.share - edge) < _ON_EDGE or still_nodes == _STILL_NODES:
                return nodes, False

            peak_logs = np.maximum(peak_logs, last.place[:-1])
            full_step = _full_step(last, peak_logs)
            length = fraction / np.abs(last.tangent / full_step).max()
            to_edge = (edge - last.share) / last.tangent[-1]
            if to_edge <= length:
                outwards = self.parameter_axis * np.sign(last.tangent[-1])
                node = self._correct(last.place + to_edge * last.tangent, outwards)
            else:
                node = self._correct(last.place + length * last.tangent, last.tangent)
            if node is None or not _is_acceptable(last, node, full_step):
                fraction = min(fraction, fraction * to_edge / length) / 2
                continue

            if len(nodes) >= _MIN_LOOP_NODES and self._passes_seed(last, node, seed):
                return [*nodes, *self._changes_between(last, seed), seed], True
            nodes += [*self._changes_between(last, node), node]
            fraction = min(2 * fraction, 1)
            still_nodes = still_nodes + 1 if self._is_still(node, _STILL) else 0
            progress.report("following a branch", len(nodes), _MAX_NODES)
        if len(nodes) > 1:
            warn(f"a branch could not be followed past {self.family.name} = {nodes[-1].value:.6g}; it may jump there")
        return nodes, False

    def _correct(self, guess: Array, normal: Array) -> Node | None:
        """The node in the plane through the guess, by Newton's method. None if that fails.

        The tangent of the node points to the same side of the plane as `normal` does.
        """
        place = guess
        last_length = np.inf
        try:
            for _ in range(_MAX_NEWTON_STEPS):
                rates = self.family.rates(self.family.value(place[-1]))
                step, tangent = self._step_and_tangent(rates, place, normal)
                place = place + step
                if not np.abs(place - guess).max() < _MAX_CORRECTION:
                    return None
                length = np.abs(step).max()
                if length < _CONVERGED or last_length / 2 < length < _STALLED:
                    return self._node(rates, place, tangent)
                last_length = length
        except (np.linalg.LinAlgError, SpecError):  # a singular point, or a value that the spec does not allow
            pass
        return None

    def _step_and_tangent(self, rates: Rates, place: Array, normal: Array) -> tuple[Array, Array]:
        """Solves one matrix for both, where G is the residual of the face's equations:

        | dG/dz  dG/ds |                        | -G  0 |
        |    normal    |  @  (step, tangent)  = |  0  1 |
        """
        logs = place[:-1]
        share = place[-1]
        residual, by_logs = self.face.equations(rates, logs)
        # dG/ds only steers: the nodes, and the folds, do not depend on its accuracy. The nudge stays inside the span.
        nudge = _NUDGE * self._relative_magnitude(share) * (1 if share < 0.5 else -1)
        nudged, _ = self.face.equations(self.family.rates(self.family.value(share + nudge)), logs)
        by_share = (nudged - residual) / nudge

        matrix = np.vstack([np.column_stack([by_logs, by_share]), normal])
        right_sides = np.column_stack([np.append(-residual, 0.0), self.parameter_axis])
        row_sizes = np.abs(matrix[:, :-1]).max(axis=1, keepdims=True) + NEVER_ZERO
        row_sizes[-1] = 1
        step, tangent = np.linalg.solve(matrix / row_sizes, right_sides / row_sizes).T
        return step, tangent

    def _node(self, rates: Rates, place: Array, tangent: Array) -> Node:
        state = self.face.state(np.exp(place[:-1]))
        return Node(
            place=place,
            tangent=tangent / np.linalg.norm(tangent),
            value=self.family.value(place[-1]),
            state=state,
            eigenvalues=spectrum(self.totals.reduced(linearisation(rates, state))),
        )

    def _relative_magnitude(self, share: float) -> float:
        """The size of the parameter, as a share of the span, and at most 1."""
        family = self.family
        return float(np.clip(abs(family.value(share)) / (family.high - family.low), _MIN_MAGNITUDE, 1))

    def _is_still(self, node: Node, tolerance: float) -> bool:
        """Whether the parameter hardly moves along the tangent."""
        least_motion = tolerance * self._relative_magnitude(node.share) * np.abs(node.tangent).max()
        return bool(abs(node.tangent[-1]) < least_motion)

    def _passes_seed(self, last: Node, node: Node, seed: Node) -> bool:
        """Whether the step from `last` to `node` passes through the seed, in the direction in which it was left."""
        before = seed.tangent @ (last.place - seed.place)
        after = seed.tangent @ (node.place - seed.place)
        return bool(before < 0 <= after) and self.lies_on(seed, [last])

    def _changes_between(self, first: Node, last: Node) -> list[Node]:
        """The fold, or the change of stability, between two nodes. The list is empty if there is neither."""
        if first.tangent[-1] * last.tangent[-1] < 0:
            fold = self._bisect(first, last, lambda node: node.heads_up)
            return [replace(fold, kind="fold")]
        if first.unstable_directions == last.unstable_directions:
            return []
        change = self._bisect(first, last, lambda node: node.unstable_directions)
        crossing = change.eigenvalues[np.argmin(np.abs(change.eigenvalues.real))]
        is_hopf = abs(crossing.real) < _ON_IMAGINARY_AXIS * abs(crossing.imag)
        return [replace(change, kind="hopf" if is_hopf else None)]

    def _bisect(self, first: Node, last: Node, side: Callable[[Node], int]) -> Node:
        """The node at which `side` changes. Unlike a method with slopes, bisection also finds a fold at a kink."""
        normal = (last.place - first.place) / np.linalg.norm(last.place - first.place)
        for _ in range(_BISECTIONS):
            middle = self._correct((first.place + last.place) / 2, normal)
            if middle is None:
                break
            if side(middle) == side(first):
                first = middle
            else:
                last = middle
        return first


def _full_step(node: Node, peak_logs: Array) -> Array:
    """The most that a step from the node may change each entry of the place."""
    of_amounts = np.minimum(_MAX_STEP_AT_PEAK * np.exp(peak_logs - node.place[:-1]), _MAX_STEP_OF_AMOUNT)
    return np.append(of_amounts, _MAX_STEP_OF_PARAMETER)


def _is_acceptable(last: Node, node: Node, full_step: Array) -> bool:
    is_near = bool((np.abs(node.place - last.place) <= _MAX_OVERSHOOT * full_step).all())
    return is_near and -_ON_EDGE <= node.share <= 1 + _ON_EDGE
