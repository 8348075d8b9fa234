"""The disease-free equilibrium: where the model settles, without infection, if everyone starts susceptible."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epiforge.errors import SolverError, listed, warn
from epiforge.runtime.point import Point
from epiforge.runtime.steady.conditions import Conditions
from epiforge.runtime.steady.filippov import sliding_at
from epiforge.runtime.steady.settling import STATE_IT, limit, moving
from epiforge.runtime.support.arrays import Array, Positions


def uninfected(point: Point) -> Positions:
    return np.setdiff1d(np.arange(point.system.size("compartments")), point.module.INFECTED)


def everyone_susceptible(point: Point, places: Mapping[int, int] | None = None) -> Array:
    """Where several susceptible compartments could take someone, they share in proportion to their initial sizes.

    `places` says where the people of some compartments go instead.
    """
    initial = point.runs.initial
    every = point.module.HOMES | {source: (place,) for source, place in (places or {}).items()}
    state = initial.copy()
    state[[*point.module.INFECTED, *every]] = 0
    for source, homes in every.items():
        sizes = initial[list(homes)]
        state[list(homes)] += initial[source] * (sizes / sizes.sum() if sizes.sum() > 0 else 1 / len(homes))
    return state


def field_at(point: Point, state: Array, t: float | None) -> Point:
    """The kernels that hold at a state without infection: those of sliding, if it rests on a threshold."""
    if not point.system.size("switches"):
        return point
    return sliding_at(Conditions(point, t, uninfected(point)), state) or point


def described(point: Point, state: Array) -> str:
    """The compartments that are not empty, for a message."""
    return listed(f"{point.module.STATES[i]} = {state[i]:.6g}" for i in uninfected(point) if state[i])


def closed_disease_free(point: Point) -> Array | None:
    """None where there is no closed form, or it does not hold at these values."""
    if not hasattr(point.module, "disease_free"):
        return None
    *closed, valid = point.evaluate("disease_free", point.states + 1, point.runs.initial)
    return np.array(closed) if valid and np.isfinite(closed).all() else None


def disease_free(point: Point, t: float | None = None, quiet: bool = False) -> Array:
    """With time frozen at t, for a model that depends on it."""
    module = point.module
    if hasattr(module, "stated_disease_free"):
        state = point.evaluate("stated_disease_free", point.states, point.runs.initial, t)
        if not quiet and len(changing := moving(field_at(point, state, t), state, t, uninfected(point), 1e-6)):
            name = module.STATES[changing[0]]
            warn(f"the spec's 'disease_free' is not an equilibrium: '{name}' still changes there")
        require_no_infection(point, point.rhs(state, t))
    elif (closed := closed_disease_free(point)) is not None:
        return closed
    else:
        start = everyone_susceptible(point)
        state = settled(point, start, t)
        for members in map(list, module.POPULATIONS if not quiet else ()):
            if start[members].any() and not state[members].any():
                warn(f"without infection, the population of '{module.STATES[members[0]]}' dies out. {STATE_IT}")
    if not quiet:
        warn_of_unlisted(point, state, t)
    return state


def settled(point: Point, start: Array, t: float | None) -> Array:
    """The disease-free state that a start without infection leads to."""
    try:
        state = limit(point, start, t, np.setdiff1d(uninfected(point), _tallies(point, start, t)))
    except SolverError:
        require_no_infection(point, np.nan_to_num(point.rhs(start, t)))  # the likelier cause, if it applies
        raise
    require_no_infection(point, field_at(point, state, t).rhs(state, t))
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
    """For a point at which R0 is 0."""
    homes = [k for homes in point.module.HOMES.values() for k in homes]
    if not point.runs.initial[homes].any():
        return
    state = disease_free(point, t, quiet=True)
    if not state[homes].any():
        warn(
            f"R0 is 0 because nobody is susceptible in the long run: it holds for the disease-free state with "
            f"{described(point, state)}. An outbreak can still come first. For R0 at another state, give that under "
            "'disease_free' in the spec."
        )


def _tallies(point: Point, start: Array, t: float | None) -> Positions:
    """Compartments that no rate reads and that fill for ever, such as the dead. They need not settle."""
    free = uninfected(point)
    filled = start + 0.1 * (np.abs(start).max() or 1.0)
    slopes = point.jacobian(filled, t)[: point.system.size("compartments")]
    conditions = Conditions(point, t, free)
    if conditions.switches:
        slopes = np.vstack([slopes, conditions.normals(filled)])
    read = np.count_nonzero(slopes[:, free], axis=0) > 0
    if read.all() or not read.any():
        return free[:0]
    state = limit(point, start, t, free[read])
    filling = np.abs(field_at(point, state, t).rhs(state, t)) > 1e-12 * np.abs(point.rhs(filled, t)).max()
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
