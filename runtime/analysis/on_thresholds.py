"""The equations of equilibria that rest on the thresholds of conditions, where the model slides."""

from __future__ import annotations

import itertools

import numpy as np

from epiforge.runtime.steady.conditions import Conditions, Surface
from epiforge.runtime.steady.equations import Rates
from epiforge.runtime.steady.filippov import Sliding, sliding_at
from epiforge.runtime.support.arrays import Array

# Any set of thresholds can hold an equilibrium, and each set takes about a second to search.
_MAX_CONDITIONS = 8
_MAX_SURFACES = 15

# One switch may matter only while others are on or off. So it is tried with the others as the state sets them (None),
# and then with each of them on at these chances.
_CHANCES_OF_OTHERS = (None, 0, 0.5, 1)


class SlidingRates(Rates):
    """The rates of sliding on a surface. All their roots lie on that surface."""

    def __init__(self, sliding: Sliding) -> None:
        super().__init__(sliding.runs)
        self.point = sliding
        self.sliding = sliding
        self.held_empty = frozenset(sliding.surface.empty)

    def __call__(self, states: Array) -> tuple[Array, Array]:
        motions = [self.sliding.motion(state) for state in self.padded(states).reshape(-1, self.point.states)]
        values = np.array([value[: self.size] for value, _ in motions])
        jacobians = np.array([jacobian[: self.size, : self.size] for _, jacobian in motions])
        return values.reshape(states.shape), jacobians.reshape(*states.shape, self.size)

    def is_equilibrium(self, root: Array) -> bool:
        return sliding_at(self.sliding.conditions, self.padded(root)) is not None


def rates_at_rest(rates: Rates, state: Array) -> Rates:
    """The rates that apply at a state: those of sliding if thresholds hold it, and else the rates that were given."""
    sliding = sliding_at(rates.conditions, rates.padded(state))
    return SlidingRates(sliding) if sliding else rates


def rates_on_surfaces(rates: Rates, free_state: Array | None) -> tuple[list[SlidingRates], bool]:
    """The rates on each set of thresholds across which they jump, and whether those are all the sets.

    Where there are too many, only the set that holds the disease-free state, `free_state`, is given.
    """
    conditions = rates.conditions
    switches = [k for k in conditions.switches if _alters_rates(rates, k)]
    found = _every_surface(conditions, switches, rates.padded(rates.initial))
    is_complete = found is not None and not any(_alters_rates(rates, k) for k in conditions.floors)
    surfaces = found or {}
    if switches and free_state is not None:
        sliding = sliding_at(conditions, rates.padded(free_state))
        if sliding:
            surfaces[sliding.surface] = sliding
    return [SlidingRates(sliding) for sliding in surfaces.values()], is_complete


def _every_surface(conditions: Conditions, switches: list[int], initial: Array) -> dict[Surface, Sliding] | None:
    """Sliding on each set of these switches' thresholds that can hold a state. None if there are too many."""
    if len(switches) > _MAX_CONDITIONS:
        return None
    found: dict[Surface, Sliding] = {}
    for count in range(1, len(switches) + 1):
        # Whether one threshold matters can depend on the side of another, so several states are tried.
        for state in (*conditions.probes, initial):
            for chosen in itertools.combinations(switches, count):
                surface = conditions.surface(chosen, state)
                sliding = None if surface in found else Sliding.through(conditions, surface, state)
                if sliding:
                    found.setdefault(sliding.surface, sliding)
    return found if len(found) <= _MAX_SURFACES else None


def _alters_rates(rates: Rates, switch: int) -> bool:
    """Whether the rates of the compartments read a switch. Some are read only by an event, a cost or a cumulative."""
    point = rates.point
    conditions = rates.conditions
    first_switch = point.system.layouts.forcing.first_switch
    others = first_switch + np.array(conditions.switches, dtype=np.intp)
    random = np.random.default_rng(0)

    def rates_at_level(level: int, state: Array, forcing: Array) -> Array:
        forcing[first_switch + switch] = level
        out = np.empty(point.states)
        point.module.rhs(conditions.t, state, forcing, point.const, out)
        return out[: rates.size]

    for state, chance in itertools.product(conditions.probes, _CHANCES_OF_OTHERS):
        forcing = point.forcing(state, conditions.t)
        if chance is not None:
            forcing[others] = random.uniform(size=len(others)) < chance
        if not np.array_equal(rates_at_level(0, state, forcing), rates_at_level(1, state, forcing), equal_nan=True):
            return True
    return False
