"""What the solver must watch inside a step: the gaps whose change of sign, and back, would otherwise go unseen.

Takes the converted formulas, and the variables that the solver integrates. Gives new variables, each of which holds a
gap. For example, the rate `min(gamma*I, capacity)` has the gap gamma*I - capacity, both as a kink and to be watched.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import sympy

from epiforge.codegen.derive.algebra import Expr, partial, symbols_in
from epiforge.codegen.lower.expressions import Formulas
from epiforge.codegen.lower.program import TIME, Loops, Program, Stage, loops_used
from epiforge.codegen.lower.stop_times import KINKED_FUNCTIONS, kink_gap


def add_kink_gaps(formulas: Formulas, rates: Iterable[str]) -> list[str]:
    """Adds a gap for each max, min or abs of the state that the rates use. It changes sign at the kink."""
    program = formulas.program
    gaps = dict.fromkeys(_kink_gaps(formulas, rates))
    return [program.assign("kink_", gap, loops) for gap, loops in gaps if program.stage(gap) == Stage.STATE]


def add_watched_gaps(formulas: Formulas, rates: list[str]) -> list[str]:
    """Adds the gaps of the conditions, and of each function in the rates that can be flat on both sides of a pulse."""
    program = formulas.program
    gaps = dict.fromkeys([*formulas.condition_gaps, *_kink_gaps(formulas, rates), *_ramp_gaps(program, rates)])
    return [program.assign("watched_", gap, loops) for gap, loops in gaps if _can_turn(program, gap)]


def _calls_in(program: Program, rates: Iterable[str], *functions: type) -> Iterator[tuple[Expr, Loops]]:
    """Each call of one of the functions that the rates depend on, with the loops that the call needs."""
    for variable in program.schedule(rates):
        for statement in program.statements[variable]:
            for call in sorted(statement.value.atoms(*functions), key=sympy.default_sort_key):
                yield call, loops_used(statement.loops, call)


def _kink_gaps(formulas: Formulas, rates: Iterable[str]) -> Iterator[tuple[Expr, Loops]]:
    for call, loops in _calls_in(formulas.program, rates, *KINKED_FUNCTIONS):
        if not formulas.is_clamp(call):
            yield kink_gap(call), loops


def _ramp_gaps(program: Program, rates: Iterable[str]) -> Iterator[tuple[Expr, Loops]]:
    """The gap 1 - x^2 for each tanh(x) and exp(x) of the state.

    tanh, a logistic curve and a bell all do their changing where x is between about -1 and 1, and the gap is positive
    there. So some step must end there, and the control of its error then sees the change. Functions of time alone need
    no gap, since the solver stops at their stop times.
    """
    for call, loops in _calls_in(program, rates, sympy.tanh, sympy.exp):
        if program.stage(call) == Stage.STATE:
            yield 1 - call.args[0] ** 2, loops


def _can_turn(program: Program, gap: Expr) -> bool:
    """Whether the gap can turn round within a step. It cannot if it is steady there, or a straight line in time."""
    if any(program.stage(symbol) > Stage.FROZEN for symbol in symbols_in(gap) - {TIME}):
        return True
    return TIME in symbols_in(partial(gap, TIME))
