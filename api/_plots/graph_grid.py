"""Gives each box of a directed graph a column and a row.

Columns follow the longest path, as in Sugiyama's method for layered graphs. Rows come from a local search for few
crossings. Boxes are numbered from 0.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

Link: TypeAlias = tuple[int, int]
"""The source and the target of an arrow between two different boxes."""

# What the search minimises. Each row that is used costs 1.
_CROSSING_COST = 3
_SLOPE_COST = 0.7  # times the number of rows that a link climbs, to the power below
_SLOPE_POWER = 1.5  # above 1, so that two gentle links are better than a steep one

_MAX_PAIRS_EXAMINED = 150_000  # pairs of links, over one search; this bounds its time
_BLOCKING_DISTANCE = 0.3  # in cells: a box that is nearer than this to a straight link is in its way
_ROUNDING = 1e-9


class Cell(NamedTuple):
    column: int
    row: int


def assign_cells(count: int, links: Sequence[Link], detour_cost: float) -> tuple[Cell, ...]:
    """Returns the cell of each box. Parts of the graph that no link joins lie one below another.

    `detour_cost` is the cost of a link that must bend round a box.
    """
    columns = _longest_path_columns(count, links)
    cells = {}
    top = 0
    for members in _connected_parts(count, links):
        own_links = [(source, target) for source, target in links if source in members]
        rows = _search_rows({box: columns[box] for box in members}, own_links, detour_cost)
        used_rows = sorted(set(rows.values()))
        for box in members:
            cells[box] = Cell(columns[box], top + used_rows.index(rows[box]))
        top += len(used_rows)
    return tuple(cells[box] for box in range(count))


def _connected_parts(count: int, links: Sequence[Link]) -> list[list[int]]:
    """Returns the boxes of each part, in the order of the parts' first boxes."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    sources, targets = np.array(links, dtype=int).reshape(-1, 2).T
    adjacency = coo_array((np.ones(len(links)), (sources, targets)), (count, count))
    _, part_of = connected_components(adjacency, directed=False)
    return [np.flatnonzero(part_of == part).tolist() for part in dict.fromkeys(part_of.tolist())]


def _longest_path_columns(count: int, links: Sequence[Link]) -> list[int]:
    """Returns the length of the longest path to each box, without the links that close a cycle.

    A depth-first search sorts the boxes topologically. A link closes a cycle if it points backwards in that order.
    """
    order: list[int] = []
    seen: set[int] = set()

    def visit(box: int) -> None:
        if box in seen:
            return
        seen.add(box)
        for following in sorted(target for source, target in links if source == box):
            visit(following)
        order.insert(0, box)

    for box in range(count):
        visit(box)
    columns: dict[int, int] = {}
    for box in order:
        earlier = [source for source, target in links if target == box and source in columns]
        columns[box] = max((columns[source] + 1 for source in earlier), default=0)
    return [columns[box] for box in range(count)]


def _search_rows(columns: Mapping[int, int], links: Sequence[Link], detour_cost: float) -> dict[int, int]:
    """Returns the row of each box. One box at a time is moved within its column, while that lowers the cost."""
    rows: dict[int, int] = {}
    for box, column in columns.items():
        rows[box] = sum(columns[other] == column for other in rows)
    undirected = list(dict.fromkeys((min(link), max(link)) for link in links))
    best_cost = _layout_cost(columns, rows, undirected, detour_cost)

    pairs_examined = 0
    improved = True
    while improved:
        improved = False
        candidate_rows = range(min(rows.values()) - 1, max(rows.values()) + 2)
        for box, row in itertools.product(columns, candidate_rows):
            pairs_examined += len(undirected) ** 2
            if pairs_examined >= _MAX_PAIRS_EXAMINED:
                return rows
            trial = _with_box_moved(columns, rows, box, row)
            cost = _layout_cost(columns, trial, undirected, detour_cost)
            if cost < best_cost - _ROUNDING:
                rows = trial
                best_cost = cost
                improved = True
    return rows


def _with_box_moved(columns: Mapping[int, int], rows: Mapping[int, int], box: int, row: int) -> dict[int, int]:
    """Returns the rows with the box in that row. A box that was in that cell changes places with it."""
    moved = dict(rows)
    for other in columns:
        if columns[other] == columns[box] and rows[other] == row:
            moved[other] = rows[box]
    moved[box] = row
    return moved


def _layout_cost(
    columns: Mapping[int, int], rows: Mapping[int, int], links: Sequence[Link], detour_cost: float
) -> float:
    places = {box: complex(columns[box], rows[box]) for box in columns}

    def seen_from(link: Link, box: int) -> complex:
        """Returns the place of the box in coordinates in which the link runs from 0 to 1 on the real axis."""
        start, end = link
        return (places[box] - places[start]) / (places[end] - places[start])

    def separates(link: Link, other: Link) -> bool:
        """Whether the ends of the other link lie on opposite sides of the line through this link."""
        return seen_from(link, other[0]).imag * seen_from(link, other[1]).imag < -_ROUNDING

    def is_blocked(link: Link) -> bool:
        length = abs(places[link[1]] - places[link[0]])
        for box in places:
            place = seen_from(link, box)
            between_the_ends = 0.01 < place.real < 0.99
            if between_the_ends and abs(place.imag * length) < _BLOCKING_DISTANCE:
                return True
        return False

    crossings = sum(separates(one, other) and separates(other, one) for one, other in itertools.combinations(links, 2))
    detours = sum(map(is_blocked, links))
    slopes = sum(abs(rows[source] - rows[target]) ** _SLOPE_POWER for source, target in links)
    return float(_CROSSING_COST * crossings + detour_cost * detours + _SLOPE_COST * slopes + len(set(rows.values())))
