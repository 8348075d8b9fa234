import functools
import math

import numpy as np
import pytest

from epiforge.runtime.compiled.ode import vern7


@functools.cache
def trees(order):
    """Rooted trees, each a sorted tuple of its subtrees."""
    if order == 1:
        return {()}
    grafts = ((rest, branch) for k in range(1, order) for rest in trees(order - k) for branch in trees(k))
    return {tuple(sorted((*rest, branch))) for rest, branch in grafts}


def size(tree):
    return 1 + sum(map(size, tree))


def density(tree):
    return size(tree) * math.prod(map(density, tree))


def test_butchers_order_conditions():
    a, b, error = np.zeros((10, 10)), np.zeros(10), np.zeros(10)
    a[1, :1], a[2, :2] = vern7.A2, vern7.A3
    for i in range(3, 10):
        row = getattr(vern7, f"A{i + 1}")
        a[i, [0, *range(2, len(row) + 1)]] = row
    b[[0, *range(3, 9)]], error[[0, *range(3, 10)]] = vern7.B, vern7.ERROR
    assert a.sum(axis=1) == pytest.approx([0, *(getattr(vern7, f"C{i}") for i in range(2, 9)), 1, 1], abs=1e-13)

    def weights(tree):
        return math.prod((a @ weights(branch) for branch in tree), start=np.ones(10))

    def worst(b, order):
        return max(abs(b @ weights(tree) - 1 / density(tree)) for tree in trees(order))

    assert len(trees(7)) == 48
    assert max(worst(b, order) for order in range(1, 8)) < 1e-13
    assert max(worst(b - error, order) for order in range(1, 7)) < 1e-13 < 1e-6 < worst(b - error, 7)
