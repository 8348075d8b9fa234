"""The optimal controls, and the comparison of strategies."""

from __future__ import annotations

import math
from collections.abc import Iterator

from epiforge._report.writer import Writer
from epiforge.codegen.present.document import Block, Inline, Table, say
from epiforge.codegen.present.typeset import number
from epiforge.codegen.spec.syntax import Apply, Name
from epiforge.runtime.control.cost_effectiveness import INFEASIBLE

_MOST_DRAWN = 16  # strategies


def optimum(writer: Writer) -> Iterator[Block]:
    if not writer.has_control:
        return
    found = writer.model.optimize()
    yield say(
        "With every control free, the lowest cost found is ",
        number(found.cost, 7),
        ". The controls meet their laws to ",
        number(found.residual, 2),
        " of their size.",
    )
    if len(found.optima) > 1:
        others = ", ".join(f"{other.cost:.7g}" for other in found.optima[1:])
        yield say(f"Other starts end at local optima that cost {others}.")
    if found.multipliers:
        yield say("Easing a constraint by one unit lowers the cost by its multiplier.")
        yield Table(("constraint", "multiplier"), [(text, number(x, 4)) for text, x in found.multipliers.items()])
    yield writer.picture("optimum", found.plot(), "The optimal controls, and the model with and without them.")


def strategies(writer: Writer) -> Iterator[Block]:
    if not writer.has_control:
        return
    found = writer.model.strategies(infections=writer.infections, cost=writer.cost)
    counted = not any(map(math.isnan, found.infections.values()))
    cost = "what its effort adds to the objective, without the burden of disease that it prevents"
    if writer.cost is not None:
        cost = f"the integral of {writer.cost}, less that of doing nothing"
    yield say(
        "Each strategy optimises some controls and leaves the others at their defaults.",
        f" Its cost of control is {cost}.",
        f" The table counts {found.counted}. ACER is the cost of control for each infection averted, and ICER the "
        "extra cost for each one more than under the next cheaper strategy on the frontier, if there is one." * counted,
    )
    if INFEASIBLE in found.status.values():
        yield say(
            "An infeasible strategy does not meet the constraints. Its row describes a run that breaks them, not an "
            "optimum, and it has no place on the frontier.",
            " Infections averted and ACER are still measured from doing nothing."
            * (counted and found.status["none"] == INFEASIBLE),
        )
    yield from map(say, found._remarks())
    columns = {title: column for title, column in found._columns().items() if title != "converged"}
    cells = [[_cell(value) for value in column] for column in columns.values()]
    cells[0] = [_strategy(writer, name) for name in found]
    kept = {title: column for title, column in zip(columns, cells, strict=True) if any(column)}
    yield Table(list(kept), list(zip(*kept.values(), strict=True)))
    if counted:
        yield writer.picture("plane", found.plot(), "The cost-effectiveness plane.")
    if 2 < len(found) <= _MOST_DRAWN:
        which = "feasible strategy" if INFEASIBLE in found.status.values() else "strategy"
        yield writer.picture("strategy-controls", found.plot("controls"), f"The optimal controls of each {which}.")
        yield writer.picture("strategy-states", found.plot("states"), "The model under each strategy.")


def _cell(value: str | float) -> Inline:
    return str(value) if isinstance(value, str) else "" if math.isnan(value) else number(value, 5)


def _strategy(writer: Writer, name: str) -> Inline:
    return name if name == "none" else writer.setter.math(Apply("+", tuple(map(Name, name.split("+")))))
