"""The equations of equilibria that rest on the thresholds of conditions, where the model slides."""

from __future__ import annotations

import itertools

import numpy as np

from epiforge.runtime.steady.conditions import Surface
from epiforge.runtime.steady.equations import Rates
from epiforge.runtime.steady.filippov import Sliding, sliding_at
from epiforge.runtime.support.arrays import Array

# Any set of thresholds can hold an equilibrium, and each set takes about a second to search.
_MOST_CONDITIONS = 8
_MOST_SURFACES = 15


class SlidingRates(Rates):
    """Rates whose roots are on a surface. One is an equilibrium of the model if it `holds`."""

    def __init__(self, sliding: Sliding) -> None:
        super().__init__(sliding.runs)
        self.point = sliding
        self.sliding = sliding
        self.empty = frozenset(sliding.surface.empty)

    def __call__(self, states: Array) -> tuple[Array, Array]:
        motions = [self.sliding.motion(state) for state in self.padded(states).reshape(-1, self.point.states)]
        rates = np.array([rate[: self.size] for rate, _ in motions])
        jacobians = np.array([jacobian[: self.size, : self.size] for _, jacobian in motions])
        return rates.reshape(states.shape), jacobians.reshape(*states.shape, self.size)

    def holds(self, state: Array) -> bool:
        return sliding_at(self.sliding.conditions, self.padded(state)) is not None


def rates_at_rest(rates: Rates, state: Array) -> Rates:
    """The rates that apply at a state: those of sliding, if thresholds hold it."""
    sliding = sliding_at(rates.conditions, rates.padded(state))
    return SlidingRates(sliding) if sliding else rates


def surfaces(rates: Rates, free: Array | None) -> tuple[list[SlidingRates], bool]:
    """The rates on each set of thresholds across which they jump, and whether those are all the sets.

    Where there are too many, only the set that holds the disease-free state is given.
    """
    conditions = rates.conditions
    switches = [k for k in conditions.switches if _alters_rates(rates, k)]
    found: dict[Surface, Sliding] = {}
    if switches and len(switches) <= _MOST_CONDITIONS:
        # Whether one threshold matters can depend on the side of another, so several states are tried.
        states = [*conditions.probes, rates.padded(rates.initial)]
        for count, state in itertools.product(range(1, len(switches) + 1), states):
            for chosen in itertools.combinations(switches, count):
                surface = conditions.surface(chosen, state)
                if surface not in found and (sliding := Sliding.through(conditions, surface, state)):
                    found.setdefault(sliding.surface, sliding)
    complete = len(switches) <= _MOST_CONDITIONS and len(found) <= _MOST_SURFACES
    if not complete:
        found = {}
    if switches and free is not None and (sliding := sliding_at(conditions, rates.padded(free))):
        found[sliding.surface] = sliding
    complete = complete and not any(_alters_rates(rates, k) for k in conditions.steps)
    return [SlidingRates(sliding) for sliding in found.values()], complete


def _alters_rates(rates: Rates, switch: int) -> bool:
    """Not so a condition that only an event, a cost or a cumulative reads. The other switches are set at random."""
    point = rates.point
    t = rates.conditions.t
    first = point.system.signals
    random = np.random.default_rng(0)
    results = np.empty((2, point.states))
    for state, share_on in itertools.product(rates.conditions.probes, (None, 0, 0.5, 1)):
        forcing = point.forcing(state, t)
        if share_on is not None:
            others = first + np.array(rates.conditions.switches, dtype=np.intp)
            forcing[others] = random.uniform(size=len(others)) < share_on
        for level, out in enumerate(results):
            forcing[first + switch] = level
            point.module.rhs(t, state, forcing, point.const, out)
        if not np.array_equal(results[0, : rates.size], results[1, : rates.size], equal_nan=True):
            return True
    return False
