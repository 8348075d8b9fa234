"""What the solver must watch inside a step: the gaps whose change of sign, and back, would otherwise go unseen."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import sympy

from epiforge.codegen.derive.algebra import Absolute, Expr, Maximum, Minimum, partial, symbols_in
from epiforge.codegen.lower.expressions import Formulas
from epiforge.codegen.lower.program import Loops, Program, Stage, indices_in
from epiforge.codegen.lower.stop_times import TIME


def kinks(formulas: Formulas, rates: Iterable[str]) -> list[str]:
    """A gap for each max, min or abs of the state that the rates use. It changes sign at the kink."""
    program = formulas.program
    gaps = dict.fromkeys(_kink_gaps(formulas, rates))
    return [program.assign("kink_", gap, loops) for gap, loops in gaps if program.stage(gap) == Stage.STATE]


def watched(formulas: Formulas, rates: list[str]) -> list[str]:
    """The gaps of the conditions, and of all in the rates that can be flat on both sides of a pulse."""
    program = formulas.program
    gaps = dict.fromkeys([*formulas.conditions, *_kink_gaps(formulas, rates), *_ramp_gaps(program, rates)])
    return [program.assign("watched_", gap, loops) for gap, loops in gaps if _can_turn(program, gap)]


def _nodes(program: Program, rates: Iterable[str], *kinds: type) -> Iterator[tuple[Expr, Loops]]:
    for variable in program.schedule(rates):
        for rule in program.rules[variable]:
            for node in sorted(rule.value.atoms(*kinds), key=sympy.default_sort_key):
                yield node, tuple(loop for loop in rule.loops if loop[0] in indices_in(node))


def _kink_gaps(formulas: Formulas, rates: Iterable[str]) -> Iterator[tuple[Expr, Loops]]:
    for node, loops in _nodes(formulas.program, rates, Maximum, Minimum, Absolute):
        if not formulas.is_guard(node):
            yield node.args[0] - sympy.Add(*node.args[1:]), loops


def _ramp_gaps(program: Program, rates: Iterable[str]) -> Iterator[tuple[Expr, Loops]]:
    """tanh, a logistic curve and a bell all do their changing where the argument is between about -1 and 1.

    This gap is positive there. So some step must end there, and the control of its error then sees the change.
    Functions of time alone need none, since the solver stops at their stop times.
    """
    for node, loops in _nodes(program, rates, sympy.tanh, sympy.exp):
        if program.stage(node) == Stage.STATE:
            yield 1 - node.args[0] ** 2, loops


def _can_turn(program: Program, gap: Expr) -> bool:
    """False for a gap that is steady within a step, or a straight line in time."""
    if any(program.stage(symbol) > Stage.FROZEN for symbol in symbols_in(gap) - {TIME}):
        return True
    return TIME in symbols_in(partial(gap, TIME))
