"""The indices of resolved expressions: changing them, and running through their loops."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace

from epiforge.codegen.spec.records import Definition, Loops, Spec
from epiforge.codegen.spec.syntax import Expression, Index, Name, Sum, rebuilt


def reindexed(node: Expression, indices: Mapping[str, Index]) -> Expression:
    """The expression with some loop variables replaced, by other variables or by the positions of groups."""
    if isinstance(node, Name):
        index = tuple(indices.get(entry, entry) if isinstance(entry, str) else entry for entry in node.index)
        return replace(node, index=index)
    if isinstance(node, Sum):
        # The sum's own variable must not capture one that is put in.
        variable = node.variable
        while variable in indices.values():
            variable += "#"
        body = reindexed(node.body, {**indices, node.variable: variable})
        return replace(node, variable=variable, body=body)
    return rebuilt(node, lambda child: reindexed(child, indices))


def inline_definition(definition: Definition, reference: Name) -> Expression:
    """The expression for which a reference to the definition stands."""
    variables = [variable for variable, _ in definition.loops]
    return reindexed(definition.expression, dict(zip(variables, reference.index, strict=True)))


def summed(node: Expression, loops: Loops) -> Expression:
    """The total of the expression over the loops."""
    for variable, stratum in reversed(loops):
        node = Sum(node, variable, stratum)
    return node


def turns_of(spec: Spec, loops: Loops) -> Iterator[dict[str, int]]:
    """The position of each loop variable in each turn of the loops, in row-major order. No loops make one turn."""
    variables = [variable for variable, _ in loops]
    for positions in itertools.product(*map(range, spec.shape(loops))):
        yield dict(zip(variables, positions, strict=True))
