"""pandas objects as values by group. NumPy would drop their labels, and match them to the groups by position."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from epiforge.codegen.spec.values.layout import Layout
from epiforge.errors import warn

Groups = Sequence[str] | None
"""Along one axis. None stands for an axis of runs or of times."""


def for_label(layout: Layout, label: str, given: Any, *, leading: bool = False) -> Any:
    """What was given for a label, in the order of its groups. A `leading` axis is one of runs or of times."""
    if not hasattr(given, "iloc"):
        return given
    axes: list[Groups] = list(layout.groups(label))
    if leading or given.ndim > len(axes):
        axes.insert(0, None)
    return in_group_order(given, axes, f"the value of '{label}'")


def in_group_order(given: Any, axes: Sequence[Groups], what: str) -> Any:
    """A Series or a DataFrame as an array. One whose shape does not fit is left for the caller to refuse."""
    from epiforge.codegen.files.cells import cell_of
    from epiforge.codegen.files.labels import group_order

    values = np.asarray(given)
    if values.ndim > len(axes):
        return values
    orders: dict[int, list[int] | None] = {}
    for axis, (index, groups) in enumerate(zip(given.axes, axes, strict=False)):
        if groups is None or len(groups) != len(index):
            continue
        if _only_numbers_rows(index, groups):
            orders[axis] = None
            continue
        orders[axis], doubt = group_order([cell_of(label) for label in index], groups)
        if doubt:
            warn(f"{what}: {doubt}. Rename the labels to the groups' names, or use to_numpy() to go by position.")
    # As in a file, the labels of one side of a square matrix serve both.
    shared = orders.get(0) or orders.get(1) if len(orders) == 2 and axes[0] == axes[1] else None
    for axis, order in orders.items():
        if order := order or shared:
            values = values.take(order, axis)
    return values


def _only_numbers_rows(index: Any, groups: Sequence[str]) -> bool:
    """Whether an index is what is left of pandas' own numbering, once rows have been chosen or sorted."""
    return index.name is None and index.dtype.kind in "iu" and set(map(str, index)) != set(groups)
