"""10,000 parameter sets on one thread, beside heyoka, diffrax and odeint at the same achieved error.

heyoka's error moves in jumps, with its order. So it sets the error: that of the order which comes nearest to the one
wanted. Each of the others then gets the loosest tolerance at which it does as well.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from benchmarks.cases import SEASONAL, Case, cases
from benchmarks.integrators import with_diffrax, with_epiforge, with_heyoka, with_odeint
from benchmarks.report import Table
from benchmarks.timing import fastest, one_core

RUNS = 10_000
WORK = {
    f"{kept}, error near {wanted:g}": (outputs, wanted)
    for kept, outputs in (("final state", slice(-1, None)), ("101 times", slice(None)))
    for wanted in (1e-6, 1e-8)
}
"""Which of a case's times are kept, and the error wanted."""
# The slow peers take one set, or one batch, after another. So they are timed on the first few.
_DIFFRAX_RUNS, _ODEINT_RUNS = 512, 64
_TARGETS = {"over heyoka": 1.5, "over diffrax": 30, "over odeint": 150}


def _nearest_order(case: Case, times: np.ndarray, wanted: float) -> tuple[int, float]:
    errors: dict[int, float] = {}
    for order in range(6, 20):
        errors[order] = case.error(with_heyoka(case, times, order))
        if errors[order] <= wanted:
            break
    return min(errors.items(), key=lambda item: abs(math.log(item[1] / wanted)))


def _row(case: Case, times: np.ndarray, wanted: float) -> dict:
    order, goal = _nearest_order(case, times, wanted)
    rtol, error = case.tuned(partial(with_epiforge, case, times), goal)
    sets = case.sets(RUNS)
    solvers = with_epiforge(case, times, rtol), with_heyoka(case, times, order)
    ours, taylor = (seconds / RUNS for seconds in fastest(*(partial(solver, sets) for solver in solvers)))
    row = {"model": case.name, "error": error, "heyoka's": goal, "µs a run": 1e6 * ours, "over heyoka": taylor / ours}
    for name, peer, count in ("diffrax", with_diffrax, _DIFFRAX_RUNS), ("odeint", with_odeint, _ODEINT_RUNS):
        solver = peer(case, times, case.tuned(partial(peer, case, times), goal)[0])
        again, theirs = fastest(partial(solvers[0], sets), partial(solver, case.sets(count)), seconds=0, spell=0.05)
        row[f"over {name}"] = (theirs / count) / (again / RUNS)
    return row


def run(quick: bool) -> list[Table]:
    tables = []
    with one_core():
        for title, (outputs, wanted) in WORK.items():
            rows = [_row(case, case.grid[outputs], wanted) for case in cases(quick, SEASONAL)]
            tables.append(Table(f"{RUNS:,} parameter sets, {title}", rows, at_least=_TARGETS, apart=(SEASONAL,)))
    return tables
