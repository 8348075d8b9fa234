"""Random systems of SBML events, and two plain interpreters: of the SBML rules, and of the rules of a spec.

Nothing changes between events, and triggers compare time only with the whole numbers in TIMES. Formulas are text that
Python and libSBML read alike, once 'and' and 'or' are spelled out.
"""

import functools
import math
from collections import Counter
from dataclasses import dataclass

from sbml_files import File

TIMES = (0, 1, 2)
JUST_AFTER = 1e-6
MOST_EXECUTIONS = 12
VARIABLES = ("a", "b", "c")


class EndlessError(Exception):
    """The events may never stop setting each other off."""


@dataclass(frozen=True)
class Event:
    trigger: str
    sets: tuple
    initial: bool
    early: bool
    persistent: bool
    priority: str | None


def random_system(random, suffix=""):
    """The initial values and the events."""
    names = [name + suffix for name in VARIABLES]

    def comparison():
        if random.random() < 0.4:
            return f"time {random.choice(['>=', '>=', '>', '<', '<='])} {random.choice([0, 1, 1, 1, 2])}"
        relation = random.choice([">", ">", "<", ">=", "==", "!="])
        return f"{random.choice(names[:2])} {relation} {random.choice([0, 1, 1, random.choice(names)])}"

    def trigger():
        # Most systems need several events at one instant to be of interest.
        joined = f"({comparison()}) {random.choice(['&&', '&&', '||'])} ({comparison()})"
        return random.choice(["time >= 1", "time >= 1", f"{names[0]} > 0", comparison(), comparison(), joined])

    def value(name):
        other = random.choice(names)
        return random.choice(
            ["0", "0", "1", "3", other, f"{name} + 1", f"{name} + {other}", f"2*{name}", f"1 - {name}"]
        )

    def flag(chance):
        return random.random() < chance

    priorities = random.choice([[None], ["1", "2"], list("123456"), ["1", "2", *names], [None, "-1", "1"]])
    events = []
    for _ in range(random.randint(3, 6)):
        sets = tuple((name, value(name)) for name in random.sample(names, random.choice([1, 1, 2])))
        events.append(Event(trigger(), sets, flag(0.7), flag(0.5), flag(0.5), random.choice(priorities)))
    return {name: random.choice([0, 0, 1, 2]) for name in names}, events


def as_file(initial, events, file=None):
    file = (file or File()).parameters(False, **initial)
    for event in events:
        file.event(event.trigger, dict(event.sets), event.initial, event.early, event.persistent, None, event.priority)
    return file


@functools.cache
def _code(formula):
    return compile(str(formula).replace("&&", "and").replace("||", "or").replace("^", "**"), "formula", "eval")


def _value(formula, known):
    return eval(_code(formula), {"mod": lambda a, b: a % b, "floor": math.floor, "sqrt": _root}, known)


def _root(x):
    return math.sqrt(x) if x >= 0 else math.nan


def outcomes(initial, events):
    """By the SBML rules: the chance of each history, and whether an event waited twice with different values.

    A history is the state after each of TIMES. Where the rules leave the order open, every order has some chance.
    """
    found = Counter()
    moments = [time + lag for time in TIMES for lag in (0, JUST_AFTER)]
    clashes = []

    def visit(step, state, held, queue, history, chance, depth):
        known = state | {"time": moments[step]}
        holds = [bool(_value(event.trigger, known)) for event in events]
        queue = [(k, saved) for k, saved in queue if holds[k] or events[k].persistent]
        for k, event in enumerate(events):
            if holds[k] and not held[k]:
                saved = _assigned(event, known) if event.early else None
                clashes.extend(k for other, values in queue if other == k and values != saved)
                queue.append((k, saved))
        if not queue:
            history = (*history, tuple(state.values())) if step % 2 else history
            if step + 1 == len(moments):
                found[history] += chance
            else:
                visit(step + 1, state, holds, [], history, chance, 0)
            return
        if depth > MOST_EXECUTIONS or len(queue) > 6 or chance < 1e-4:
            raise EndlessError
        ranks = [events[k].priority and _value(events[k].priority, known) for k, _ in queue]
        highest = max((rank for rank in ranks if rank is not None), default=None)
        places = [place for place, rank in enumerate(ranks) if rank in (None, highest)]
        for place in places:
            k, saved = queue[place]
            after = state | (saved or _assigned(events[k], known))
            visit(step, after, holds, queue[:place] + queue[place + 1 :], history, chance / len(places), depth + 1)

    visit(0, dict(initial), [event.initial for event in events], [], (), 1.0, 0)
    return found, bool(clashes)


def _assigned(event, known):
    return {name: _value(formula, known) for name, formula in event.sets}


def spec_history(mapping, names, seed=1):
    """The state after each of TIMES, by the rules in docs/spec.md. None if an event leaves a value undefined."""

    def entry(item, key):
        return item[key] if isinstance(item, dict) else item

    state = {name: _value(entry(item, "initial"), {}) for name, item in mapping["compartments"].items()}
    events = mapping["events"]
    seen = [not event.get("at_start", True) for event in events]
    history = []
    for time in TIMES:
        while True:
            known = state | {"t": time + JUST_AFTER, "event_seed": seed}
            for name, item in mapping.get("definitions", {}).items():
                known[name] = _value(entry(item, "value"), known)
            holds = [_value(event.get("when") or f"t >= {event['at']}", known) for event in events]
            seen = [before and now for before, now in zip(seen, holds, strict=True)]
            due = next((k for k in range(len(events)) if holds[k] and not seen[k]), None)
            if due is None:
                break
            seen[due] = True
            state |= {name: _value(formula, known) for name, formula in events[due]["set"].items()}
            if any(map(math.isnan, state.values())):
                return None
        history.append(tuple(state[name] for name in names))
    return tuple(history)
