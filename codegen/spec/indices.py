"""Changes to the indices of resolved expressions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from epiforge.codegen.spec.records import Definition, Loops
from epiforge.codegen.spec.syntax import Expression, Index, Name, Sum, rebuilt


def reindexed(node: Expression, indices: Mapping[str, Index]) -> Expression:
    """The expression with some loop variables replaced, by other variables or by the positions of groups."""
    if isinstance(node, Name):
        return replace(node, index=tuple(indices.get(i, i) if isinstance(i, str) else i for i in node.index))
    if isinstance(node, Sum):
        # The sum's own variable must not capture one that is put in.
        variable = node.variable
        while variable in indices.values():
            variable += "#"
        return replace(node, variable=variable, body=reindexed(node.body, {**indices, node.variable: variable}))
    return rebuilt(node, lambda child: reindexed(child, indices))


def meaning(definition: Definition, reference: Name) -> Expression:
    """The expression for which a reference to the definition stands."""
    return reindexed(definition.expression, dict(zip(dict(definition.loops), reference.index, strict=True)))


def summed(node: Expression, loops: Loops) -> Expression:
    """The total of the expression over the loops."""
    for variable, stratum in reversed(loops):
        node = Sum(node, variable, stratum)
    return node
