"""What cost-effectiveness counts as infections. read/infections.py reads the user's choice.

The choice is a tuple of expressions, called *parts*, which are all of one kind:

    population   a compartment; the new infections in its population are counted
    cumulative   an expression in cumulatives, which is a total so far
    rate         any other expression, which is integrated

In a part that is a plain name, an index that is text stands for every group of its stratum.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

from epiforge.codegen.spec.dependence import names_reached
from epiforge.codegen.spec.indices import inline_definition, summed
from epiforge.codegen.spec.records import Compartment, Definition, Loops, Spec
from epiforge.codegen.spec.syntax import Apply, Expression, Index, Name, Sum

Kind: TypeAlias = Literal["population", "cumulative", "rate"]

# Of definitions within definitions. It is far more than any total needs, and far from Python's limit on recursion.
_MAX_DEFINITION_DEPTH = 50


def kind_of(spec: Spec, part: Expression) -> Kind:
    if isinstance(part, Name) and isinstance(spec.declared.get(part.name), Compartment):
        return "population"
    used = names_reached(spec, [part])
    return "cumulative" if any(item.name in used for item in spec.cumulative) else "rate"


def with_loops(spec: Spec, part: Expression) -> tuple[Expression, Loops]:
    """A part as an ordinary expression, and the loops over the groups that it stands for."""
    if not isinstance(part, Name) or not part.index:
        return part, ()
    index: list[Index] = list(part.index)
    loops = []
    for axis, stratum in enumerate(spec.declared[part.name].strata):
        if isinstance(index[axis], str):
            variable = f"j{axis}"
            index[axis] = variable
            loops.append((variable, stratum))
    return replace(part, index=tuple(index)), tuple(loops)


def total_of(spec: Spec, parts: Iterable[Expression]) -> Expression:
    """The sum of the parts, over all the groups that they stand for."""
    return Apply("+", tuple(summed(*with_loops(spec, part)) for part in parts))


def compartments_added(spec: Spec, node: Expression, depth: int = 0) -> list[Name]:
    """The compartments, as parts, of which the expression is the plain sum. Empty if it is anything else."""
    if isinstance(node, Sum):
        return compartments_added(spec, node.body, depth)
    if isinstance(node, Apply) and node.operator == "+":
        found: list[Name] = []
        for operand in node.operands:
            added = compartments_added(spec, operand, depth)
            if not added:
                return []
            found += added
        return found
    if not isinstance(node, Name):
        return []
    item = spec.declared.get(node.name)
    if isinstance(item, Compartment):
        axes = zip(node.index, item.strata, strict=True)
        index = tuple(stratum if isinstance(entry, str) else entry for entry, stratum in axes)
        return [Name(node.name, index)]
    if isinstance(item, Definition) and item not in spec.cumulative and depth < _MAX_DEFINITION_DEPTH:
        return compartments_added(spec, inline_definition(item, node), depth + 1)
    return []


def populations(spec: Spec, linked: Iterable[Sequence[str]] = ()) -> dict[str, frozenset[str]]:
    """For each compartment, all the compartments that flows and events connect it with, itself included.

    Each entry of `linked` lists further compartments that are connected.
    """
    moves = list(spec.flows)
    for event in spec.events:
        moves += event.moves
    links = [(move.source.name, move.target.name) for move in moves if move.source and move.target]
    members = {item.name: frozenset([item.name]) for item in spec.compartments}
    for link in (*links, *linked):
        joined = frozenset[str]().union(*{members[name] for name in link})
        members |= dict.fromkeys(joined, joined)
    return members
