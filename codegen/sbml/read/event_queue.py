"""SBML's queue of events, written as added states and ordered events of a spec.

A spec runs the first listed event whose condition has become true and still holds, with the state just before it. That
is SBML's rule for distinct constant priorities, persistent="false" and useValuesFromTriggerTime="false". Where another
setting can make a difference, an event is split in two:

- A *watcher*, listed before all of the file's events, sees the trigger become true. It saves the values from that time,
  and counts the event as waiting.
- The event itself then uses the saved values, and runs while it is waiting.

Events whose priorities are equal, or are formulas, share one turn, and draw lots for it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from epiforge.codegen.sbml.read.event_order import (
    evident_ties,
    group_into_turns,
    merge_neighbours,
    numeric_priority,
    sorted_by_priority,
)
from epiforge.codegen.sbml.read.event_record import Event, Phase, is_off, is_on
from epiforge.codegen.sbml.read.interference import Interference
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.read.trigger_instants import with_open_moments_flagged
from epiforge.codegen.sbml.terms import ONE, ZERO, choice, inverse, negative, product, total
from epiforge.codegen.spec.syntax import Expression, Name, Number, apply, difference
from epiforge.errors import warn

# For random numbers: the largest prime whose square a double holds exactly with room to add, and arbitrary large
# numbers below it.
_PRIME = Number(2**26 - 5)
_SEED_FACTOR = Number(41_475_557)
_DRAW_FACTOR = Number(27_797_401)
_SHIFT = Number(12_345_701)
_SQUARINGS = 2  # after only one, three draws in a row would still have a fixed second difference


class SpecEvents(NamedTuple):
    events: list[Event]
    seed: str | None
    """The parameter that picks the random order, if there is one."""


class _QueuedEvent(NamedTuple):
    """An event whose watcher counts it as waiting."""

    event: Event
    """The event, with a condition that holds while it waits."""
    waiting_count: Name
    is_waiting: Expression


class _RandomSource(NamedTuple):
    seed: Name
    draw_count: Name
    next_number: Name
    """A number between 0 and 1, which changes when the count of draws does."""


def as_spec_events(quantities: Quantities, continuous_states: set[str], events: list[Event]) -> SpecEvents:
    """Events that do, by the rules of a spec, what the given events do by the rules of SBML.

    The `continuous_states` are those that change between events.
    """
    events = sorted_by_priority(with_open_moments_flagged(quantities, events))
    as_written = Interference(quantities, continuous_states, events)
    merged = Interference(quantities, continuous_states, merge_neighbours(as_written))
    result = _QueueBuilder(merged).build()
    _warn_of_ties(as_written, result.seed)
    return result


def _warn_of_ties(interference: Interference, seed: str | None) -> None:
    """Warns once for each of the two ways in which a file can leave an order open: equal or missing priorities."""
    warned: set[bool] = set()
    for first, second in evident_ties(interference):
        is_random = first.priority is not None and second.priority is not None
        if is_random in warned:
            continue
        warned.add(is_random)
        place = interference.quantities.document.place(second.element)
        tie = f"{place}: the events '{first.id}' and '{second.id}' can fire together, and their order can matter"
        if is_random:
            warn(
                f"{tie}. Their priorities are equal, so the order is random, as SBML prescribes. A run shows one "
                f"outcome: give the parameter '{seed}' other whole numbers to see others."
            )
        else:
            warn(
                f"{tie}. SBML leaves that order open unless both have a priority. '{first.id}' is taken first: give "
                "them priorities to choose."
            )


class _QueueBuilder:
    def __init__(self, interference: Interference) -> None:
        self._interference = interference
        self._quantities = interference.quantities
        self._turns = group_into_turns(interference)
        self._turn_of = {index: position for position, turn in enumerate(self._turns) for index in turn}
        self._watchers: list[Event] = []
        self._random: _RandomSource | None = None

    def build(self) -> SpecEvents:
        events = []
        for turn in self._turns:
            if len(turn) > 1:
                events += self._lottery(turn)
            else:
                events.append(self._single_event(turn[0]))
        return SpecEvents([*self._watchers, *events], self._random.seed.name if self._random else None)

    def _single_event(self, index: int) -> Event:
        """An event that has a turn to itself. It gets a watcher only if an earlier event can interfere with it."""
        event = self._interference.events[index]
        if event.persistent and self._earlier_writers(index, event.when or ZERO):
            return self._enqueue(index).event
        saved = self._add_saved_values(index, can_wait_twice=False)
        if saved:
            self._add_watcher(event, _saving_assignments(event, saved))
        return replace(event, assignments=event.assignments | saved)

    def _earlier_writers(self, index: int, formula: Expression) -> list[int]:
        """The other events that can change the formula while this event waits."""
        others = sorted(self._interference.writers_of(formula) - {index})
        earlier = [other for other in others if self._turn_of[other] <= self._turn_of[index]]
        return [other for other in earlier if self._interference.can_meet(index, other)]

    def _add_saved_values(self, index: int, can_wait_twice: bool) -> dict[str, Name]:
        """Adds a state for each value from the trigger's time that can be out of date when the event happens.

        Returns each added state by the state that the event assigns.
        """
        event = self._interference.events[index]
        if not event.uses_trigger_values:
            return {}
        saved = {}
        for state, value in event.assignments.items():
            outdates_itself = can_wait_twice and index in self._interference.writers_of(value)
            if self._earlier_writers(index, value) or outdates_itself:
                description = f"The value for {state} from the time when {event.id} was triggered"
                saved[state] = self._quantities.add_state(f"{event.id}_{state}", description)
        return saved

    def _add_watcher(self, event: Event, assignments: dict[str, Expression]) -> None:
        watcher = Event(
            when=event.when,
            at_start=event.at_start,
            at=event.at,
            every=event.every,
            assignments=assignments,
            description=f"{event.id} is triggered",
            phase=Phase.BEFORE,
        )
        self._watchers.append(watcher)

    def _enqueue(self, index: int) -> _QueuedEvent:
        """Splits an event into a watcher that counts it as waiting, and an event that runs while it waits."""
        event = self._interference.events[index]
        trigger_writers = self._earlier_writers(index, event.when or ZERO)
        # To wait twice, the event's trigger must be made false and then true again. That takes two changes: by two
        # events, or by one event that another can set off again.
        changes_twice = len(trigger_writers) > 1 or any(
            self._interference.parents[writer] - {writer} for writer in trigger_writers
        )
        can_wait_twice = event.persistent and changes_twice
        saved = self._add_saved_values(index, can_wait_twice)
        count = self._quantities.add_state(f"{event.id}_waiting", f"How many times {event.id} waits to happen")

        on_trigger = _saving_assignments(event, saved)
        on_trigger[count.name] = total(count, ONE) if event.persistent else ONE
        if can_wait_twice and saved:
            on_trigger |= self._add_clash_check(event, count, saved)
        self._add_watcher(event, on_trigger)

        is_waiting = is_on(count)
        if event.when and trigger_writers and not event.persistent:
            is_waiting = apply("and", is_waiting, event.when)
        queued = replace(
            event,
            when=apply("and", is_off(self._running_flag), is_waiting),
            at_start=True,
            at=None,
            every=None,
            assignments={
                **event.assignments,
                **saved,
                count.name: difference(count, ONE),
                self._running_flag.name: ONE,
            },
        )
        return _QueuedEvent(queued, count, is_waiting)

    def _add_clash_check(self, event: Event, count: Name, saved: dict[str, Name]) -> dict[str, Expression]:
        """Makes a run fail if the event waits twice with different values, since only one set can be saved.

        Returns the assignment by which the event's watcher raises a flag. A further event then sets the flag to the
        root of a negative number, so the run stops with an error that shows the flag's name.
        """
        description = (
            f"Stops the run if {event.id} waits twice with different trigger-time values, which is not supported"
        )
        clash = self._quantities.add_state(f"{event.id}_triggered_twice_with_different_values", description)
        undefined: dict[str, Expression] = dict.fromkeys([*saved, clash.name], apply("sqrt", negative(clash)))
        self._watchers.append(Event(is_on(clash), assignments=undefined, description=description, phase=Phase.BEFORE))
        gaps = [apply("abs", difference(name, event.assignments[state])) for state, name in saved.items()]
        # The gap counts only while the event waits, so that the solver has no condition to watch between instants.
        values_differ = apply(">", choice(is_on(count), total(*gaps), ZERO), ZERO)
        return {clash.name: choice(values_differ, ONE, clash)}

    @cached_property
    def _running_flag(self) -> Name:
        """A flag that each queued event switches on, and that a watcher switches off again at once.

        An event that waits twice must see its condition become true twice. The flag makes it false in between.
        """
        flag = self._quantities.add_state("event_running", "Whether an event that waited has just happened")
        self._watchers.append(Event(is_on(flag), assignments={flag.name: ZERO}, phase=Phase.BEFORE))
        return flag

    def _lottery(self, turn: list[int]) -> list[Event]:
        """The events of a shared turn, with conditions that pick one of them at random.

        Of the waiting events, those with the highest priority hold one ticket for each time that they wait. A random
        number picks a ticket, and the first event whose running total of tickets passes that ticket wins.
        """
        entrants = [self._enqueue(index) for index in turn]
        tickets: Expression = ZERO
        running_totals = []
        for entrant in entrants:
            rivals = [other for other in entrants if other is not entrant]
            unbeaten = _not_outranked(entrant.event, rivals)
            takes_part = apply("and", entrant.is_waiting, *unbeaten) if unbeaten else entrant.is_waiting
            own_tickets = choice(takes_part, entrant.waiting_count, ZERO)
            description = f"The tickets for the next turn that {entrant.event.id} and the events before it hold"
            name = f"{entrant.event.id}_tickets"
            tickets = self._quantities.add_definition(name, description, total(tickets, own_tickets))
            running_totals.append(tickets)

        if self._random is None:
            self._random = _add_random_source(self._quantities)
        drawn_ticket = product(self._random.next_number, tickets)
        count_draw = {self._random.draw_count.name: total(self._random.draw_count, ONE)}
        events = []
        for entrant, running_total in zip(entrants, running_totals, strict=True):
            wins = apply("and", is_off(self._running_flag), apply("<", drawn_ticket, running_total))
            events.append(replace(entrant.event, when=wins, assignments=entrant.event.assignments | count_draw))
        return events


def _saving_assignments(event: Event, saved: dict[str, Name]) -> dict[str, Expression]:
    """The assignments by which a watcher puts the event's values into the states that save them."""
    return {name.name: event.assignments[state] for state, name in saved.items()}


def _not_outranked(event: Event, rivals: list[_QueuedEvent]) -> list[Expression]:
    """Conditions that together say that no waiting rival has a higher priority than the event."""
    own_priority = numeric_priority(event)
    conditions: list[Expression] = []
    for rival in rivals:
        rival_priority = numeric_priority(rival.event)
        if own_priority is None or rival_priority is None:
            lead = difference(rival.event.priority or ZERO, event.priority or ZERO)
            # The lead counts only while the rival waits, so that the solver has nothing to watch between instants.
            conditions.append(apply("<=", choice(rival.is_waiting, lead, ZERO), ZERO))
        elif rival_priority > own_priority:
            conditions.append(apply("not", rival.is_waiting))
    return conditions


def _add_random_source(quantities: Quantities) -> _RandomSource:
    """Adds a generator of random numbers that is written in a spec's own arithmetic.

    The next number is a polynomial in the seed and the count of draws, modulo a prime: a linear mix of the two, which
    is then squared and shifted repeatedly.
    """
    seed = quantities.add_constant("event_seed", "Picks the random order of events with equal priorities", ONE)
    draw_count = quantities.add_state("event_draws", "How many times the order of events has been drawn")
    whole_count = apply("floor", total(draw_count, Number(0.5)))
    whole_seed = apply("mod", apply("floor", seed), _PRIME)
    mixed = apply("mod", total(product(_SEED_FACTOR, whole_seed), product(_DRAW_FACTOR, whole_count)), _PRIME)
    for _ in range(_SQUARINGS):
        mixed = apply("mod", total(apply("^", mixed, Number(2)), _SHIFT), _PRIME)
    # Rounding in 'mod' can give -1 or the prime itself. Even those are mapped to a number strictly between 0 and 1.
    fraction = product(total(mixed, Number(2)), inverse(Number(_PRIME.value + 3)))
    next_number = quantities.add_definition("event_chance", "The next random number", fraction)
    return _RandomSource(seed, draw_count, next_number)
