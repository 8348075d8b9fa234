"""Conditions: the ways to write one, what it can be about, and where it can stand."""

import itertools
from dataclasses import dataclass

from ..description import DURATION, NUMBER, PEOPLE, Event, Formula, Trait, Unit
from .interventions import campaign

# A threshold on x, or a window of half-width `w` round `c`.
_WINDOWS = {
    "above": "{x} > {c}",
    "below": "{c} >= {x}",
    "chain": "{c} - {w} <= {x} < {c} + {w}",
    "and": "{x} > {c} - {w} and {x} < {c} + {w}",
    "or": "{x} < {c} - {w} or {x} > {c} + {w}",
    "not": "not ({x} < {c} - {w} or {x} >= {c} + {w})",
    "abs": "abs({x} - {c}) < {w}",
    "square": "({x} - {c})**2 < {w}**2",
    "product": "({x} - {c} + {w})*({c} + {w} - {x}) > 0",
    "min": "min({x} - {c} + {w}, {c} + {w} - {x}) > 0",
    "hump": "1/(1 + (({x} - {c})/{w})**2) > 0.5",
}

# A window that takes up about `share` of each period.
_CYCLES = {
    "mod": "mod(t - {c}, {period}) < {share}*{period}",
    "floor": "(t - {c})/{period} - floor((t - {c})/{period}) < {share}",
    "ceil": "ceil((t - {c})/{period}) - (t - {c})/{period} < {share}",
    "sin": "sin(2*pi*(t - {c})/{period}) > cos(pi*{share})",
    "parity": "mod(floor(2*(t - {c})/{period}), 2) == 0",
}

FORMS = (*_WINDOWS, *_CYCLES)

# The narrowest window, as a share of the widest. In time it lasts about an hour.
_NARROWEST = 0.002


@dataclass(frozen=True)
class _Subject:
    """What a window is about, where its centre lies, and its largest half-width."""

    x: str
    centre: str
    widest: float
    unit: Unit


def add_conditions(draft):
    """Adds a condition in each of the model's forms, and a cumulative of the time for which it holds."""
    model = draft.model
    subjects = _in_turn(draft, SUBJECTS)
    uses = _in_turn(draft, USES)
    for form in FORMS:
        if form not in draft.features:
            continue
        use = next(uses)
        if form in _CYCLES:
            condition = _cycle(draft, _CYCLES[form])
        else:
            condition = _window(draft, _WINDOWS[form], next(subjects)(draft))
        # An event has one condition for all groups.
        index = draft.index if draft.index in condition else ""
        if index and use is _as_trigger:
            use = _in_cumulative
        use(draft, condition, index)
        days = draft.fresh("days", model.cumulatives)
        model.cumulatives[days + index] = Formula(f"1 if {condition} else 0", DURATION)


def _in_turn(draft, options):
    """Goes round the options that the model has as features, or round all if it has none."""
    chosen = [option for feature, option in options.items() if feature in draft.features] or list(options.values())
    return itertools.cycle(draft.structure.sample(chosen, len(chosen)))


def _cycle(draft, form):
    share = draft.parameter("share", 0.005, 0.6) if "{share}" in form else ""
    return form.format(c=draft.instant("phase", 0.02, 0.3), period=draft.period(), share=share)


def _window(draft, form, subject):
    width = ""
    if "{w}" in form:
        width = draft.parameter("width", _NARROWEST * subject.widest, subject.widest, subject.unit)
    return form.format(x=subject.x, c=subject.centre, w=width)


def _on_time(draft):
    draft.model.traits.add(Trait.CLOCK)
    return _Subject("t", draft.instant("centre"), 10, DURATION)


def _on_infected(draft):
    draft.model.traits |= {Trait.NONLINEAR, Trait.THRESHOLD}
    x = draft.structure.choice([f"I{draft.index}", draft.total("I")])
    return _Subject(x, draft.parameter("level", 20, 120, PEOPLE), 15, PEOPLE)


def _on_susceptible_share(draft):
    draft.model.traits |= {Trait.NONLINEAR, Trait.THRESHOLD}
    return _Subject(f"{draft.total('S')}/{draft.total('N')}", draft.parameter("level", 0.3, 0.85), 0.1, NUMBER)


def _on_input(draft):
    table = draft.table(draft.structure.choice(["constant", "linear", "spline"]), draft.structure.random() < 0.5)
    return _Subject(table, draft.parameter("level", 0.8, 1.2), 0.2, NUMBER)


SUBJECTS = {
    "condition on time": _on_time,
    "condition on the infected": _on_infected,
    "condition on a share": _on_susceptible_share,
    "condition on an input": _on_input,
}


def _in_transmission(draft, condition, index):
    draft.transmission.append(f"({draft.parameter('factor', 0.1, 2)} if {condition} else 1)")


def _in_recovery(draft, condition, index):
    draft.recovery.append(f"({draft.parameter('factor', 0.5, 4)} if {condition} else 1)")


def _nested(draft, condition, index):
    draft.model.traits.add(Trait.CLOCK)
    inner = f"({draft.parameter('factor', 0.1, 2)} if {condition} else 1)"
    draft.transmission.append(f"({inner} if t < {draft.instant('until', 0.3, 0.9)} else 0.9)")


def _in_cumulative(draft, condition, index):
    name = draft.fresh("burden", draft.model.cumulatives)
    draft.model.cumulatives[name + index] = Formula(f"gamma*I{index} if {condition} else 0", PEOPLE)


def _as_trigger(draft, condition, index):
    draft.model.traits.add(Trait.TRIGGER)
    at_start = draft.structure.random() < 0.5
    draft.model.events.append(Event(when=condition, at_start=at_start, move=campaign(draft)))


USES = {
    "condition in transmission": _in_transmission,
    "condition in recovery": _in_recovery,
    "nested conditionals": _nested,
    "condition in a cumulative": _in_cumulative,
    "condition of an event": _as_trigger,
}
