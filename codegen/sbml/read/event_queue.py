"""SBML's queue of events, written as hidden states and ordered events of a spec.

A spec runs the first listed event whose condition has become true and still holds, with the state just before it. That
is SBML's rule for distinct constant priorities, persistent="false" and useValuesFromTriggerTime="false". Where another
setting can make a difference, an event is split in two:

- A watcher, listed before all of the file's events, sees the trigger become true. It saves the values from that time,
  and counts the event as waiting.
- The event itself then uses the saved values, and runs while it is waiting.

Events whose priorities are equal, or are formulas, share one turn, and draw lots for it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from epiforge.codegen.sbml.read.event_order import by_priority, evident_ties, merged, rank, turns
from epiforge.codegen.sbml.read.event_record import Jump, Phase, is_off, is_on
from epiforge.codegen.sbml.read.interference import Interference
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.read.trigger_instants import OpenMoments
from epiforge.codegen.sbml.terms import ONE, ZERO, choice, inverse, negative, product, total
from epiforge.codegen.spec.syntax import Expression, Name, Number, apply, difference
from epiforge.errors import warn

# The largest prime whose square a double holds exactly with room to add, and arbitrary large numbers below it.
_PRIME = Number(2**26 - 5)
_SEED_FACTOR = Number(41_475_557)
_DRAW_FACTOR = Number(27_797_401)
_SHIFT = Number(12_345_701)
_SQUARINGS = 2  # after one, three draws in a row still have a fixed second difference


@dataclass(frozen=True)
class Arranged:
    jumps: list[Jump]
    seed: str | None
    """The parameter that picks the random order, if there is one."""


def arranged(quantities: Quantities, moving: set[str], jumps: list[Jump]) -> Arranged:
    """Events that do, by the rules of a spec, what these do by the rules of SBML."""
    jumps = OpenMoments(quantities, jumps).followed()
    as_written = Interference(quantities, moving, by_priority(jumps))
    queue = _Queue(Interference(quantities, moving, merged(as_written)))
    result = Arranged(queue.jumps(), queue.seed)
    _report_ties(as_written, result.seed)
    return result


def _report_ties(interference: Interference, seed: str | None) -> None:
    """One warning for each of the two ways in which the file can leave an order open."""
    told = set()
    for first, second in evident_ties(interference):
        at_random = first.priority is not None and second.priority is not None
        if at_random in told:
            continue
        told.add(at_random)
        place = interference.quantities.document.place(second.element)
        pair = f"{place}: the events '{first.id}' and '{second.id}' can fire together, and their order can matter"
        if at_random:
            warn(
                f"{pair}. Their priorities are equal, so the order is random, as SBML prescribes. A run shows one "
                f"outcome: give the parameter '{seed}' other whole numbers to see others."
            )
        else:
            warn(
                f"{pair}. SBML leaves that order open unless both have a priority. '{first.id}' is taken first: give "
                "them priorities to choose."
            )


class _Queue:
    def __init__(self, interference: Interference) -> None:
        self.interference = interference
        self.quantities = interference.quantities
        self.turns = turns(interference)
        self.turn_of = {event: position for position, members in enumerate(self.turns) for event in members}
        self.watchers: list[Jump] = []
        self.seed: str | None = None

    def jumps(self) -> list[Jump]:
        events = [jump for members in self.turns for jump in self._turn(members)]
        return [*self.watchers, *events]

    def _turn(self, members: list[int]) -> list[Jump]:
        if len(members) > 1:
            return self._lottery(members)
        event = members[0]
        jump = self.interference.jumps[event]
        if jump.persistent and self._overtaking(event, jump.when or ZERO):
            return [self._queued(event)[0]]
        saved = self._saved(event, repeats=False)
        if saved:
            self._watch(jump, {name.name: jump.sets[state] for state, name in saved.items()})
        return [replace(jump, sets=jump.sets | saved)]

    def _overtaking(self, event: int, formula: Expression) -> list[int]:
        """The other events that can change the formula while this one waits."""
        others = sorted(self.interference.changers(formula) - {event})
        earlier = [other for other in others if self.turn_of[other] <= self.turn_of[event]]
        return [other for other in earlier if self.interference.meet(event, other)]

    def _saved(self, event: int, repeats: bool) -> dict[str, Name]:
        """A hidden state for each value from the trigger's time that can be out of date when the event happens."""
        jump = self.interference.jumps[event]
        saved = {}
        for state, value in jump.sets.items() if jump.trigger_values else ():
            if self._overtaking(event, value) or (repeats and event in self.interference.changers(value)):
                about = f"The value for {state} from the time when {jump.id} was triggered"
                saved[state] = self.quantities.hidden_state(f"{jump.id}_{state}", about)
        return saved

    def _watch(self, jump: Jump, sets: dict[str, Expression]) -> None:
        about = f"{jump.id} is triggered"
        self.watchers.append(Jump(jump.when, jump.at_start, jump.at, jump.every, sets, about, phase=Phase.BEFORE))

    def _queued(self, event: int) -> tuple[Jump, Name, Expression]:
        """The event as one that runs while it is waiting; the number of times that it waits; and whether it does."""
        jump = self.interference.jumps[event]
        upsetting = self._overtaking(event, jump.when or ZERO)
        # To wait twice, its trigger must be made false and then true again, which takes two changes.
        twice = len(upsetting) > 1 or any(self.interference.parents[other] - {other} for other in upsetting)
        repeats = jump.persistent and twice
        saved = self._saved(event, repeats)
        count = self.quantities.hidden_state(f"{jump.id}_waiting", f"How many times {jump.id} waits to happen")
        noted = {name.name: jump.sets[state] for state, name in saved.items()}
        noted[count.name] = total(count, ONE) if jump.persistent else ONE
        if repeats and saved:
            noted |= self._guard(jump, count, saved)
        self._watch(jump, noted)

        waits = is_on(count)
        if jump.when and upsetting and not jump.persistent:
            waits = apply("and", waits, jump.when)
        sets = {**jump.sets, **saved, count.name: difference(count, ONE), self._busy.name: ONE}
        when = apply("and", is_off(self._busy), waits)
        return replace(jump, when=when, at_start=True, at=None, every=None, sets=sets), count, waits

    def _guard(self, jump: Jump, count: Name, saved: dict[str, Name]) -> dict[str, Expression]:
        """One set of values can be saved. If a second, different one must wait too, the run fails under this name."""
        about = f"Stops the run if {jump.id} waits twice with different trigger-time values, which is not supported"
        clash = self.quantities.hidden_state(f"{jump.id}_triggered_twice_with_different_values", about)
        undefined: dict[str, Expression] = dict.fromkeys([*saved, clash.name], apply("sqrt", negative(clash)))
        self.watchers.append(Jump(is_on(clash), sets=undefined, description=about, phase=Phase.BEFORE))
        gaps = [apply("abs", difference(name, jump.sets[state])) for state, name in saved.items()]
        # The gap counts only while the event waits, so that the solver has no condition to watch between instants.
        differs = apply(">", choice(is_on(count), total(*gaps), ZERO), ZERO)
        return {clash.name: choice(differs, ONE, clash)}

    @cached_property
    def _busy(self) -> Name:
        """An event that waits twice must see its condition become true twice. This makes it false in between."""
        busy = self.quantities.hidden_state("event_running", "Whether an event that waited has just happened")
        self.watchers.append(Jump(is_on(busy), sets={busy.name: ZERO}, phase=Phase.BEFORE))
        return busy

    def _lottery(self, members: list[int]) -> list[Jump]:
        """Of the waiting events with the highest priority, each has an equal chance for each time that it waits."""
        queued = [self._queued(event) for event in members]
        tickets: Expression = ZERO
        shares = []
        for jump, count, waits in queued:
            rivals = [(other, other_waits) for other, _, other_waits in queued if other is not jump]
            unbeaten = _not_outranked(jump, rivals)
            leads = apply("and", waits, *unbeaten) if unbeaten else waits
            about = f"The tickets for the next turn that {jump.id} and the events before it hold"
            tickets = self.quantities.hidden_definition(
                f"{jump.id}_tickets", about, total(tickets, choice(leads, count, ZERO))
            )
            shares.append(tickets)
        draws, chance = self._chance
        jumps = []
        for (jump, _, _), share in zip(queued, shares, strict=True):
            # The first event whose share reaches past the draw wins, so it holds a ticket itself.
            wins = apply("and", is_off(self._busy), apply("<", product(chance, tickets), share))
            jumps.append(replace(jump, when=wins, sets=jump.sets | {draws.name: total(draws, ONE)}))
        return jumps

    @cached_property
    def _chance(self) -> tuple[Name, Name]:
        """The number of draws so far, and the next draw from (0, 1): a polynomial of that number, modulo a prime."""
        quantities = self.quantities
        seed = quantities.hidden_constant("event_seed", "Picks the random order of events with equal priorities", ONE)
        self.seed = seed.name
        draws = quantities.hidden_state("event_draws", "How many times the order of events has been drawn")
        whole_draws = apply("floor", total(draws, Number(0.5)))
        whole_seed = apply("mod", apply("floor", seed), _PRIME)
        mixed = apply("mod", total(product(_SEED_FACTOR, whole_seed), product(_DRAW_FACTOR, whole_draws)), _PRIME)
        for _ in range(_SQUARINGS):
            mixed = apply("mod", total(apply("^", mixed, Number(2)), _SHIFT), _PRIME)
        # Rounding in 'mod' can give -1 or the prime itself.
        chance = product(total(mixed, Number(2)), inverse(Number(_PRIME.value + 3)))
        return draws, quantities.hidden_definition("event_chance", "The next random number", chance)


def _not_outranked(jump: Jump, rivals: list[tuple[Jump, Expression]]) -> list[Expression]:
    """Conditions that say that no waiting rival has a higher priority."""
    conditions: list[Expression] = []
    for rival, waits in rivals:
        own_rank = rank(jump)
        rival_rank = rank(rival)
        if own_rank is None or rival_rank is None:
            # The lead counts only while the rival waits, so that the solver has nothing to watch between instants.
            lead = choice(waits, difference(rival.priority or ZERO, jump.priority or ZERO), ZERO)
            conditions.append(apply("<=", lead, ZERO))
        elif rival_rank > own_rank:
            conditions.append(apply("not", waits))
    return conditions
