"""Lays out boxes and labelled arrows, in points, with y pointing down.

Columns follow the longest path, as in Sugiyama's method, and rows come from a local search for few crossings. Each
arrow then takes the flattest curve that is free, and each label the first free place beside its arrow. If something
finds no room, the spacing grows or the labels shrink, and all is placed again.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epiforge.runtime.support.arrays import Array

Size = tuple[float, float]
Cell = tuple[int, int]
Link = tuple[int, int]

_ALONG = np.linspace(0, 1, 80)[:, None]
_BENDS = (0, 0.14, -0.14, 0.25, -0.25, 0.4, -0.4, 0.6, -0.6, 0.85, -0.85)
_PLACES = (0.5, 0.42, 0.58, 0.33, 0.67, 0.24, 0.76, 0.16, 0.84)
_OUTWARD = (90, 270, 60, 120, 300, 240, 0, 180, 35, 145, 325, 215)  # degrees; deaths prefer to point down
_INWARD = (180, 270, 240, 300, 90, 120, 60, 0)
_STUB, _MARGIN, _ROW_GAP, _LEAST_GAP = 20.0, 2.5, 62.0, 46.0
_DETOURS = (1.3, 1.9, 4.0, 9.0)  # what an arrow that must bend round a box costs, against 3 for a crossing
_SEARCH_BUDGET = 150_000  # pairs of arrows looked at


@dataclass(frozen=True)
class Arrow:
    """An end that is None is outside the model."""

    source: int | None
    target: int | None
    label: Size


@dataclass(frozen=True)
class Drawing:
    """Rectangles are (left, top, right, bottom)."""

    boxes: Array
    curves: list[Array]
    labels: list[Array]
    clashes: int


def lay_out(sizes: Sequence[Size], choices: Sequence[Sequence[Arrow]]) -> tuple[int, Drawing]:
    """Each choice is the same arrows with shorter labels than the last. Gives the first that finds room, drawn."""
    links = [(a.source, a.target) for a in choices[0] if a.source is not None and a.target is not None]
    links = [(a, b) for a, b in links if a != b]
    grids, tried = list(dict.fromkeys(tuple(_cells(len(sizes), links, detour)) for detour in _DETOURS)), []
    for k, spread, cells in itertools.product(range(len(choices)), (1.0, 1.25), grids):
        tried.append((k, _Sheet(_boxes(sizes, choices[k], cells, spread)).draw(choices[k])))
        if not tried[-1][1].clashes:
            break
    return min(tried, key=lambda pair: pair[1].clashes)


def _cells(count: int, links: list[Link], detour: float) -> list[Cell]:
    """A column and a row for each box. Populations that no arrow joins lie one below another."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.array(links, dtype=int).reshape(-1, 2).T
    _, population = connected_components(coo_array((np.ones(len(links)), tuple(ends)), (count, count)), directed=False)
    columns, cells, top = _columns(count, links), dict[int, Cell](), 0
    for number in dict.fromkeys(population.tolist()):
        members = np.flatnonzero(population == number).tolist()
        rows = _rows({k: columns[k] for k in members}, [link for link in links if link[0] in members], detour)
        used = sorted(set(rows.values()))
        cells |= {k: (columns[k], top + used.index(rows[k])) for k in members}
        top += len(used)
    return [cells[k] for k in range(count)]


def _columns(count: int, links: list[Link]) -> list[int]:
    """The longest path to each box, leaving out the arrows that close a cycle."""
    finished: list[int] = []
    seen: set[int] = set()

    def visit(node: int) -> None:
        if node not in seen:
            seen.add(node)
            for following in sorted(b for a, b in links if a == node):
                visit(following)
            finished.insert(0, node)

    for node in range(count):
        visit(node)
    columns: dict[int, int] = {}
    for node in finished:
        columns[node] = max((columns[a] + 1 for a, b in links if b == node and a in columns), default=0)
    return [columns[node] for node in range(count)]


def _rows(columns: dict[int, int], links: list[Link], detour: float) -> dict[int, int]:
    rows = {k: sum(columns[j] == column for j in columns if j < k) for k, column in columns.items()}
    pairs = list(dict.fromkeys((min(link), max(link)) for link in links))
    best, budget = _untidiness(columns, rows, pairs, detour), _SEARCH_BUDGET
    improved = True
    while improved:
        improved = False
        for node, row in itertools.product(columns, range(min(rows.values()) - 1, max(rows.values()) + 2)):
            displaced = {k: rows[node] for k in columns if (columns[k], rows[k]) == (columns[node], row)}
            trial, budget = rows | displaced | {node: row}, budget - len(pairs) ** 2
            if budget > 0 and (cost := _untidiness(columns, trial, pairs, detour)) < best - 1e-9:
                rows, best, improved = trial, cost, True
    return rows


def _untidiness(columns: dict[int, int], rows: dict[int, int], links: list[Link], detour: float) -> float:
    at = {k: complex(columns[k], rows[k]) for k in columns}

    def side(a: int, b: int, c: int) -> float:
        return ((at[c] - at[a]) / (at[b] - at[a])).imag

    def blocked(a: int, b: int) -> bool:
        places = ((at[c] - at[a]) / (at[b] - at[a]) for c in at)
        return any(0.01 < z.real < 0.99 and abs(z.imag * abs(at[b] - at[a])) < 0.3 for z in places)

    crossings = sum(
        side(a, b, c) * side(a, b, d) < -1e-9 and side(c, d, a) * side(c, d, b) < -1e-9
        for (a, b), (c, d) in itertools.combinations(links, 2)
    )
    slopes = sum(abs(rows[a] - rows[b]) ** 1.5 for a, b in links)
    return float(
        3 * crossings + detour * sum(itertools.starmap(blocked, links)) + 0.7 * slopes + len(set(rows.values()))
    )


def _boxes(sizes: Sequence[Size], arrows: Sequence[Arrow], cells: Sequence[Cell], spread: float) -> Array:
    """Neighbouring columns stand far enough apart for the labels between them."""
    (width, height), (columns, rows) = np.max(sizes, axis=0), np.array(cells).T
    gaps = np.full(columns.max() + 1, _LEAST_GAP)
    for arrow in arrows:
        if arrow.source is not None and arrow.target is not None:
            left, right = sorted(columns[[arrow.source, arrow.target]])
            if right == left + 1:
                gaps[right] = max(gaps[right], arrow.label[0] + 14)
    x, y = np.cumsum(width + spread * gaps)[columns], (height + spread * _ROW_GAP) * rows
    return np.column_stack([x - width / 2, y - height / 2, x + width / 2, y + height / 2])


def _inside(points: Array, rectangles: Array, margin: float) -> Array:
    """Whether each point is in each rectangle."""
    low, high = rectangles[..., :2] - margin, rectangles[..., 2:] + margin
    return np.asarray(((points[:, None] > low) & (points[:, None] < high)).all(axis=-1))


class _Sheet:
    def __init__(self, boxes: Array) -> None:
        self.boxes, self.centres = boxes, (boxes[:, :2] + boxes[:, 2:]) / 2
        self.taken, self.ink, self.clashes = boxes, np.zeros((0, 2)), 0

    def draw(self, arrows: Sequence[Arrow]) -> Drawing:
        ends = {k: (a.source, a.target) for k, a in enumerate(arrows)}
        links = {k: (a, b) for k, (a, b) in ends.items() if a is not None and b is not None and a != b}
        curves, labels = {}, {}
        for k in sorted(links, key=lambda k: np.ptp(self.centres[list(links[k])], axis=0).sum()):
            bends = _BENDS[1:] if links[k][::-1] in links.values() and links[k][0] > links[k][1] else _BENDS
            options = [(self._curve(*links[k], bend), abs(bend)) for bend in bends]
            curves[k] = min(options, key=lambda option: self._obstacles(option[0]) + 12 * option[1])[0]
            self.ink = np.vstack([self.ink, curves[k]])
        for k in sorted(links, key=lambda k: -arrows[k].label[0]):
            labels[k] = self._settle((curves[k], place) for place in _beside(curves[k], arrows[k].label))[1]
        for k in sorted(ends.keys() - links.keys()):
            curves[k], labels[k] = self._settle(self._stubs(arrows[k]), new=True)
        order = range(len(arrows))
        return Drawing(self.boxes, [curves[k] for k in order], [labels[k] for k in order], self.clashes)

    def _curve(self, source: int, target: int, bend: float) -> Array:
        start, end = self.centres[source], self.centres[target]
        middle = (start + end) / 2 + bend * (end - start)[::-1] * (1, -1)
        points = (1 - _ALONG) ** 2 * start + 2 * _ALONG * (1 - _ALONG) * middle + _ALONG**2 * end
        return np.asarray(points[~_inside(points, self.boxes[[source, target]], 0.5).any(axis=1)])

    def _obstacles(self, curve: Array) -> float:
        near = (np.abs(curve[:, None] - self.ink).max(axis=2, initial=0) < 4).any(axis=1)
        return float(20 * _inside(curve[4:-4], self.taken, 3).sum() + near.sum())

    def _stubs(self, arrow: Arrow) -> Iterator[tuple[Array, Array]]:
        """Births, deaths, and loops between the groups of one compartment, each with its label at the far end."""
        node = arrow.target if arrow.source is None else arrow.source
        centre, half = self.centres[node], (self.boxes[node, 2:] - self.boxes[node, :2]) / 2
        for length, degrees in itertools.product((_STUB, 1.7 * _STUB), _INWARD if arrow.source is None else _OUTWARD):
            way = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
            edge = centre + way * (1 / np.abs(way / half).max() + 1)
            curve = edge + way * length * _ALONG[::4] / _ALONG[::4].max()
            if arrow.source == arrow.target:
                turn = np.pi * _ALONG[::3] / _ALONG[::3].max()
                curve = edge + way * length * np.sin(turn) + way[::-1] * (7, -7) * np.cos(turn)
            yield curve[::-1] if arrow.source is None else curve, _past(edge + way * length, way, arrow.label)

    def _settle(self, options: Iterator[tuple[Array, Array]], new: bool = False) -> tuple[Array, Array]:
        """The first option whose label, and whose curve if that is new, touch nothing; else the least bad."""
        tried = []
        for curve, label in options:
            overlaps = ((label[:2] < self.taken[:, 2:] + _MARGIN) & (label[2:] > self.taken[:, :2] - _MARGIN)).all(1)
            cost = 50 * overlaps.sum() + _inside(self.ink, label[None], 1.5).sum() + new * self._obstacles(curve)
            # A label that is also near another arrow could be taken for that one's.
            crowding = _inside(self.ink, label[None], 7).sum() - (not new) * _inside(curve, label[None], 7).sum()
            cost += crowding / (crowding + 10)
            tried.append((cost, curve, label))
            if not cost:
                break
        cost, curve, label = min(tried, key=lambda option: option[0])
        self.clashes += int(cost)
        self.taken, self.ink = np.vstack([self.taken, label]), np.vstack([self.ink, curve]) if new else self.ink
        return curve, label


def _past(point: Array, way: Array, size: Size) -> Array:
    """A rectangle that lies just beyond the point in that direction."""
    half = np.array(size) / 2
    centre = point + way * (np.abs(way) @ half + _MARGIN + 0.5)
    return np.concatenate([centre - half, centre + half])


def _beside(curve: Array, size: Size) -> Iterator[Array]:
    for share, side in itertools.product(_PLACES, (1, -1)):
        k = min(int(share * len(curve)), len(curve) - 2)
        step = curve[k + 1] - curve[k]
        yield _past(curve[k], side * step[::-1] * (1, -1) / np.hypot(*step), size)
