"""Lays out boxes and labelled arrows.

`graph_grid` gives each box a cell. The rest is greedy: each arrow takes the flattest curve that is free, and each
label takes the first free place beside its arrow. If something finds no room, all is placed again with another grid,
wider spacing or shorter labels.

Lengths are in points, and y points down. A curve is an array (points, 2). A rectangle is (left, top, right, bottom).
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epiforge._plots.graph_grid import Cell, Link, assign_cells
from epiforge.runtime.support.arrays import Array

Size: TypeAlias = tuple[float, float]

# The alternatives that are tried, each in the order of preference.
_DETOUR_COSTS = (1.3, 1.9, 4.0, 9.0)  # for `assign_cells`, where a crossing costs 3; each may give another grid
_SPREADS = (1.0, 1.25)  # factors on the gaps between boxes
_BENDS = (0, 0.14, -0.14, 0.25, -0.25, 0.4, -0.4, 0.6, -0.6, 0.85, -0.85)  # see `_Sheet._curve`
_LABEL_POSITIONS = (0.5, 0.42, 0.58, 0.33, 0.67, 0.24, 0.76, 0.16, 0.84)  # shares of the way along an arrow
_OUTFLOW_DEGREES = (90, 270, 60, 120, 300, 240, 0, 180, 35, 145, 325, 215)  # deaths prefer to point down
_INFLOW_DEGREES = (180, 270, 240, 300, 90, 120, 60, 0)  # births prefer to come from the left
_STUB_LENGTHS = (20.0, 34.0)

# Distances.
_ROW_GAP = 62.0
_MIN_COLUMN_GAP = 46.0
_LABEL_PADDING = 14  # how much wider than its label a gap between columns is
_LOOP_HALF_WIDTH = 7
_LABEL_CLEARANCE = 2.5  # between a label and a box or another label
_LABEL_OFFSET = 0.5  # beyond that clearance, between a label and its own arrow
_LABEL_CURVE_CLEARANCE = 1.5  # between a label and any arrow
_AMBIGUOUS_DISTANCE = 7  # a label this near to another arrow could be taken for that arrow's label
_CURVE_CLEARANCE = 4  # between two arrows
_CURVE_BOX_CLEARANCE = 3  # between an arrow and a box or a label

# Costs. A point of an arrow that touches another arrow or a new label costs 1.
_BEND_COST = 12
_COVERED_POINT_COST = 20  # a point of a new arrow in a box or a label
_OVERLAP_COST = 50  # a label on a box or on another label

_CURVE_PARAMETER = np.linspace(0, 1, 80)[:, None]
_END_POINTS = 4  # so many at each end of a curve are next to its own box, which is no obstacle


class Arrow(NamedTuple):
    """The numbers of the boxes at the ends, and the size of the label. An end that is None is outside the model."""

    source: int | None
    target: int | None
    label: Size


class Drawing(NamedTuple):
    """A rectangle for each box, and a curve and a label's rectangle for each arrow."""

    boxes: Array
    curves: list[Array]
    labels: list[Array]
    clash_cost: int
    """It is 0 if every label found room."""


class _Placement(NamedTuple):
    curve: Array
    label: Array


def lay_out(box_sizes: Sequence[Size], labellings: Sequence[Sequence[Arrow]]) -> tuple[int, Drawing]:
    """Returns the number of the first labelling that finds room, with its drawing. If none does, returns the best.

    Each labelling is the same arrows, with shorter labels than the one before.
    """
    links = list(_links(labellings[0]).values())
    grids = dict.fromkeys(assign_cells(len(box_sizes), links, detour_cost) for detour_cost in _DETOUR_COSTS)
    attempts = []
    for number, arrows in enumerate(labellings):
        for spread, cells in itertools.product(_SPREADS, grids):
            drawing = _Sheet(_place_boxes(box_sizes, arrows, cells, spread)).draw(arrows)
            if drawing.clash_cost == 0:
                return number, drawing
            attempts.append((number, drawing))
    return min(attempts, key=lambda attempt: attempt[1].clash_cost)


def _links(arrows: Sequence[Arrow]) -> dict[int, Link]:
    """Returns the ends of each arrow that joins two different boxes, by the arrow's number. The others are stubs."""
    links = {}
    for k, arrow in enumerate(arrows):
        if arrow.source is not None and arrow.target is not None and arrow.source != arrow.target:
            links[k] = (arrow.source, arrow.target)
    return links


def _place_boxes(sizes: Sequence[Size], arrows: Sequence[Arrow], cells: Sequence[Cell], spread: float) -> Array:
    """Returns rectangles of one size. Neighbouring columns stand far enough apart for the labels between them."""
    width, height = np.max(sizes, axis=0)
    columns, rows = np.array(cells).T
    gap_before = np.full(columns.max() + 1, _MIN_COLUMN_GAP)
    for k, link in _links(arrows).items():
        left, right = sorted(columns[list(link)])
        if right == left + 1:
            label_width, _ = arrows[k].label
            gap_before[right] = max(gap_before[right], label_width + _LABEL_PADDING)
    x = np.cumsum(width + spread * gap_before)[columns]
    y = (height + spread * _ROW_GAP) * rows
    return np.column_stack([x - width / 2, y - height / 2, x + width / 2, y + height / 2])


class _Sheet:
    """One attempt to place the arrows among given boxes. It remembers what has been placed so far."""

    def __init__(self, boxes: Array) -> None:
        self.boxes = boxes
        self.centres = (boxes[:, :2] + boxes[:, 2:]) / 2
        self.rectangles = boxes  # of the boxes and the labels
        self.curve_points = np.zeros((0, 2))  # of all the arrows
        self.clash_cost = 0

    def draw(self, arrows: Sequence[Arrow]) -> Drawing:
        """Places first what has the least choice: short links, then wide labels, and last the stubs."""
        links = _links(arrows)
        curves = {}
        for k in sorted(links, key=lambda k: self._manhattan_length(links[k])):
            source, target = links[k]
            # Of two opposite arrows, only the one towards the higher number may be straight.
            must_bend = source > target and (target, source) in links.values()
            curves[k] = self._best_curve(links[k], _BENDS[1:] if must_bend else _BENDS)
            self.curve_points = np.vstack([self.curve_points, curves[k]])

        placed = {}
        for k in sorted(links, key=lambda k: -arrows[k].label[0]):
            placed[k] = self._place_best(_labels_beside(curves[k], arrows[k].label), new_curve=False)
        for k, arrow in enumerate(arrows):
            if k not in links:
                placed[k] = self._place_best(self._stubs(arrow), new_curve=True)

        in_order = [placed[k] for k in range(len(arrows))]
        return Drawing(
            self.boxes, [item.curve for item in in_order], [item.label for item in in_order], self.clash_cost
        )

    def _manhattan_length(self, link: Link) -> float:
        source, target = link
        return float(np.abs(self.centres[target] - self.centres[source]).sum())

    def _best_curve(self, link: Link, bends: Sequence[float]) -> Array:
        curves = [self._curve(link, bend) for bend in bends]
        costs = [self._curve_cost(curve) + _BEND_COST * abs(bend) for curve, bend in zip(curves, bends, strict=True)]
        return curves[np.argmin(costs)]

    def _curve(self, link: Link, bend: float) -> Array:
        """Returns a quadratic Bezier curve between the centres of two boxes, without its points inside those boxes.

        Its control point stands to the side of the middle, by `bend` times the distance between the centres.
        """
        start, end = self.centres[list(link)]
        control = (start + end) / 2 + bend * _perpendicular(end - start)
        s = _CURVE_PARAMETER
        points = (1 - s) ** 2 * start + 2 * s * (1 - s) * control + s**2 * end
        hidden = _inside(points, self.boxes[list(link)], margin=0.5).any(axis=1)
        return np.asarray(points[~hidden])

    def _curve_cost(self, curve: Array) -> float:
        """Returns the cost of all that a new curve would touch."""
        distances = np.abs(curve[:, None] - self.curve_points).max(axis=2, initial=0)
        near_other_curves = (distances < _CURVE_CLEARANCE).any(axis=1)
        covered = _inside(curve[_END_POINTS:-_END_POINTS], self.rectangles, _CURVE_BOX_CLEARANCE)
        return float(_COVERED_POINT_COST * covered.sum() + near_other_curves.sum())

    def _stubs(self, arrow: Arrow) -> Iterator[_Placement]:
        """Yields the ways to draw a birth, a death, or a loop between the groups of one compartment.

        Each is a short arrow at one box, with its label at the far end.
        """
        is_inflow = arrow.source is None
        box = arrow.target if is_inflow else arrow.source
        half_size = (self.boxes[box, 2:] - self.boxes[box, :2]) / 2
        for length, degrees in itertools.product(_STUB_LENGTHS, _INFLOW_DEGREES if is_inflow else _OUTFLOW_DEGREES):
            angle = np.radians(degrees)
            direction = np.array([np.cos(angle), np.sin(angle)])
            distance_to_edge = 1 / np.abs(direction / half_size).max()
            start = self.centres[box] + direction * (distance_to_edge + 1)
            reach = direction * length
            # These curves are short, so they take only every third or fourth point.
            if arrow.source == arrow.target:
                turn = np.pi * _CURVE_PARAMETER[::3] / _CURVE_PARAMETER[::3].max()
                curve = start + reach * np.sin(turn) + _perpendicular(direction) * _LOOP_HALF_WIDTH * np.cos(turn)
            else:
                curve = start + reach * _CURVE_PARAMETER[::4] / _CURVE_PARAMETER[::4].max()
            label = _rectangle_beyond(start + reach, direction, arrow.label)
            yield _Placement(curve[::-1] if is_inflow else curve, label)

    def _place_best(self, options: Iterable[_Placement], *, new_curve: bool) -> _Placement:
        """Places the first option that costs nothing, or else the cheapest one.

        Unless `new_curve` is true, the curve is already on the sheet and only the label is placed.
        """
        tried = []
        for option in options:
            cost = self._placement_cost(option, new_curve)
            tried.append((cost, option))
            if cost == 0:
                break
        cost, best = min(tried, key=lambda pair: pair[0])
        self.clash_cost += int(cost)
        self.rectangles = np.vstack([self.rectangles, best.label])
        if new_curve:
            self.curve_points = np.vstack([self.curve_points, best.curve])
        return best

    def _placement_cost(self, option: _Placement, new_curve: bool) -> float:
        """The whole part of the cost counts clashes. Its fraction says how near the label is to other arrows."""
        curve, label = option
        starts_before_end = label[:2] < self.rectangles[:, 2:] + _LABEL_CLEARANCE
        ends_after_start = label[2:] > self.rectangles[:, :2] - _LABEL_CLEARANCE
        overlaps = (starts_before_end & ends_after_start).all(axis=1).sum()
        clashes = _OVERLAP_COST * overlaps + _inside(self.curve_points, label[None], _LABEL_CURVE_CLEARANCE).sum()

        nearby_points = _inside(self.curve_points, label[None], _AMBIGUOUS_DISTANCE).sum()
        if new_curve:
            clashes += self._curve_cost(curve)
        else:
            nearby_points -= _inside(curve, label[None], _AMBIGUOUS_DISTANCE).sum()
        return float(clashes + nearby_points / (nearby_points + 10))


def _labels_beside(curve: Array, size: Size) -> Iterator[_Placement]:
    """Yields the places for a label on either side of the curve, from its middle outwards."""
    for position, side in itertools.product(_LABEL_POSITIONS, (1, -1)):
        k = min(int(position * len(curve)), len(curve) - 2)
        tangent = curve[k + 1] - curve[k]
        normal = side * _perpendicular(tangent) / np.hypot(*tangent)
        yield _Placement(curve, _rectangle_beyond(curve[k], normal, size))


def _rectangle_beyond(point: Array, direction: Array, size: Size) -> Array:
    """Returns a rectangle of that size which lies just beyond the point. The direction is a unit vector."""
    half_size = np.array(size) / 2
    centre = point + direction * (np.abs(direction) @ half_size + _LABEL_CLEARANCE + _LABEL_OFFSET)
    return np.concatenate([centre - half_size, centre + half_size])


def _perpendicular(vector: Array) -> Array:
    x, y = vector
    return np.array([y, -x])


def _inside(points: Array, rectangles: Array, margin: float) -> NDArray[np.bool_]:
    """Returns an array (points, rectangles) of whether the point is in the rectangle, which the margin widens."""
    low = rectangles[..., :2] - margin
    high = rectangles[..., 2:] + margin
    return np.asarray(((points[:, None] > low) & (points[:, None] < high)).all(axis=-1))
