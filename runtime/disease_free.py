"""The disease-free equilibrium: where the model settles, without infection, if everyone starts susceptible."""

from __future__ import annotations

import copy

import numpy as np

from epiforge.errors import SolverError, listed, warn
from epiforge.runtime.arrays import Array, Positions
from epiforge.runtime.point import Point

STATE_IT = "State the one you mean under 'disease_free' in the spec."


def uninfected(point: Point) -> Positions:
    return np.setdiff1d(np.arange(point.system.size("compartments")), point.module.INFECTED)


def everyone_susceptible(point: Point) -> Array:
    """Where several susceptible compartments could take someone, they share in proportion to their initial sizes."""
    initial = point.runs.initial
    state = initial.copy()
    state[[*point.module.INFECTED, *point.module.HOMES]] = 0
    for source, homes in point.module.HOMES.items():
        sizes = initial[list(homes)]
        state[list(homes)] += initial[source] * (sizes / sizes.sum() if sizes.sum() > 0 else 1 / len(homes))
    return state


def disease_free(point: Point, t: float | None = None, quiet: bool = False) -> Array:
    """With time frozen at t, for a model that depends on it."""
    module, initial = point.module, point.runs.initial
    stated = hasattr(module, "stated_disease_free")
    if hasattr(module, "disease_free") and not stated:
        *closed, valid = point.evaluate("disease_free", point.states + 1, initial)
        if valid and np.isfinite(closed).all():
            return np.array(closed)
    if stated:
        state = point.evaluate("stated_disease_free", point.states, initial, t)
        if not quiet and len(moving := _moving(point, state, t, uninfected(point), 1e-6)):
            warn(f"the spec's 'disease_free' is not an equilibrium: '{module.STATES[moving[0]]}' still changes there")
    else:
        start = everyone_susceptible(point)
        try:
            state = _limit(point, start, t, np.setdiff1d(uninfected(point), _tallies(point, start, t)))
        except SolverError:
            require_no_infection(point, np.nan_to_num(point.rhs(start, t)))  # the likelier cause, if it applies
            raise
        for members in map(list, module.POPULATIONS if not quiet else ()):
            if start[members].any() and not state[members].any():
                warn(f"without infection, the population of '{module.STATES[members[0]]}' dies out. {STATE_IT}")
    require_no_infection(point, point.rhs(state, t))
    if not quiet:
        warn_of_unlisted(point, state, t)
    return state


def warn_of_unlisted(point: Point, state: Array, t: float | None) -> None:
    """The next-generation method needs every compartment that can produce infection to count as infected."""
    others, names = uninfected(point), point.module.STATES
    slopes = np.abs(np.nan_to_num(point.jacobian(state, t)[np.ix_(point.module.INFECTED, others)]))
    if feeding := [names[i] for i in others[slopes.any(axis=0)]]:
        warn(
            f"{listed(map(repr, feeding))} can produce infection but is not under 'infected', so R0 leaves that route "
            "out and is not the threshold. Add it to 'infected'."
        )


def warn_if_none_susceptible(point: Point, t: float | None) -> None:
    homes = [k for homes in point.module.HOMES.values() for k in homes]
    if point.runs.initial[homes].any() and not disease_free(point, t, quiet=True)[homes].any():
        warn(f"R0 is 0 because nobody is susceptible in the long run; an outbreak can still come first. {STATE_IT}")


def _tallies(point: Point, start: Array, t: float | None) -> Positions:
    """Compartments that no rate reads and that fill for ever, such as the dead. They need not settle."""
    free, scale = uninfected(point), np.abs(start).max() or 1.0
    read = (
        np.count_nonzero(point.jacobian(start + 0.1 * scale, t)[: point.system.size("compartments"), free], axis=0) > 0
    )
    if read.all() or not read.any():
        return free[:0]
    state = _limit(point, start, t, free[read])
    filling = np.abs(point.rhs(state, t)) > 1e-12 * np.abs(point.rhs(start + 0.1 * scale, t)).max()
    return np.extract(filling[free] & ~read, free)


def require_no_infection(point: Point, values: Array) -> None:
    """`values` are the states, or their derivatives, along a solution that started without infection."""
    for i in point.module.INFECTED:
        if not np.isfinite(values[i]).all():
            raise SolverError(f"the rates of '{point.module.STATES[i]}' are undefined without infection. {STATE_IT}")
        if values[i].any():
            change = "fills" if (values[i] > 0).any() else "drains"
            raise SolverError(
                f"there is no disease-free state: '{point.module.STATES[i]}' {change} even without infection"
            )


def _moving(point: Point, state: Array, t: float | None, among: Positions, tolerance: float) -> Positions:
    """The compartments whose derivative is not small beside the flows through them."""
    sizes = np.abs(state) + 1e-13 / tolerance * np.abs(state).max()  # a solve leaves that much in an empty compartment
    traffic = np.abs(np.nan_to_num(point.jacobian(state, t), posinf=0, neginf=0)) @ sizes
    # Terms that balance leave only rounding, so their size is measured with the balance upset.
    upset = copy.copy(point)
    upset.const = point.const * (1 + 0.1 * np.cos(np.arange(len(point.const))))
    rounding = 1e-13 * np.abs(upset.rhs(state * (1 + 0.5 * np.cos(np.arange(len(state)))), t))
    still = np.abs(point.rhs(state, t)) <= tolerance * traffic + np.nan_to_num(rounding)
    return np.extract(~still[among], among)


def least_step(matrix: Array, residual: Array, negligible: float) -> Array:
    """Solves matrix @ step = residual while keeping every total that the matrix conserves."""
    left, sizes, _ = np.linalg.svd(matrix)
    conserved = left[:, sizes <= negligible].T * (sizes[0] or 1.0)
    return np.linalg.lstsq(np.vstack([matrix, conserved]), np.append(residual, np.zeros(len(conserved))))[0]


def _limit(point: Point, start: Array, t: float | None, free: Positions) -> Array:
    """Newton's method gives the limit at once for linear equations. Others are first followed until it is near."""

    def embedded(values: Array) -> Array:
        state = start.copy()
        state[free] = values
        return state

    def slope(_: float, values: Array) -> Array:
        return point.rhs(embedded(values), t)[free]

    def jacobian(_: float, values: Array) -> Array:
        return point.jacobian(embedded(values), t)[np.ix_(free, free)]

    values, matrix = start[free], jacobian(0, start[free])
    if not np.isfinite(slope(0, values)).all() or not np.isfinite(matrix).all():
        raise SolverError(f"the model's rates are undefined when everyone is susceptible. {STATE_IT}")
    if not len(_moving(point, start, t, free, 1e-12)):
        return start
    span, emptied = 1 / (np.abs(matrix).max() or 1.0), free[:0]
    for _ in range(14):
        root, first = values, jacobian(0, values)
        for _ in range(12):
            matrix = jacobian(0, root)
            if not np.isfinite(matrix).all() or not np.isfinite(slope(0, root)).all():
                emptied = free[root < 1e-3 * start[free]]
                break
            step = least_step(matrix, -slope(0, root), 1e-14 * len(free) * np.abs(matrix).max())
            root = np.where(np.abs(root + step) > 1e-13 * np.abs(np.append(root, start)).max(), root + step, 0)
            if (np.abs(step) <= 1e-13 * np.abs(root).max()).all():
                break
        if np.isfinite(matrix).all() and not len(_moving(point, embedded(root), t, free, 1e-10)):
            near = np.abs(root - values).max() <= 1e-3 * np.abs(np.append(root, start)).max()
            stable = np.linalg.eigvals(matrix).real.max() <= 1e-12 * np.abs(matrix).max()
            if stable and (near or np.allclose(matrix, first, rtol=1e-10, atol=0)):
                return embedded(root)
        from scipy.integrate import solve_ivp

        scale = np.abs(start).max() or 1.0
        try:
            with np.errstate(all="ignore"):
                run = solve_ivp(slope, (0, span), values, "Radau", jac=jacobian, rtol=1e-7, atol=1e-12 * scale)
        except ValueError:  # an undefined Jacobian, as when a population that divides a rate has died out
            break
        values, span = run.y[:, -1], 10 * span
        if not run.success or len(run.t) > 2000 or np.abs(values).max() > 1e9 * scale * (1 + span):
            break
    if gone := [point.module.STATES[i] for i in emptied if embedded(values)[i] < start[i]]:
        raise SolverError(f"without infection '{gone[0]}' dies out, and the rates are then undefined. {STATE_IT}")
    name = point.module.STATES[free[np.argmax(np.abs(slope(0, values)))]]
    raise SolverError(f"without infection the model does not settle: '{name}' keeps changing. {STATE_IT}")
