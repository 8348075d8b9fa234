"""Directed graphs, such as the flows between compartments: their components, and what a node leads to.

Components come from SymPy, which uses Tarjan's algorithm. The members of each keep the order of the nodes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from sympy.utilities.iterables import strongly_connected_components

Node = TypeVar("Node", bound=Hashable)


def strong_components(nodes: Sequence[Node], edges: Iterable[tuple[Node, Node]]) -> list[list[Node]]:
    """The sets of nodes that all lead to each other. A set comes after the sets that it leads to."""
    position = {node: k for k, node in enumerate(nodes)}
    components = strongly_connected_components((list(nodes), list(edges)))
    return [sorted(component, key=position.__getitem__) for component in components]


def connected_components(nodes: Sequence[Node], edges: Sequence[tuple[Node, Node]]) -> list[list[Node]]:
    """The sets of nodes that edges join, whichever way they point. They are in the order of their first members."""
    both_ways = [*edges, *((target, source) for source, target in edges)]
    return sorted(strong_components(nodes, both_ways), key=lambda component: nodes.index(component[0]))


def successors(edges: Iterable[tuple[Node, Node]]) -> dict[Node, set[Node]]:
    """For each node that has any, the nodes that one edge leads to."""
    links = defaultdict(set)
    for source, target in edges:
        links[source].add(target)
    return dict(links)


def reachable(
    starts: Iterable[Node], links: Mapping[Node, set[Node]], passable: Callable[[Node], bool] = lambda _: True
) -> set[Node]:
    """The starts, and all that the links lead to from them. A path may end at a node that is not passable."""
    found = set(starts)
    pending = list(found)
    while pending:
        node = pending.pop()
        if passable(node):
            new = links.get(node, set()) - found
            pending += new
            found |= new
    return found


def nearest(start: Node, links: Mapping[Node, set[Node]], wanted: set[Node]) -> set[Node]:
    """The wanted nodes that the fewest links lead to from the start. The set is empty if none can be reached."""
    seen = {start}
    front = {start}
    while front and not front & wanted:
        front = {target for source in front for target in links.get(source, ())} - seen
        seen |= front
    return front & wanted
