"""Groups the sliding switches by their thresholds, and gives each group a leader.

Two switches share a threshold if their gaps are multiples of each other near the present state, as those of S > 0 and
S/N <= 0 are. That is tested on the values of the gaps, and on their slopes in two arbitrary directions.
"""

from __future__ import annotations

import numpy as np

from epiforge.runtime.compiled.arithmetic.simd_and_dual import WIDTH
from epiforge.runtime.compiled.arithmetic.vector_ops import fill
from epiforge.runtime.compiled.events.gap_slopes import count_variables, first_state_row, gap_differentiator
from epiforge.runtime.compiled.events.hidden_crossings import scattered
from epiforge.runtime.compiled.events.mixtures import (
    COLUMNS,
    GAP,
    GAP_SIZE,
    LEADER,
    LOWER,
    NO_LEADER,
    SENSE,
    SHARE,
    is_half,
    row_of,
)
from epiforge.runtime.compiled.kernel import Block, Kernel, called
from epiforge.runtime.compiled.primitives import floor, scratch, view
from epiforge.runtime.compiled.system import System

_SAME_THRESHOLD = 1e-6  # two thresholds are one if their directions and their gaps differ by less than this share
_ROUNDING = 1e-12  # of the size of a gap's terms: a smaller difference between two gaps is a rounding error

# The directions in which the gaps are differentiated. The first two measure the size of a gap's terms. Along the state
# itself the terms of a gap such as A - B cancel, so the second gives each state an arbitrary weight.
_ALONG_STATE = 0
_ALONG_SCATTERED_STATE = 1
_ARBITRARY = 2
_ALSO_ARBITRARY = 3


@called
def _sense(gap: float, slopes: Block, leading_gap: float, leading_slopes: Block) -> float:
    """1 if two gaps are positive multiples of each other near this state, -1 if negative multiples, and else 0."""
    first = leading_slopes[_ARBITRARY]
    second = leading_slopes[_ALSO_ARBITRARY]
    # The multiple that fits the slopes best, by least squares.
    ratio = (slopes[_ARBITRARY] * first + slopes[_ALSO_ARBITRARY] * second) / (first * first + second * second)
    misfit = abs(slopes[_ARBITRARY] - ratio * first) + abs(slopes[_ALSO_ARBITRARY] - ratio * second)
    parallel = misfit < _SAME_THRESHOLD * abs(ratio) * (abs(first) + abs(second))
    size = abs(slopes[_ALONG_STATE]) + abs(slopes[_ALONG_SCATTERED_STATE])
    touching = abs(gap - ratio * leading_gap) <= _SAME_THRESHOLD * abs(gap) + _ROUNDING * size
    if not (parallel and touching):
        return 0.0
    return 1.0 if ratio > 0.0 else -1.0


def leader_finder(system: System) -> Kernel:
    N = system.states
    FIRST_SWITCH = system.layouts.forcing.first_switch
    SWITCHES = system.layouts.levels.switches
    VARIABLES = count_variables(system)
    FIRST_STATE_ROW = first_state_row(system)
    SEEDS = VARIABLES * WIDTH
    SLOPES = SWITCHES * WIDTH
    MIXTURE = SWITCHES * COLUMNS
    differentiate_gaps = system.built(gap_differentiator)
    arbitrary = scattered(2 * VARIABLES)
    is_floor = np.isin(np.arange(SWITCHES), getattr(system.module, "FLOORS", ()))

    @called
    def find_leaders(t: float, x: Block, forcing: Block, const: Block, mixture: Block) -> bool:
        """Sets up the mixture of the switches whose levels in `forcing` are halves. Returns whether there are any."""
        levels = view(forcing, FIRST_SWITCH)
        halves = 0
        for k in range(SWITCHES):
            halves += is_half(levels[k])
        if halves == 0:
            return False

        seeds = scratch(x, SEEDS)
        fill(seeds, 0.0, SEEDS)
        for j in range(VARIABLES):
            seeds[j * WIDTH + _ARBITRARY] = arbitrary[j]
            seeds[j * WIDTH + _ALSO_ARBITRARY] = arbitrary[VARIABLES + j]
        for i in range(N):
            seeds[(FIRST_STATE_ROW + i) * WIDTH + _ALONG_STATE] = x[i]
            seeds[(FIRST_STATE_ROW + i) * WIDTH + _ALONG_SCATTERED_STATE] = x[i] * arbitrary[i]
        gaps = scratch(x, SWITCHES)
        slopes = scratch(x, SLOPES)
        differentiate_gaps(t, x, forcing, const, seeds, gaps, slopes)

        fill(mixture, 0.0, MIXTURE)
        for k in range(SWITCHES):
            row = row_of(mixture, k)
            row[LEADER] = NO_LEADER
            row[GAP] = gaps[k]
            row[GAP_SIZE] = abs(slopes[k * WIDTH + _ALONG_STATE]) + abs(slopes[k * WIDTH + _ALONG_SCATTERED_STATE])
        for k in range(SWITCHES):
            row = row_of(mixture, k)
            if row[LEADER] != NO_LEADER or not is_half(levels[k]):
                continue
            leading_slopes = view(slopes, k * WIDTH)
            row[SHARE] = 0.5  # the first guess
            for j in range(SWITCHES):
                other = row_of(mixture, j)
                # A floor has many thresholds, and only a level of a half says which one it is on.
                if other[LEADER] != NO_LEADER or (is_floor[j] and not is_half(levels[j])):
                    continue
                sense = 1.0 if j == k else _sense(gaps[j], view(slopes, j * WIDTH), gaps[k], leading_slopes)
                if sense:
                    other[LEADER] = k
                    other[SENSE] = sense
                    other[LOWER] = floor(levels[j]) if is_half(levels[j]) else 0.0
        return True

    return find_leaders
