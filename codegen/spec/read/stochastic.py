"""The section 'stochastic', which says how a model that is not written in individuals and flows is counted."""

from __future__ import annotations

from epiforge.codegen.spec.read import fields
from epiforge.codegen.spec.read.data import Data
from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.records import Counting
from epiforge.codegen.spec.syntax import Expression
from epiforge.errors import unknown

KEYS = ("individuals", "jumps", "seed", "refused")


def read_stochastic(data: Data, node: Node | None) -> Counting:
    if node is None:
        return Counting()
    found = data.problems.fields(node, "'stochastic'", KEYS)
    seeds = data.problems.each([found["seed"]] if "seed" in found else [], lambda key: _name(data, key, "parameter"))
    reasons = data.problems.each(fields.items(found.get("refused")), lambda item: fields.text(item, "a reason"))
    return Counting(
        individuals=_factors(data, found.get("individuals"), "'individuals'", "compartment"),
        jumps=_factors(data, found.get("jumps"), "'jumps'", "definition"),
        seed=seeds[0] if seeds else None,
        refused=tuple(reasons),
        place=node.place,
    )


def _factors(data: Data, node: Node | None, what: str, kind: str) -> dict[str, Expression]:
    def read(entry: tuple[Node, Node]) -> tuple[str, Expression]:
        key, value = entry
        return _name(data, key, kind), data.scope.read(value, (), ("parameter",))

    return dict(data.problems.each(data.problems.pairs(node, what, "name: 1000"), read))


def _name(data: Data, node: Node, kind: str) -> str:
    scope = data.scope
    written = fields.text(node, "a name")
    name = scope.find(written.partition("[")[0])
    if name is None or scope.kinds[name] != kind:
        raise unknown(kind, written, [known for known in scope.kinds if scope.kinds[known] == kind], node.place)
    if scope.axes[name] or "[" in written:
        raise node.error(f"'stochastic' takes only names without groups, and '{written}' has groups")
    return name
