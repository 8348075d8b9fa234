"""Which events can wait for their turn at one instant, and which of them can change what another does.

Every answer errs on the safe side: events are taken to meet, and to interfere, unless the formulas rule that out for
all values of the parameters. Events are named by their positions in the list.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

from epiforge.codegen.sbml.read.event_record import Jump, conjuncts, oriented
from epiforge.codegen.sbml.read.quantities import Quantities
from epiforge.codegen.sbml.terms import NOW, ONE, ZERO, operands
from epiforge.codegen.spec.syntax import COMPARISONS, TIME, Apply, Expression, Name, Number, names_in, walk

MOST_PAIRS = 3_000_000  # a few seconds of work, and enough for over a thousand events that all change one quantity
_SAME_TIME = 1e-8  # the solver takes times as one within 1e-12 of the horizon, which may be far longer than they are

Interval = tuple[float, float]


class Interference:
    def __init__(self, quantities: Quantities, moving: set[str], jumps: Sequence[Jump]) -> None:
        """`moving` are the states that change between events."""
        self.quantities = quantities
        self.jumps = jumps
        self.varying = quantities.following([TIME, *moving])
        self.changed = [quantities.following(jump.sets) for jump in jumps]
        self._writers: dict[str, set[int]] = defaultdict(set)
        for event, names in enumerate(self.changed):
            for name in names:
                self._writers[name].add(event)
        self.parents = [self._setting_off(jump) for jump in jumps]
        """For each event, those that can set it off."""
        self.upsetting = self.changers(*(jump.when or ZERO for jump in jumps))
        """The events that change something in a trigger."""
        self._children: list[set[int]] = [set() for _ in jumps]
        for event, parents in enumerate(self.parents):
            for parent in parents:
                self._children[parent].add(event)
        self._bounds = [_bounds(jump.when or ZERO) for jump in jumps]
        self._moments = [self._own_moments(event) for event in range(len(jumps))]
        self._ancestors: dict[int, set[int]] = {}
        self._descendants: dict[int, set[int]] = {}
        self._pairs = 0

    def changers(self, *formulas: Expression) -> set[int]:
        """The events that change a quantity in the formulas."""
        return {event for formula in formulas for name in names_in(formula) for event in self._writers.get(name, ())}

    def _setting_off(self, jump: Jump) -> set[int]:
        """Those that change its trigger, but for any that happens only while that very trigger holds."""
        changers = self.changers(jump.when or ZERO)
        twins = {event for event in changers if self.jumps[event].when == jump.when}
        return changers - {event for event in twins if len(changers) == 1 or not self.jumps[event].persistent}

    def meet(self, a: int, b: int) -> bool:
        """Whether both can be waiting at once. They must then descend from two events that were set off together."""
        first = {a} | _reached(a, self.parents, self._ancestors)
        second = {b} | _reached(b, self.parents, self._ancestors)
        return any(self._set_off_together(c, d) for c in first for d in second if c != d)

    def order_matters(self, a: int, b: int) -> bool:
        """For two events that are both waiting, with all that they set off."""
        after_a = _reached(a, self._children, self._descendants)
        after_b = _reached(b, self._children, self._descendants)
        unsaved = after_a | after_b
        pairs = ((c, d) for c in {a} | after_a for d in {b} | after_b)
        return any(c == d or self._affects(c, d, unsaved) or self._affects(d, c, unsaved) for c, d in pairs)

    def _count_pair(self) -> None:
        self._pairs += 1
        if self._pairs > MOST_PAIRS:
            message = f"the events can meet in more than the limit of {MOST_PAIRS:,} ways"
            raise self.quantities.document.error(self.quantities.document.model.getListOfEvents(), message)

    def _affects(self, writer: int, reader: int, unsaved: set[int]) -> bool:
        """`unsaved` are the events that may be set off later, and so have not yet taken their values."""
        self._count_pair()
        first = self.jumps[writer]
        second = self.jumps[reader]
        shared = first.sets.keys() & second.sets.keys()
        if any(not self._commute(first, second, state, {writer, reader} & unsaved) for state in shared):
            return True
        read = set(names_in(second.priority or ZERO))
        if not second.persistent or reader in unsaved:
            read.update(names_in(second.when or ZERO))
        for state, value in second.sets.items():
            read.update(names_in(second.dilutions.get(state, ONE)))
            if not second.trigger_values or reader in unsaved:
                read.update(set(names_in(value)) - ({state} & shared))
        return not self.changed[writer].isdisjoint(read)

    def _commute(self, first: Jump, second: Jump, state: str, unsaved: set[int]) -> bool:
        """Whether two assignments to one state give the same in either order, if all else stays the same."""
        values = first.sets[state], second.sets[state]
        if values[0] == values[1] and not self.changers(values[0]):
            return True
        if first.trigger_values or second.trigger_values:
            saved_together = first.trigger_values and second.trigger_values and not unsaved
            return saved_together and values[0] == values[1] and first.timing == second.timing
        steps = any(all(_is_step(value, state, operator) for value in values) for operator in ("+", "*"))
        return steps or values[0] == values[1]

    def _set_off_together(self, a: int, b: int) -> bool:
        self._count_pair()
        for quantity in self._bounds[a].keys() & self._bounds[b].keys():
            lows, highs = zip(self._bounds[a][quantity], self._bounds[b][quantity], strict=True)
            if max(lows) > min(highs):
                return False
        if not self.parents[a].isdisjoint(self.parents[b]):
            return True
        first = self._moments[a]
        second = self._moments[b]
        if first is None or second is None:
            return first != set() and second != set()
        return any(math.isclose(x, y, rel_tol=_SAME_TIME, abs_tol=_SAME_TIME) for x in first for y in second)

    def _own_moments(self, event: int) -> set[float] | None:
        """The times at which it can fire without another event's help; None if that can be at any time."""
        jump = self.jumps[event]
        if jump.when is None:
            return {jump.at.value} if isinstance(jump.at, Number) and jump.every is None else None
        moments = set()
        for part in walk(jump.when):
            if isinstance(part, Apply) and part.operator in COMPARISONS and not self.varying.isdisjoint(names_in(part)):
                match oriented(part):
                    case (left, _, Number(time)) if left == NOW:
                        moments.add(time)
                    case _:
                        return None
        if jump.at_start:
            start = self.quantities.start
            if not isinstance(start, Number):
                return None
            if self._bounds[event].get(NOW, (-math.inf, math.inf))[0] <= start.value + _SAME_TIME:
                moments.add(start.value)
        return moments


def _is_step(value: Expression, state: str, operator: str) -> bool:
    """Whether the value is the state plus, or times, something else."""
    parts = [part for part in operands(value, operator) if state in names_in(part)]
    return parts == [Name(state)]


def _bounds(condition: Expression) -> dict[Expression, Interval]:
    """The closed intervals to which the condition confines quantities."""
    bounds: dict[Expression, Interval] = {}
    for part in conjuncts(condition):
        match oriented(part):
            case (quantity, relation, Number(limit)):
                low, high = bounds.get(quantity, (-math.inf, math.inf))
                if relation in (">", ">=", "=="):
                    low = max(low, math.nextafter(limit, math.inf) if relation == ">" else limit)
                if relation in ("<", "<=", "=="):
                    high = min(high, math.nextafter(limit, -math.inf) if relation == "<" else limit)
                bounds[quantity] = low, high
    return bounds


def _reached(start: int, links: Sequence[Iterable[int]], known: dict[int, set[int]]) -> set[int]:
    """All that one or more links lead to. `known` keeps the answers."""
    if start not in known:
        found: set[int] = set()
        pending = [start]
        while pending:
            fresh = set(links[pending.pop()]) - found
            found |= fresh
            pending += fresh
        known[start] = found
    return known[start]
