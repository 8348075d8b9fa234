"""When timed events are due, and what events do to the state."""

import math
from collections import defaultdict

from . import Unsure
from .regime import Regime

_LONGEST_CASCADE = 50


def schedule(equations, start, end):
    """Maps each time to the numbers of the events that are due then."""
    due = defaultdict(set)
    for number, event in enumerate(equations.model.events):
        for text in event.at:
            first = equations.number(text)
            every = equations.number(event.every) if event.every else 0.0
            repeats = math.floor((end - first) / every) if every else 0
            for k in range(repeats + 1):
                if start <= first + k * every <= end:
                    due[first + k * every].add(number)
    return dict(due)


def fire(regime, t, state, due, held):
    """Lets all events of one instant happen, in the order listed. `held` says which conditions were true before.

    Returns the regime and the state after them, and which conditions are true then.
    """
    equations = regime.equations
    events = equations.model.events
    waiting = set(due)
    for _ in range(_LONGEST_CASCADE):
        holds = regime.values(t, state).triggers
        waiting |= {number for number in range(len(events)) if holds[number] and not held[number]}
        held = holds
        if not waiting:
            return regime, state, held
        if any(events[number].when and not holds[number] for number in waiting):
            raise Unsure("an event's condition is true for no time at all")
        number = min(waiting)
        waiting.remove(number)
        state = _apply(equations, events[number], state)
        regime = Regime.at(equations, regime.inputs, t, state)
    raise Unsure("events set each other off without end")


def _apply(equations, event, before):
    after = before.copy()
    for name, text in event.set.items():
        after[equations.states.index(name)] = equations.number(text, before)
    for flow in event.move:
        amount = equations.number(flow.rate, before)
        after[equations.states.index(flow.source)] -= amount
        after[equations.states.index(flow.target)] += amount
    return after
