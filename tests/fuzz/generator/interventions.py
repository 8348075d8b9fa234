"""What acts on the epidemic: vaccination, inputs, seasons, kinks and events."""

import itertools
from functools import partial

from ..description import DURATION, NUMBER, PEOPLE, PEOPLE_PER_TIME, RATE, Event, Flow, Formula, Quantity, Trait

# Ways to write that the groups before this one have nobody left, and that this one has.
_PRIORITY_FORMS = (
    lambda rate, before, own: f"{rate} if {' and '.join([*(f'{S} <= 0' for S in before), f'{own} > 0'])} else 0",
    lambda rate, before, own: f"{rate} if {' and '.join([f'0 < {own}', *(f'not {S} > 0' for S in before)])} else 0",
    lambda rate, before, own: "".join(f"0 if {S} > 0 else " for S in before) + f"({rate} if {own} > 0 else 0)",
)


def campaign(draft):
    """The moves of an event that vaccinates a share of the susceptible."""
    draft.vaccinated()
    index = draft.index
    return (Flow(f"S{index}", f"V{index}", f"{draft.parameter('coverage', 0.03, 0.3)}*S{index}"),)


def _vaccination(draft):
    draft.vaccinated()
    draft.transfer("S", "V", draft.parameter("nu", 0.003, 0.03, RATE))


def _daily_doses(draft, by_priority):
    """A fixed number of doses a day while anyone is left. With ages and patches, in the first patch only."""
    model = draft.model
    draft.vaccinated()
    model.traits |= {Trait.NONLINEAR, Trait.THRESHOLD}
    doses = draft.parameter("doses", 10, 60, PEOPLE_PER_TIME)
    form = draft.structure.choice(_PRIORITY_FORMS)
    strata = list(model.strata.values())
    groups = itertools.product(*strata[:1], *(labels[:1] for labels in strata[1:]))
    before = []
    rates = []
    for labels in groups:
        index = f"[{', '.join(labels)}]" if labels else ""
        rates.append(form(doses, before, f"S{index}"))
        model.flows.append(Flow(f"S{index}", f"V{index}", rates[-1]))
        if by_priority:
            before.append(f"S{index}")
    given = " + ".join(f"({rate})" for rate in rates)
    model.cumulatives[draft.fresh("given", model.cumulatives)] = Formula(given, PEOPLE)


def _stockpile(draft):
    """Doses are given while there are both doses and people left. Deliveries come more slowly than doses are given."""
    model = draft.model
    draft.vaccinated()
    model.traits |= {Trait.NONLINEAR, Trait.THRESHOLD, Trait.OPEN}
    model.compartments["stock"] = Quantity(round(draft.draw(50, 400)), PEOPLE)
    first = f"[{', '.join(labels[0] for labels in model.strata.values())}]" if model.strata else ""
    rate = f"{draft.parameter('doses', 10, 60, PEOPLE_PER_TIME)} if stock > 0 and S{first} > 0 else 0"
    model.flows += [Flow(f"S{first}", f"V{first}", rate), Flow("stock", "", rate)]
    if draft.structure.random() < 0.5:
        model.flows.append(Flow("", "stock", draft.parameter("deliveries", 0.5, 3, PEOPLE_PER_TIME)))


def _ceiling(draft):
    """Measures above a threshold that are strong enough to hold the infected there, in each group or in all."""
    draft.model.traits |= {Trait.NONLINEAR, Trait.THRESHOLD}
    infected = draft.structure.choice([f"I{draft.index}", draft.total("I")])
    ceiling = draft.parameter("ceiling", 15, 70, PEOPLE)
    draft.transmission.append(f"({draft.parameter('factor', 0.03, 0.3)} if {infected} > {ceiling} else 1)")


def _input(draft, interpolate, repeats):
    draft.transmission.append(draft.table(interpolate, repeats))


def _seasons(draft):
    wave = f"cos(2*pi*(t - {draft.instant('winter')})/{draft.period()})"
    draft.transmission.append(f"(1 + {draft.parameter('swing', 0.1, 0.9)}*{wave})")


def _smooth_pulse(draft):
    """A gathering so short that a solver's step could hold all of it."""
    draft.model.traits.add(Trait.CLOCK)
    bell = f"exp(-((t - {draft.instant('feast')})/{draft.parameter('length', 0.15, 2, DURATION)})**2)"
    draft.transmission.append(f"(1 + {draft.parameter('crowding', 1, 6)}*{bell})")


def _kink(draft, form):
    draft.model.traits.add(Trait.NONLINEAR)
    draft.recovery.append(form.format(x=f"I{draft.index}", beds=draft.parameter("beds", 15, 120, PEOPLE)))


def _timed_event(draft):
    times = tuple(draft.instant("day") for _ in range(draft.structure.randint(1, 2)))
    if len({draft.model.parameters[name].value for name in times}) < len(times):
        # The manual does not say whether a time that is listed twice counts twice.
        draft.model.parameters[times[0]] = Quantity(draft.model.start, draft.model.parameters[times[0]].unit)
    draft.model.events.append(Event(at=times, move=campaign(draft)))


def _repeating_event(draft):
    """Pulses of vaccination, or of testing that cures a share of the infected."""
    index = draft.index
    if draft.structure.random() < 0.5:
        move = campaign(draft)
    else:
        move = (Flow(f"I{index}", f"S{index}", f"{draft.parameter('found', 0.1, 0.6)}*I{index}"),)
    draft.model.events.append(Event(at=(draft.instant("first", 0, 0.2),), every=draft.period(), move=move))


def _simultaneous_events(draft):
    """Two events whose order matters, the second with amounts that must both come from the state before it."""
    index = draft.index
    day = (draft.instant("day"),)
    first = Event(at=day, move=campaign(draft))
    back = Flow(f"V{index}", f"S{index}", f"{draft.parameter('lost', 0.2, 0.8)}*V{index}")
    seeding = Flow(f"S{index}", f"I{index}", f"{draft.parameter('exposed', 0.01, 0.05)}*S{index}")
    draft.model.events += [first, Event(at=day, move=(back, seeding))]


def _importation(draft):
    draft.model.traits |= {Trait.OPEN, Trait.NONLINEAR}
    infected = f"I{draft.index}"
    arrivals = draft.parameter("arrivals", 2, 30, PEOPLE)
    draft.model.events.append(Event(at=(draft.instant("day"),), set={infected: f"{infected} + {arrivals}"}))


def _lockdown(draft):
    """A switch that one threshold turns on and a lower one turns off. Turning it on can set off a campaign."""
    model = draft.model
    model.traits |= {Trait.TRIGGER, Trait.NONLINEAR, Trait.THRESHOLD}
    model.compartments["closed"] = Quantity(0, NUMBER)
    model.events += [
        Event(when=f"I > {draft.parameter('alarm', 40, 120, PEOPLE)}", set={"closed": "1"}),
        Event(when=f"I < {draft.parameter('relief', 10, 30, PEOPLE)}", at_start=False, set={"closed": "0"}),
    ]
    if draft.structure.random() < 0.5:
        model.events.append(Event(when="closed > 0.5", move=campaign(draft)))
    form = draft.structure.choice(["(1 - {effect}*closed)", "(1 - {effect} if closed == 1 else 1)"])
    draft.transmission.append(form.format(effect=draft.parameter("effect", 0.5, 0.95)))


INTERVENTIONS = {
    "vaccination": _vaccination,
    "daily doses": partial(_daily_doses, by_priority=False),
    "doses by priority": partial(_daily_doses, by_priority=True),
    "stockpile": _stockpile,
    "ceiling": _ceiling,
    "constant input": partial(_input, interpolate="constant", repeats=False),
    "linear input": partial(_input, interpolate="linear", repeats=False),
    "spline input": partial(_input, interpolate="spline", repeats=False),
    "repeating constant input": partial(_input, interpolate="constant", repeats=True),
    "repeating linear input": partial(_input, interpolate="linear", repeats=True),
    "repeating spline input": partial(_input, interpolate="spline", repeats=True),
    "seasons": _seasons,
    "smooth pulse": _smooth_pulse,
    "kink by min": partial(_kink, form="min(2, 1 + {x}/{beds})"),
    "kink by max": partial(_kink, form="({beds}/max({x}, {beds}))"),
    # Timed events come before those with a condition: only then does the manual settle their order at one instant.
    "timed event": _timed_event,
    "repeating event": _repeating_event,
    "simultaneous events": _simultaneous_events,
    "importation": _importation,
    "lockdown": _lockdown,
}
