"""pandas objects as values by group. NumPy would drop their labels, and match them to the groups by position.

A pandas object is recognised by its attribute `iloc`, so that pandas need not be imported.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epiforge.codegen.spec.values.layout import Layout
from epiforge.errors import warn

Groups: TypeAlias = Sequence[str] | None
"""The groups along one axis. None stands for an axis of runs or of times."""


def for_label(layout: Layout, label: str, given: Any, *, leading: bool = False) -> Any:
    """What was given for a label, in the order of its groups. With `leading`, its first axis is of runs or times."""
    if not hasattr(given, "iloc"):
        return given
    axes: list[Groups] = list(layout.groups(label))
    if leading or given.ndim > len(axes):
        axes.insert(0, None)
    return in_group_order(given, axes, f"the value of '{label}'")


def in_group_order(given: Any, axes: Sequence[Groups], what: str) -> NDArray[Any]:
    """A Series or a DataFrame as an array in the order of the groups. The caller refuses a shape that does not fit."""
    values = np.asarray(given)
    if values.ndim > len(axes):
        return values
    orders: dict[int, list[int] | None] = {}
    for axis, (index, groups) in enumerate(zip(given.axes, axes, strict=False)):
        if groups is not None and len(groups) == len(index):
            orders[axis] = _order_of_axis(index, groups, what)
    # As in a file, the labels of one side of a square matrix serve both.
    is_square = len(orders) == 2 and axes[0] == axes[1]
    shared_order = (orders.get(0) or orders.get(1)) if is_square else None
    for axis, own_order in orders.items():
        if order := own_order or shared_order:
            values = values.take(order, axis)
    return values


def _order_of_axis(index: Any, groups: Sequence[str], what: str) -> list[int] | None:
    """The position of each group in a pandas index. None if the axis is to be taken in its own order."""
    from epiforge.codegen.files.cells import cell_of
    from epiforge.codegen.files.labels import group_order

    if _is_row_numbering(index, groups):
        return None
    order, warning = group_order([cell_of(label) for label in index], groups)
    if warning:
        warn(f"{what}: {warning}. Rename the labels to the groups' names, or use to_numpy() to go by position.")
    return order


def _is_row_numbering(index: Any, groups: Sequence[str]) -> bool:
    """Whether an index is what is left of pandas' own numbering, once rows have been chosen or sorted."""
    return index.name is None and index.dtype.kind in "iu" and set(map(str, index)) != set(groups)
