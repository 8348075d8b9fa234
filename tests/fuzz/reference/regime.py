"""The smooth equations that hold between two switchings, with sliding in the sense of Filippov.

A switch slides when the equations on both of its sides push its argument back to the threshold. The state then follows
the mixture of the two sides that keeps the argument still. With several such switches each has a weight, the share of
time spent on its upper side, and a combination of sides counts with the product of their shares. So when a priority
group needs a third of the doses to stay empty, two thirds are left for the next group.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from . import Unsure
from .equations import Equations

# The derivative of f is the imaginary part of f(x + ih)/h. Nothing is subtracted, so h can be tiny.
COMPLEX_STEP = 1e-30
# Each sliding switch doubles the work.
_MOST_SLIDING = 4
_MOST_PASSES = 50
_WEIGHT_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Regime:
    """The level of a sliding switch is that of its lower side. States may have a second axis, for several times."""

    equations: Equations
    inputs: list
    levels: tuple
    sliding: tuple = ()

    @classmethod
    def at(cls, equations, inputs, t, state):
        return cls(equations, inputs, (None,) * len(equations.is_floor)).with_levels_at(t, state)

    def with_levels_at(self, t, state):
        levels = [level if k in self.sliding else None for k, level in enumerate(self.levels)]
        self.equations.evaluate(t, state, self.inputs, levels)
        return replace(self, levels=tuple(levels))

    def values(self, t, state):
        return self.equations.evaluate(t, state, self.inputs, self.levels)

    def slopes(self, t, state):
        if not self.sliding:
            return self.values(t, state.tolist()).slopes
        slopes, drifts = self._sides(t, state)
        weights = self._weights(drifts)
        return sum(_share(side, weights) * slope for side, slope in slopes.items())

    def margins(self, t, state):
        """A row for each switch, which turns negative when this regime stops being the right one."""
        margins = []
        arguments = self.values(t, state).arguments
        for argument, level, is_floor in zip(arguments, self.levels, self.equations.is_floor, strict=True):
            if is_floor:
                margins.append(np.minimum(argument - level, level + 1 - argument))
            else:
                margins.append(argument if level else -argument)
        for k, (lower, upper) in self._pushes(t, state).items():
            margins[k] = np.minimum(lower, -upper)
        return _rows(margins, t)

    def after_switching(self, t, state):
        """The regime that follows this one, at a time just after one of its margins has turned negative."""
        ended = np.flatnonzero(self.margins(t, state) < 0)
        regime = replace(self, sliding=tuple(k for k in self.sliding if k not in ended)).with_levels_at(t, state)
        arguments = self.values(t, state).arguments
        for k in ended:
            # An argument that has jumped, as when an input does, is not on its threshold and cannot slide there.
            threshold = round(arguments[k]) if self.equations.is_floor[k] else 0
            if k not in self.sliding and abs(arguments[k] - threshold) < 1e-6:
                regime = regime._sliding_if_held(k, min(self.levels[k], regime.levels[k]), t, state)
        return regime

    def sides(self):
        """The smooth regime for each combination of sides of the sliding switches."""
        regimes = {}
        for side in itertools.product((0, 1), repeat=len(self.sliding)):
            levels = list(self.levels)
            for k, upper in zip(self.sliding, side, strict=True):
                levels[k] += upper
            regimes[side] = Regime(self.equations, self.inputs, levels)
        return regimes

    def _sliding_if_held(self, k, lower_level, t, state):
        levels = (*self.levels[:k], lower_level, *self.levels[k + 1 :])
        trial = replace(self, levels=levels, sliding=(*self.sliding, k))
        lower, upper = trial._pushes(t, state)[k]
        if not lower > 0 > upper:
            return self
        if len(trial.sliding) > _MOST_SLIDING:
            raise Unsure("too many switches slide at once")
        return trial

    def _sides(self, t, state):
        """By combination of sides: the state's slopes, and the slope of each sliding switch's argument."""
        slopes = {}
        drifts = {}
        for side, regime in self.sides().items():
            slopes[side] = _rows(regime.values(t, state).slopes, t)
            ahead = regime.values(t + 1j * COMPLEX_STEP, state + 1j * COMPLEX_STEP * slopes[side]).arguments
            drifts[side] = [np.imag(ahead[k]) / COMPLEX_STEP for k in self.sliding]
        return slopes, drifts

    def _pushes(self, t, state):
        """By sliding switch: the slope of its argument on its lower side, and on its upper side."""
        if not self.sliding:
            return {}
        _, drifts = self._sides(t, state)
        weights = self._weights(drifts)
        return {k: _push(drifts, weights, position) for position, k in enumerate(self.sliding)}

    def _weights(self, drifts):
        """Gauss and Seidel's iteration: each weight in turn is set to keep its own argument still."""
        weights = [0.5] * len(self.sliding)
        for _ in range(_MOST_PASSES):
            change = 0.0
            for position, old in enumerate(weights):
                lower, upper = _push(drifts, weights, position)
                # Where the side makes no difference, any weight will do, and the division must not be by 0.
                weights[position] = lower / (lower - upper + (lower == upper))
                change = max(change, np.max(abs(weights[position] - old) / (1 + abs(old))))
            if change < _WEIGHT_TOLERANCE or len(weights) == 1:
                return weights
        raise Unsure("the weights of sliding switches do not settle")


def _share(side, weights):
    return math.prod(weight if upper else 1 - weight for upper, weight in zip(side, weights, strict=True))


def _push(drifts, weights, position):
    pushes = []
    for forced in (0, 1):
        held = [*weights[:position], forced, *weights[position + 1 :]]
        pushes.append(sum(_share(side, held) * drift[position] for side, drift in drifts.items()))
    return pushes


def _rows(items, t):
    """An array with a row for each item, though some of them do not vary in time."""
    rows = np.empty((len(items), *np.shape(t)))
    for k, item in enumerate(items):
        rows[k] = item
    return rows
