"""The time grid of an optimal control problem."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epiforge.runtime.compiled.control.layout import ROW
from epiforge.runtime.compiled.events.instant import instant_of
from epiforge.runtime.control.problem import Mask, Profile
from epiforge.runtime.signals import Signal
from epiforge.runtime.support.arrays import Array, Positions

_SAMPLES_PER_INTERVAL = 4  # for the mean of a control over an interval
_MIN_DIVISIBLE = 1e3  # instants: a shorter interval is not halved, so that its ends stay distinct times


@dataclass(frozen=True, eq=False)
class Grid:
    """The states step through `times`. The controls have a node at each of `edges`, which are among the times."""

    edges: Array
    """A control is a straight line between nodes. An edge that is repeated lets it jump."""
    times: Array
    held: bool
    """Whether a control is instead constant on each interval, at the value of the node that ends the interval."""
    stiff: bool
    node_sets: int = 1
    """2 if the state flips a switch. The two sets of nodes take turns at each flip, so that the control can jump."""

    @cached_property
    def mass(self) -> Array:
        """For each node, the integral over time of its share of the control."""
        widths = np.diff(self.edges)
        if self.held:
            return np.append(0, widths)
        return np.asarray((np.append(0, widths) + np.append(widths, 0)) / 2)

    def _intervals(self) -> Positions:
        """The control interval in which each step lies."""
        return np.searchsorted(self.edges, self.times[:-1], "right") - 1

    def rows(self, signals: Signal) -> Array:
        """The grid's table for the compiled sweeps, with a row for each step."""
        begin = self.times[:-1]
        length = np.diff(self.times)
        interval = self._intervals()
        rows = np.zeros((len(begin), ROW.first_cubic))
        rows[:, ROW.begin] = begin
        rows[:, ROW.length] = length
        rows[:, ROW.interval] = interval
        if self.held:
            rows[:, ROW.share] = 1
        else:
            rate = 1 / (self.edges[interval + 1] - self.edges[interval])
            rows[:, ROW.share] = (begin - self.edges[interval]) * rate
            rows[:, ROW.share_rate] = rate
        if not signals.cubics.size:
            return rows
        rows[:, ROW.has_signals] = 1
        # A time just inside the row finds the row's own piece of a signal, even if rounding has moved the knot.
        inside = begin + np.minimum(length / 2, instant_of(self.times[0], self.times[-1]))
        return np.hstack([rows, signals.from_knots(inside).reshape(len(begin), -1)])

    def profile(self, nodes: Array) -> Profile:
        """The controls that one set of nodes stands for."""
        if self.held:
            return Profile(self.edges.repeat(2)[1:-1], nodes[1:].repeat(2, axis=0))
        return Profile(self.edges, nodes)

    def nodes(self, *profiles: Profile) -> Array:
        """The nodes that follow the given controls. There is one profile for all sets of nodes, or one for each."""
        return np.vstack([self._node_set(profiles[k % len(profiles)]) for k in range(self.node_sets)])

    def _node_set(self, profile: Profile) -> Array:
        if self.held:
            shares = (np.arange(_SAMPLES_PER_INTERVAL) + 0.5) / _SAMPLES_PER_INTERVAL
            samples = [profile.at(self.edges[:-1] + share * np.diff(self.edges)) for share in shares]
            means = np.mean(samples, axis=0)
            return np.vstack([means[:1], means])
        if profile.continuous:
            return profile.at(self.edges)
        ends_a_piece = np.append(np.diff(self.edges) == 0, True)
        return np.where(ends_a_piece[:, None], profile.at(self.edges, "left"), profile.at(self.edges))

    def halved(self, chosen: Mask | bool = True) -> Grid:
        """The grid with the chosen control intervals halved, and also the steps within them."""
        chosen_steps = chosen if isinstance(chosen, bool) else chosen[self._intervals()]
        times = _halved(self.times, chosen_steps)
        # Each new edge must be one of the times, to the last bit.
        middles = np.setdiff1d(_halved(self.edges, chosen), self.edges)
        after = np.searchsorted(times, middles)
        later = times[after]
        earlier = times[after - 1]
        nearest = np.where(later - middles < middles - earlier, later, earlier)
        edges = np.sort(np.append(self.edges, np.setdiff1d(nearest, self.edges)))
        return replace(self, edges=edges, times=times)

    def with_halved_steps(self) -> Grid:
        """The grid with the same nodes, and twice the steps."""
        return replace(self, times=_halved(self.times))

    def with_quartered_steps(self) -> Grid:
        return self.with_halved_steps().with_halved_steps()


def _halved(points: Array, chosen: Mask | bool = True) -> Array:
    divisible = np.diff(points) > _MIN_DIVISIBLE * instant_of(points[0], points[-1])
    middles = (points[1:] + points[:-1]) / 2
    return np.sort(np.append(points, middles[divisible & chosen]))
