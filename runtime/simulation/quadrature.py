"""The rule by which anything is integrated along a finished run."""

from __future__ import annotations

import numpy as np

from epiforge.runtime.support.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)  # of order 6, which is above that of the run's own steps


def gauss_rule(times: Array) -> tuple[Array, Array]:
    """The nodes and the weights of the Gauss-Legendre rule on each interval between the times.

    No node lies on one of the times, so the integrand may jump there.
    """
    half_widths = np.diff(times)[:, None] / 2
    nodes = times[:-1, None] + half_widths * (1 + _NODES)
    return nodes.ravel(), (half_widths * _WEIGHTS).ravel()
