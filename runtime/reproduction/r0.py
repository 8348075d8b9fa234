"""R0, from its closed form where that holds and otherwise as the spectral radius of F V^-1."""

from __future__ import annotations

import numpy as np

from epiforge.errors import SolverError, warn
from epiforge.runtime.compiled.r0_table import closed_r0
from epiforge.runtime.point import Point
from epiforge.runtime.reproduction.disease_free import disease_free, field_at, warn_if_none_susceptible
from epiforge.runtime.runs import InPlace, Runs
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array

_CHUNK = 1 << 20


def linearised(point: Point, state: Array, t: float | None = None) -> Array:
    """F and V as infection tends to 0 from above, which is what counts where a rate has a kink or a condition at 0."""
    infected, names = list(point.module.INFECTED), point.module.STATES
    field = field_at(point, state, t)
    limits = []
    for trace in 1e-100, 1e-80:
        seeded = state.copy()
        seeded[infected] = trace
        limits.append(field.next_generation(seeded, t))
    with np.errstate(all="ignore"):
        steep = ~(np.abs(limits[0]) <= np.abs(limits[1]) * (1 + 1e-9))
    if steep.any():
        name = names[infected[np.argwhere(steep)[0, 1]]]
        raise SolverError(f"R0 is undefined: the rates of '{name}' have no finite slope at the disease-free state")
    # An entry that shrinks with the trace of infection is 0 in the limit.
    matrices = np.where(np.abs(limits[0]) < 0.5 * np.abs(limits[1]), 0.0, limits[0])
    if (negative := matrices[0] < -1e-12 * np.abs(matrices[0]).max()).any():
        name = names[infected[np.argwhere(negative)[0, 0]]]
        raise SolverError(f"R0 is undefined: new infections in '{name}' are negative. Check the values and controls.")
    return matrices


def next_generation_matrix(point: Point, F: Array, V: Array) -> Array:
    names = [point.module.STATES[i] for i in point.module.INFECTED]
    try:
        stays = np.linalg.inv(V)
        faulty = (stays < -1e-9 * np.abs(stays).max()).any(axis=1) | (np.abs(stays) * np.abs(V).max() > 1e15).any(
            axis=1
        )
    except np.linalg.LinAlgError:
        faulty = np.abs(np.linalg.svd(V)[2][-1]) > 1e-8
    if faulty.any():
        raise SolverError(
            f"R0 is undefined: even without new infections, '{names[int(np.argmax(faulty))]}' does not empty. "
            "Give it a way out, or mark the flow that feeds it with 'new_infection: true'."
        )
    return F @ stays


def r0_by_formula(point: Point) -> float | None:
    """None where there is no closed form, or it does not hold at these values."""
    if not hasattr(point.module, "r0"):
        return None
    value, valid = point.evaluate("r0", 2, point.runs.initial)
    return float(value) if valid and np.isfinite(value) else None


def r0(point: Point, t: float | None = None, quiet: bool = False) -> float:
    to_be_checked = hasattr(point.module, "stated_disease_free") and not quiet
    if not to_be_checked and (value := r0_by_formula(point)) is not None:
        return value
    return r0_at_state(point, disease_free(point, t, quiet), t)


def r0_at_state(point: Point, state: Array, t: float | None) -> float:
    F, V = linearised(point, state, t)
    entered = np.flatnonzero(F.any(axis=1))
    matrix = next_generation_matrix(point, F, V)[np.ix_(entered, entered)]
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def r0_of_each(runs: Runs, t: float | None = None) -> tuple[Array, bool]:
    """NaN, with one warning, for the runs in which it is undefined. Also whether the closed form gave them all."""
    if hasattr(runs.system.module, "r0"):
        closed, columns, values = runs.system.built(closed_r0), InPlace(runs), np.empty(runs.count)
        stretches = [(first, min(first + _CHUNK, runs.count)) for first in range(0, runs.count, _CHUNK)]
        if not sum(closed(*columns.arguments, *stretch, values) for stretch in stretches):
            # A formula that has nobody susceptible has nobody in any run.
            _explain_zero(runs, values[:1], t)
            return values, True
    else:
        values = np.full(runs.count, np.nan)
    runs.screen()
    left, errors = np.flatnonzero(~np.isfinite(values)).tolist(), []
    for done, run in enumerate(left):
        try:
            values[run] = r0(Point(runs.one(run)), t, quiet=done > 0)
        except SolverError as error:
            values[run] = np.nan
            errors.append(f"In set {run}: {error}")
        progress.report("computing R0", done, len(left))
    if errors:
        warn(f"R0 is NaN for {len(errors):,} of {runs.count:,} sets of values. {errors[0]}")
    _explain_zero(runs, values, t)
    return values, False


def _explain_zero(runs: Runs, values: Array, t: float | None) -> None:
    if not values.all():
        warn_if_none_susceptible(Point(runs.one(int(np.argmax(values == 0)))), t)
