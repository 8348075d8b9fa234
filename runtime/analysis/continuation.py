"""Pseudo-arclength continuation of one branch of equilibria, with its folds and Hopf points.

A point is the logarithms of the filled compartments, then the parameter as a share of its span. In logarithms a branch
cannot slip onto the disease-free one: it approaches it for ever, and is ended when the parameter no longer moves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from epiforge.errors import SpecError, warn
from epiforge.runtime.analysis.stability import Spectrum, linearisation, spectrum
from epiforge.runtime.steady.equations import Face, Rates, Totals
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

_MOST_POINTS = 5000
_STILL = 1e-6  # relative change of the parameter, for each e-fold of the amounts, below which a branch has ended


@dataclass(frozen=True)
class Family:
    """The model at each value of one parameter, from `low` to `high`."""

    name: str
    rates: Callable[[float], Rates]
    low: float
    high: float

    def value(self, share: float) -> float:
        return float(self.low * (1 - share) + self.high * share)


@dataclass(frozen=True)
class Node:
    place: Array
    tangent: Array
    value: float
    state: Array
    eigenvalues: Spectrum
    kind: Literal["fold", "hopf"] | None = None

    @property
    def unstable(self) -> int:
        return int((self.eigenvalues.real > 0).sum())


class Tracer:
    def __init__(self, family: Family, totals: Totals, face: Face) -> None:
        self.family, self.totals, self.face = family, totals, face
        self.across = np.eye(len(face.support) + 1)[-1]

    def seed(self, state: Array, share: float) -> Node | None:
        """None if no branch passes through the state within its face, or if it is where one ends."""
        node = self._corrected(np.append(np.log(state[self.face.support]), share), self.across)
        return None if node is None or self._still(node, 10) else node

    def branch(self, seed: Node) -> list[Node]:
        onward, closed = self._followed(seed)
        back = [] if closed else self._followed(replace(seed, tangent=-seed.tangent))[0]
        return [*back[:0:-1], *onward]

    def passes(self, nodes: list[Node], seed: Node) -> bool:
        """Whether the seed lies on the branch through these nodes."""
        distances = [np.abs(seed.place - node.place).max() for node in nodes]
        for near in (nodes[k] for k in np.argsort(distances)[:3] if distances[k] < 1):
            guess = near.place + near.tangent * (near.tangent @ (seed.place - near.place))
            found = self._corrected(guess, near.tangent)
            if found and np.abs(found.place - seed.place).max() < 1e-5:
                return True
        return False

    def _corrected(self, guess: Array, normal: Array) -> Node | None:
        """Newton's method in the plane through the guess. The tangent is turned to the side of the plane's normal."""
        place, last = guess, np.inf
        try:
            for _ in range(12):
                rates = self.family.rates(self.family.value(place[-1]))
                residual, matrix = self.face.equations(rates, place[:-1])
                # This column only steers: the points, and the folds, do not depend on its accuracy.
                nudge = 1e-7 * self._reach(place) * (1 if place[-1] < 0.5 else -1)
                nudged = self.face.equations(self.family.rates(self.family.value(place[-1] + nudge)), place[:-1])[0]
                system = np.vstack([np.column_stack([matrix, (nudged - residual) / nudge]), normal])
                sizes = np.abs(system[:, :-1]).max(axis=1, keepdims=True) + 1e-300
                sizes[-1] = 1
                rights = np.column_stack([np.append(-residual, 0.0), self.across])
                step, tangent = np.linalg.solve(system / sizes, rights / sizes).T
                place, length = place + step, np.abs(step).max()
                if not np.abs(place - guess).max() < 0.2:
                    return None
                if length < 1e-10 or last / 2 < length < 1e-7:
                    state = self.face.state(np.exp(place[:-1]))
                    values = spectrum(self.totals.reduced(linearisation(rates, state)))
                    return Node(place, tangent / np.linalg.norm(tangent), self.family.value(place[-1]), state, values)
                last = length
        except (np.linalg.LinAlgError, SpecError):
            pass
        return None

    def _reach(self, place: Array) -> float:
        """The size of the parameter, as a share of the span."""
        family = self.family
        return float(np.clip(abs(family.value(place[-1])) / (family.high - family.low), 1e-3, 1))

    def _still(self, node: Node, slack: float = 1) -> bool:
        return bool(abs(node.tangent[-1]) < slack * _STILL * self._reach(node.place) * np.abs(node.tangent).max())

    def _followed(self, seed: Node) -> tuple[list[Node], bool]:
        """The nodes from the seed on, and whether they came back to it."""
        nodes, peak, caution, still = [seed], seed.place[:-1], 0.25, 0
        while len(nodes) < _MOST_POINTS and caution > 1e-7:
            last = nodes[-1]
            edge = float(last.tangent[-1] > 0)
            if abs(last.place[-1] - edge) < 1e-12 or still == 3:
                return nodes, False
            # Steps are short enough to draw: amounts near their largest change by a few percent at most.
            peak = np.maximum(peak, last.place[:-1])
            limits = np.append(np.minimum(0.04 * np.exp(peak - last.place[:-1]), 0.4), 0.01)
            length = caution / np.abs(last.tangent / limits).max()
            to_edge = (edge - last.place[-1]) / last.tangent[-1]
            if to_edge <= length:
                node = self._corrected(last.place + to_edge * last.tangent, self.across * np.sign(last.tangent[-1]))
            else:
                node = self._corrected(last.place + length * last.tangent, last.tangent)
            # A corrector that goes further than a step may has crossed a jump, or reached another branch.
            near = node is not None and (np.abs(node.place - last.place) <= 1.5 * limits).all()
            if node is None or not near or not -1e-12 <= node.place[-1] <= 1 + 1e-12:
                caution = min(caution, caution * to_edge / length) / 2
                continue
            closed = len(nodes) > 5 and self._returns(last, node, seed)
            node = seed if closed else node
            nodes += [*self._between(last, node), node]
            if closed:
                return nodes, True
            caution, still = min(2 * caution, 1), still + 1 if self._still(node) else 0
            progress.report("following a branch", len(nodes), _MOST_POINTS)
        if len(nodes) > 1:
            warn(f"a branch could not be followed past {self.family.name} = {nodes[-1].value:.6g}; it may jump there")
        return nodes, False

    def _returns(self, last: Node, node: Node, seed: Node) -> bool:
        before, after = (seed.tangent @ (end.place - seed.place) for end in (last, node))
        return bool(before < 0 <= after) and self.passes([last], seed)

    def _between(self, first: Node, last: Node) -> list[Node]:
        """The fold, or the change of stability, between two nodes."""
        if first.tangent[-1] * last.tangent[-1] < 0:
            return [replace(self._bisected(first, last, lambda node: node.tangent[-1] > 0), kind="fold")]
        if first.unstable == last.unstable:
            return []
        node = self._bisected(first, last, lambda node: node.unstable)
        crossing = node.eigenvalues[np.argmin(np.abs(node.eigenvalues.real))]
        return [replace(node, kind="hopf" if abs(crossing.real) < 1e-6 * abs(crossing.imag) else None)]

    def _bisected(self, first: Node, last: Node, side: Callable[[Node], int]) -> Node:
        """Bisection, unlike a method that uses slopes, also finds a fold at the corner of a min or a max."""
        normal = (last.place - first.place) / np.linalg.norm(last.place - first.place)
        for _ in range(36):
            middle = self._corrected((first.place + last.place) / 2, normal)
            if middle is None:
                break
            first, last = (middle, last) if side(middle) == side(first) else (first, middle)
        return first
