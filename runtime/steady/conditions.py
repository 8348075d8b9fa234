"""The conditions on the state in a model's rates, such as `S > 0`, and the thresholds at which they flip."""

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
_INDEPENDENT = 1e-9  # the least singular value of unit normals that counts as a new direction


@dataclass(frozen=True)
class Surface:
    """The states that lie on several thresholds at once."""

    empty: tuple[int, ...]
    """Compartments that are 0 there. `S > 0`, `S >= 0` and `S_old + S_young <= 0` all flip as compartments run out."""
    switches: tuple[int, ...]
    """The switches of other conditions, whose gaps are 0 there."""

    def __len__(self) -> int:
        return len(self.empty) + len(self.switches)


class Conditions:
    """Those that can flip at the time t while only the compartments `among` are filled.

    A switch's gap is positive where its condition holds. `switches` has the numbers of the conditions, and `steps`
    those of each `floor` of the state, which flips at thresholds without number.
    """

    def __init__(self, point: Point, t: float | None, among: Positions) -> None:
        self.point = point
        self.t = float(point.runs.start if t is None else t)
        self.among = among
        self.count = point.system.size("switches")
        self.switches: list[int] = []
        self.steps: list[int] = []
        if not self.count or not len(among):
            return
        levels, gaps = np.array([self.levels_and_gaps(state) for state in self.probes]).transpose(1, 0, 2)
        varies = np.isfinite(gaps).all(axis=0) & (gaps != gaps[0]).any(axis=0)
        is_condition = (levels == (gaps > 0)).all(axis=0)
        self.switches = np.flatnonzero(varies & is_condition).tolist()
        self.steps = np.flatnonzero(varies & ~is_condition).tolist()

    @cached_property
    def sizes(self) -> Array:
        """A typical amount for each state: the initial size of its population."""
        initial = np.abs(self.point.runs.initial)
        sizes = np.full(len(initial), initial.max() or 1.0)
        for members in map(list, self.point.module.POPULATIONS):
            sizes[members] = initial[members].sum() or sizes[members]
        return sizes

    @cached_property
    def probes(self) -> Array:
        """Generic states of many sizes."""
        states = np.zeros((len(_PROBE_SIZES), self.point.states))
        shares = np.random.default_rng(0).uniform(0.1, 1, (len(states), len(self.among)))
        states[:, self.among] = _PROBE_SIZES[:, None] * shares * self.sizes[self.among]
        return states

    def levels_and_gaps(self, state: Array) -> tuple[Array, Array]:
        due = self.point.evaluate("levels", self._due, state, self.t)
        return due[: self.count], due[-self.count :]

    def normals(self, state: Array) -> Array:
        """The gradient of every gap, a row for each, from the kernel run on dual numbers."""
        point = self.point
        values = np.concatenate([point.runs.parameters, state, point.forcing(state, self.t)])
        normals = np.zeros((self.count, point.states))
        slopes = np.empty((self._due, WIDTH))
        for first in range(0, len(self.among), WIDTH):
            chosen = self.among[first : first + WIDTH]
            seeds = np.zeros((len(values), WIDTH))
            seeds[point.system.parameters + chosen, np.arange(len(chosen))] = 1
            point.system.built(differentiator, "levels")(self.t, values, seeds, slopes)
            normals[:, chosen] = slopes[-self.count :, : len(chosen)]
        return normals

    @cached_property
    def emptied(self) -> dict[int, list[int]]:
        """For each condition that flips just as some compartments all run out, those compartments."""
        if not self.switches:
            return {}
        state = self.probes[len(self.probes) // 2]
        normals = self.normals(state)
        found = {}
        for switch in self.switches:
            for members in (np.flatnonzero(sign * normals[switch] > 0).tolist() for sign in (1, -1)):
                if members and self._flips_without(switch, members, state):
                    found[switch] = members
        return found

    def _flips_without(self, switch: int, members: list[int], state: Array) -> bool:
        def gap(absent: list[int]) -> float:
            trial = state.copy()
            trial[absent] = 0
            return float(self.levels_and_gaps(trial)[1][switch])

        return gap(members) == 0 and all(gap([i for i in members if i != kept]) != 0 for kept in members)

    def surface(self, switches: Iterable[int], state: Array) -> Surface:
        """Where all of these flip. A threshold that the others imply, near this state, is not counted again."""
        chosen = list(switches)
        empty = sorted({i for switch in chosen for i in self.emptied.get(switch, ())})
        others = [switch for switch in chosen if switch not in self.emptied]
        if not others:
            return Surface(tuple(empty), ())
        normals = np.nan_to_num(self.normals(state)) * self.sizes
        normals[:, empty] = 0
        normals /= np.abs(normals).max(axis=1, keepdims=True) + np.finfo(float).tiny
        kept: list[int] = []
        for switch in others:
            if np.linalg.matrix_rank(normals[[*kept, switch]], _INDEPENDENT) > len(kept):
                kept.append(switch)
        return Surface(tuple(empty), tuple(kept))

    @property
    def _due(self) -> int:
        """The length of the kernel's result: the levels of switches and triggers, then the gaps."""
        return 2 * self.count + len(self.point.module.TRIGGERS)
