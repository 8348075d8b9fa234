"""Runs of a model. SciPy integrates one smooth regime at a time, and every step is searched for the regime's end."""

from dataclasses import replace

import numpy as np
from scipy.integrate import DOP853, LSODA

from ..description import PEOPLE, Trait
from ..groups import written_out
from . import Unsure, events, inputs
from .equations import Equations
from .regime import Regime

TIGHT = 1e-11
# A second run has this tolerance, and initial values that are off by as much as a good solver's error.
_LOOSE = 1e-9
_NUDGE = 3e-8
# The two runs must agree to this share of a quantity's size: a fifth of what the checks allow.
_AGREEMENT = 2e-6
# A few infected people can grow into many, so their error is relative down to this amount.
_FEWEST_INFECTED = 1e-10

# No step is longer than this share of the run, so that a smooth pulse is felt.
_LONGEST_STEP = 0.01
# A step is sampled at this many intervals. One in which a margin comes near 0 is sampled likewise, twice over.
_SAMPLES = 32
_CLOSER_LOOKS = 2
# A second difference above this share of a margin's range marks a dip that the samples do not resolve. For a parabola
# the share is below 0.01, and for a kink at most 0.125.
_UNRESOLVED = 0.25
# A switching is located to this share of the run.
_RESOLUTION = 1e-14
_MOST_SWITCHINGS = 3000
# An event ends any sliding for a moment, so rounding can make its condition false and true again this soon.
_TOO_SOON = 1e-8


def solve(model, times):
    """Every compartment, cumulative and definition at the ascending `times`, by its name with the groups written out.

    A definition is NaN where the manual leaves it open. Raises `Unsure` if the run is ill-conditioned.
    """
    model = written_out(model)
    tight = integrate(model, times)
    nudged = {
        name: replace(old, value=old.value * (1 + _NUDGE * (-1) ** k)) if old.unit == PEOPLE else old
        for k, (name, old) in enumerate(model.compartments.items())
    }
    loose = integrate(replace(model, compartments=nudged), times, _LOOSE)
    for name, values in tight.items():
        if np.any(np.abs(values - loose[name]) > _AGREEMENT * size(values)):
            raise Unsure("two tolerances disagree")
    return tight


def size(values):
    """What errors are measured against: the largest value, but at least one person or one day."""
    return np.nanmax(np.abs(values), initial=1.0)


def integrate(model, times, tolerance=TIGHT):
    """Like `solve`, for a model without groups, and without the second run."""
    run = Run(model, times, tolerance)
    return dict(zip([*run.equations.states, *model.definitions], np.transpose(run.rows), strict=True))


class Run:
    """Integrates to the last of the times. `rows` has the outputs; `regime` and `state` are those at the end."""

    def __init__(self, model, times, tolerance=TIGHT):
        self.model = model
        self.equations = Equations(model)
        self.times = list(times)
        self.tolerance = tolerance
        self.span = self.times[-1] - model.start
        self.rows = []
        self.t = model.start
        initial = [quantity.value for quantity in model.compartments.values()]
        self.state = np.array(initial + [0.0] * len(model.cumulatives), dtype=float)
        self.regime = None
        self.held = None
        self.switchings = 0
        self.triggered_at = -np.inf
        with np.errstate(all="ignore"):
            self._run()

    def _run(self):
        end = self.times[-1]
        due = events.schedule(self.equations, self.t, end)
        knots = [knot for table in self.model.inputs.values() for knot in inputs.knots(table, self.t, end)]
        stops = sorted({time for time in [*due, *knots] if self.t < time < end} | {end})
        for stop in stops:
            self._enter([inputs.piece(table, (self.t + stop) / 2) for table in self.model.inputs.values()])
            self._fire(due.get(self.t, ()))
            while self.t < stop:
                self._advance(stop)
        self._fire(due.get(end, ()))

    def _enter(self, pieces):
        """Takes up the next piece of each input."""
        if self.regime:
            self.regime = replace(self.regime, inputs=pieces).after_switching(self.t, self.state)
            return
        self.regime = Regime.at(self.equations, pieces, self.t, self.state)
        holds = self.regime.values(self.t, self.state).triggers
        self.held = [true and not event.at_start for true, event in zip(holds, self.model.events, strict=True)]

    def _fire(self, due):
        self.regime, self.state, self.held = events.fire(self.regime, self.t, self.state, due, self.held)
        while self._next_output() <= self.t:
            self._record(self.state, definite=False)

    def _advance(self, stop):
        """Integrates to `stop`, or to the end of the regime if that comes first."""
        floors = [_FEWEST_INFECTED if name in self.model.infected else 1.0 for name in self.equations.states]
        method = LSODA if Trait.STIFF in self.model.traits and stop - self.t > 1e-9 * self.span else DOP853
        solver = method(
            self.regime.slopes,
            self.t,
            self.state,
            stop,
            rtol=self.tolerance,
            atol=self.tolerance * np.array(floors),
            max_step=_LONGEST_STEP * self.span,
        )
        switching = None
        while solver.status == "running" and switching is None:
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                raise Unsure("SciPy's solver failed")
            path = solver.dense_output()
            if self.equations.is_floor:
                switching = self._first_switching(path, solver.t_old, solver.t, _CLOSER_LOOKS)
            self.t = solver.t if switching is None else switching
            while self._next_output() < self.t:
                self._record(path(self._next_output()), definite=not self.regime.sliding)
        self.state = solver.y if switching is None else path(switching)
        if switching is not None:
            self._switch(stop)

    def _switch(self, stop):
        self.switchings += 1
        if self.switchings > _MOST_SWITCHINGS:
            raise Unsure("too many switchings")
        self.regime = self.regime.after_switching(self.t, self.state)
        if self.t >= stop:
            return
        before = self.state
        self._fire(())
        if not np.array_equal(self.state, before):
            if self.t - self.triggered_at < _TOO_SOON * self.span:
                raise Unsure("an event may have been set off again by rounding")
            self.triggered_at = self.t

    def _first_switching(self, path, left, right, looks):
        """The first time after `left`, up to `right`, at which a margin is negative, or None."""
        times = np.linspace(left, right, _SAMPLES + 1)
        margins = self.regime.margins(times, path(times))
        ended = (margins[:, 1:] < 0).any(axis=0)
        # A margin could dip below 0 between two samples only where it is small beside how much it bends.
        bends = np.abs(np.diff(margins, 2)).max(axis=1, keepdims=True)
        lower_ends = np.minimum(margins[:, :-1], margins[:, 1:])
        # Or beside its lowest sample, if that lies on the flank of a narrow dip.
        unresolved = bends > _UNRESOLVED * np.ptp(margins, axis=1, keepdims=True) + TIGHT * np.abs(margins[:, :1])
        on_flank = unresolved & (lower_ends == margins.min(axis=1, keepdims=True))
        near = ((lower_ends < bends) | on_flank).any(axis=0)
        for k in np.flatnonzero(ended | (near & (looks > 0))):
            if ended[k] and times[k + 1] - times[k] < max(_RESOLUTION * self.span, 4 * np.spacing(abs(right))):
                return times[k + 1]
            found = self._first_switching(path, times[k], times[k + 1], looks - 1)
            if found is not None:
                return found
        return None

    def _next_output(self):
        return self.times[len(self.rows)] if len(self.rows) < len(self.times) else np.inf

    def _record(self, state, definite):
        """A definition is not definite while the state slides, or at the very time of a jump."""
        definitions = self.regime.values(self._next_output(), state).definitions
        self.rows.append([*state, *(value if definite else np.nan for value in definitions)])
