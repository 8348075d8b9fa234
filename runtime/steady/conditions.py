"""The conditions on the state in a model's rates, such as `S > 0`, and the thresholds at which they flip.

In a generated module each condition is a *switch*, with a number. Its *level* is 1 where the condition holds, and else
0. Its *gap* is the difference between its two sides, and is positive where the condition holds. Its *threshold* is the
set of states at which the gap is 0, and its *normal* is the gradient of the gap.

The runtime cannot read formulas. So it learns what a switch is like by evaluating it at generic states, the *probes*.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.jvp import differentiator
from epiforge.runtime.point import Point
from epiforge.runtime.support.arrays import Array, Positions

_PROBE_SIZES = np.geomspace(1e-3, 1e3, 7)  # as multiples of the model's own, to fall on both sides of a threshold
_MIN_PROBE_SHARE = 0.1  # of a probe's size, so that no compartment is nearly empty by chance
_INDEPENDENT = 1e-9  # the least singular value of unit normals that counts as a new direction, and not as rounding


@dataclass(frozen=True)
class Surface:
    """The states that lie on several thresholds at once. Its length is the number of those thresholds."""

    empty: tuple[int, ...]
    """Compartments that are 0 there. `S > 0`, `S >= 0` and `S_old + S_young <= 0` all flip as compartments run out."""
    switches: tuple[int, ...]
    """The switches of other conditions, whose gaps are 0 there."""

    def __len__(self) -> int:
        return len(self.empty) + len(self.switches)


def generic_shares(states: int, compartments: int) -> Array:
    """Random numbers near 1 from which probes are made, a row for each state. They are the same on every call."""
    return np.random.default_rng(0).uniform(_MIN_PROBE_SHARE, 1, (states, compartments))


class Conditions:
    """The conditions that can flip at the time t, while only the compartments `among` are filled."""

    def __init__(self, point: Point, t: float | None, among: Positions) -> None:
        self.point = point
        self.t = float(point.runs.start if t is None else t)
        self.among = among
        self._layout = point.system.layouts.levels
        self.switches: list[int] = []
        """The switches of the conditions."""
        self.floors: list[int] = []
        """The switches of each `floor` of the state. Such a switch has thresholds without number."""
        if not self._layout.switches or not len(among):
            return
        due = np.array([self._due(state) for state in self.probes])
        levels = due[:, : self._layout.switches]
        gaps = due[:, self._layout.first_gap :]
        depends_on_state = np.isfinite(gaps).all(axis=0) & (gaps != gaps[0]).any(axis=0)
        is_condition = (levels == (gaps > 0)).all(axis=0)
        self.switches = np.flatnonzero(depends_on_state & is_condition).tolist()
        self.floors = np.flatnonzero(depends_on_state & ~is_condition).tolist()

    @cached_property
    def sizes(self) -> Array:
        """A typical amount for each compartment: the initial size of its population."""
        initial = np.abs(self.point.runs.initial)
        sizes = np.full(len(initial), initial.max() or 1.0)
        for members in map(list, self.point.module.POPULATIONS):
            sizes[members] = initial[members].sum() or sizes[members]
        return sizes

    @cached_property
    def probes(self) -> Array:
        """Generic states of many sizes, a row for each, from the smallest to the largest."""
        states = np.zeros((len(_PROBE_SIZES), self.point.states))
        shares = generic_shares(len(states), len(self.among))
        states[:, self.among] = _PROBE_SIZES[:, None] * shares * self.sizes[self.among]
        return states

    def levels(self, state: Array) -> Array:
        """The level of every switch of the model."""
        return self._due(state)[: self._layout.switches]

    def gaps(self, state: Array) -> Array:
        """The gap of every switch of the model."""
        return self._due(state)[self._layout.first_gap :]

    def _due(self, state: Array) -> Array:
        return self.point.evaluate("levels", self._layout.size, state, self.t)

    def normals(self, state: Array) -> Array:
        """The gradient of every gap, a row for each. It is exact, because the kernel runs on dual numbers."""
        point = self.point
        values = np.concatenate([point.runs.parameters, state, point.forcing(state, self.t)])
        normals = np.zeros((self._layout.switches, point.states))
        slopes = np.empty((self._layout.size, WIDTH))
        for first in range(0, len(self.among), WIDTH):
            chosen = self.among[first : first + WIDTH]
            seeds = np.zeros((len(values), WIDTH))
            seeds[point.system.parameters + chosen, np.arange(len(chosen))] = 1
            point.system.built(differentiator, "levels")(self.t, values, seeds, slopes)
            normals[:, chosen] = slopes[self._layout.first_gap :, : len(chosen)]
        return normals

    @cached_property
    def emptied(self) -> dict[int, list[int]]:
        """For each condition that flips just as some compartments all run out, those compartments."""
        if not self.switches:
            return {}
        state = self.probes[len(self.probes) // 2]
        normals = self.normals(state)
        emptied = {}
        for switch in self.switches:
            # The gap rises with the compartments in `S > 0`, and falls with them in `S <= 0`.
            for sign in (1, -1):
                members = np.flatnonzero(sign * normals[switch] > 0).tolist()
                if members and self._flips_as_all_run_out(switch, members, state):
                    emptied[switch] = members
        return emptied

    def _flips_as_all_run_out(self, switch: int, members: list[int], state: Array) -> bool:
        def gap_without(absent: list[int]) -> float:
            trial = state.copy()
            trial[absent] = 0
            return float(self.gaps(trial)[switch])

        if gap_without(members) != 0:
            return False
        all_but_one = ([i for i in members if i != kept] for kept in members)
        return all(gap_without(absent) != 0 for absent in all_but_one)

    def surface(self, switches: Iterable[int], state: Array) -> Surface:
        """The surface on which all these switches flip. A threshold that the others imply near the state is omitted."""
        chosen = list(switches)
        empty = sorted({i for switch in chosen for i in self.emptied.get(switch, ())})
        others = [switch for switch in chosen if switch not in self.emptied]
        if not others:
            return Surface(tuple(empty), ())
        normals = np.nan_to_num(self.normals(state)) * self.sizes
        normals[:, empty] = 0
        normals /= np.abs(normals).max(axis=1, keepdims=True) + np.finfo(float).tiny
        independent: list[int] = []
        for switch in others:
            if np.linalg.matrix_rank(normals[[*independent, switch]], _INDEPENDENT) > len(independent):
                independent.append(switch)
        return Surface(tuple(empty), tuple(independent))
