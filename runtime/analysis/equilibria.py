"""The search for every non-negative equilibrium.

The compartments that are filled at an equilibrium feed no others, so they span an invariant face of the orthant. Each
such face is searched by Newton's method from many starts at once. Half of the starts first follow the dynamics, by
implicit Euler steps that lengthen into Newton's: they find what attracts from far away, and the others what repels.
The search is made again on each set of thresholds across which the rates jump, for the equilibria that rest there.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from epiforge.errors import SolverError, SpecError, warn
from epiforge.runtime.analysis.degenerate import central, is_made_by_rounding
from epiforge.runtime.analysis.on_thresholds import rates_at_rest, surfaces
from epiforge.runtime.analysis.stability import Root, classified, linearisation
from epiforge.runtime.reproduction.disease_free import disease_free
from epiforge.runtime.steady.equations import Face, Rates, Totals
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array, Positions

MOST_COMPARTMENTS = 500
MOST_STARTS = 100_000
_MOST_FACES = 64
_ITERATIONS = 90
_LONGEST_STEP = 2.0  # in the logarithm of an amount
_BATCH_ENTRIES = 4_000_000
_FEWEST_STARTS = 16
_COST_OF_SLIDING = 4  # how many times fewer starts a threshold gets, as each step there takes that much longer


def require_searchable(rates: Rates) -> None:
    if rates.size > MOST_COMPARTMENTS:
        raise SpecError(f"equilibria are sought for up to {MOST_COMPARTMENTS} compartments, groups counted")


def default_starts(rates: Rates) -> int:
    return int(np.clip(200_000 // rates.size**2, _FEWEST_STARTS, 128))


def free_state(rates: Rates) -> Array | None:
    """The disease-free state that R0 refers to, if the model has one and it is an equilibrium."""
    if not len(rates.infected):
        return None
    try:
        state = disease_free(rates.point, quiet=True)[: rates.size]
    except SolverError:
        return None
    values, jacobian = rates_at_rest(rates, state)(state)
    traffic = np.abs(np.nan_to_num(jacobian, posinf=0, neginf=0)).max() * np.abs(state).max()
    return state if (np.abs(values) <= 1e-9 * traffic).all() and (state >= 0).all() else None


def equilibria(rates: Rates, totals: Totals, starts: int, quiet: bool = False) -> list[Root]:
    """The disease-free state of R0 comes first, then others without infection, then the rest by their infection."""
    free = free_state(rates)
    roots = [] if free is None else [classified(rates, totals, free)]
    # Where the disease-free states form a continuum, that one stands for all.
    continuum = bool(roots) and not roots[0].isolated
    with np.errstate(all="ignore"):
        faces = list(_faces(rates, totals, free, continuum))
        if len(faces) > _MOST_FACES and not quiet:
            warn(
                f"only {_MOST_FACES} of the sets of compartments that can stay empty were searched, so equilibria "
                "at which some strains or groups are absent may be missing"
            )
        searches = [(rates, face, starts) for face in faces[:_MOST_FACES]]
        sliding, complete = surfaces(rates, free)
        for held in sliding:
            faces = list(_faces(held, totals, free, continuum))
            complete = complete and len(faces) <= _MOST_FACES
            searches += [(held, face, max(starts // _COST_OF_SLIDING, _FEWEST_STARTS)) for face in faces]
        if not complete and not quiet:
            warn(
                "the rates jump at too many thresholds to search every set of them, so equilibria that rest on the "
                "threshold of a condition, or on a step of 'floor', 'ceil' or 'mod', may be missing"
            )
        for done, (field, face, count) in enumerate(searches):
            progress.report("seeking equilibria", done, len(searches))
            _add_roots(roots, rates, totals, field, face, _search(field, face, free, count))
    first = int(free is not None)
    return roots[:first] + sorted(roots[first:], key=lambda r: (r.state[rates.infected].sum(), *r.state))


def _add_roots(
    roots: list[Root], rates: Rates, totals: Totals, field: Rates, face: Face, states: Iterator[Array]
) -> None:
    """Those of the states that are new. They solve the equations of `field` on the face, where one continuum counts."""
    seen: list[Array] = []
    has_continuum = False
    for state in states:
        if any(same(state, other) for other in (*seen, *(root.state for root in roots))):
            continue
        seen.append(state)
        if not field.holds(state) or is_made_by_rounding(field, face, state):
            continue
        root = classified(rates, totals, state)
        if not root.isolated:
            if has_continuum or _repeats(root, roots):
                continue
            has_continuum = True
            middle = central(field, face, state)
            root = classified(rates, totals, middle) if field.holds(middle) else root
        if not _repeats(root, roots):
            roots.append(root)


def same(first: Array, second: Array) -> bool:
    return bool((np.abs(first - second) <= 1e-5 * np.abs(second)).all())


def _repeats(root: Root, known: list[Root]) -> bool:
    """At a bifurcation, rounding alone can part a root from the one that it meets there."""
    marginal = not root.isolated or bool((root.eigenvalues == 0).any())
    return marginal and any(np.abs(root.state - other.state).max() <= 1e-7 * root.state.max() for other in known)


def _faces(rates: Rates, totals: Totals, free: Array | None, infected_only: bool) -> Iterator[Face]:
    """The whole orthant, the faces that grow from the disease-free one, and then those that grow from nothing."""
    everything = frozenset(range(rates.size)) - rates.empty
    infected = set(rates.infected.tolist())
    generic = rates.probes(np.arange(rates.size))[::3]

    def closure(members: frozenset[int]) -> frozenset[int]:
        while True:
            values = rates(generic * np.isin(np.arange(rates.size), list(members)))[0]
            fed = frozenset(np.flatnonzero((values > 0).any(axis=0)).tolist())
            if fed <= members:
                return members
            members |= fed

    filled = frozenset(() if free is None else np.flatnonzero(free).tolist())
    seen: set[frozenset[int]] = set()
    count = 0
    for base in everything, everything & filled, frozenset[int]():
        pending = deque([base])
        for _ in range(max(200_000 // rates.size**2, 2 * rates.size)):
            if not pending or count > _MOST_FACES:
                break
            members = closure(pending.popleft())
            if members in seen:
                continue
            seen.add(members)
            pending += (members | {k} for k in sorted(everything - members, key=lambda k: (k not in infected, k)))
            face = Face(rates, totals, np.array(sorted(members), dtype=np.intp))
            if face.possible and (members & infected or not infected_only) and _may_balance(rates, face):
                count += 1
                yield face


def _may_balance(rates: Rates, face: Face) -> bool:
    """Not if the rates are undefined on the face, or if a compartment only ever drains there."""
    states = rates.probes(face.support)
    values, jacobians = rates(states)
    if not np.isfinite(values).all(axis=1).any():
        return False
    decay = np.einsum("kii->ki", jacobians)
    linear = np.isclose(values, decay[0] * states, rtol=1e-12, atol=0).all(axis=0)
    return not (linear & (decay[0] < 0))[face.support].any()


def _search(rates: Rates, face: Face, free: Array | None, count: int) -> Iterator[Array]:
    if not len(face.support):
        yield from [np.zeros(rates.size)] if not rates(np.zeros(rates.size))[0].any() else []
        return
    starts = _starts(rates, face.support, free, count)
    for batch in np.array_split(starts, -(-len(starts) * rates.size**2 // _BATCH_ENTRIES)):
        yield from face.state(np.exp(_newton(rates, face, batch)))


def _starts(rates: Rates, support: Positions, free: Array | None, count: int) -> Array:
    """Logarithms of states: scattered below the model's sizes, and along the direction in which infection invades."""
    random = np.random.default_rng(0)
    typical = np.abs(rates.initial if free is None else free)
    largest = max(typical.max(), rates.scale)
    typical = np.where(typical > 0, typical, typical.max() or largest)
    depth = random.uniform(0, 1, (count, 1)) ** 2 * 14
    logs = np.log(typical) + random.uniform(-3, 2, (count, 1)) - depth * random.uniform(0, 1, (count, rates.size))
    logs[-count // 8 :] += random.uniform(-12, 12, logs[-count // 8 :].shape[:1])[:, None]
    logs[:2] = np.log(np.maximum(rates.initial, 1e-6 * typical))
    if free is not None and len(new := support[free[support] == 0]):
        values, vectors = np.linalg.eig(linearisation(rates, free)[np.ix_(new, new)])
        invading = np.abs(vectors[:, np.argmax(values.real)]) + 1e-6
        along = slice(2, 2 + count // 2)
        logs[along] = np.log(typical)
        logs[along, new] = np.log(np.outer(np.geomspace(1e-9, 1, len(logs[along])) * typical.max(), invading))
    return np.asarray(logs[:, support])


def _newton(rates: Rates, face: Face, logs: Array) -> Array:
    """The starts that converge, at their roots."""
    roots = []
    moving = np.ones(len(face.support))
    moving[face.rows] = 0
    follows = np.arange(len(logs)) % 2 * 1.0
    for iteration in range(_ITERATIONS):
        residuals, matrices = face.equations(rates, logs)
        sound = np.isfinite(residuals).all(axis=1) & np.isfinite(matrices).all(axis=(1, 2))
        sound &= np.abs(logs - np.log(rates.scale)).max(axis=1) < 120
        logs, follows, residuals, matrices = logs[sound], follows[sound], residuals[sound], matrices[sound]
        sizes = np.abs(matrices).max(axis=2) + 1e-300
        # A time step in which no amount changes much at first, and which is unlimited by half way.
        haste = np.abs(residuals * moving).max(axis=1) * follows * (iteration < _ITERATIONS // 2) / _LONGEST_STEP
        np.einsum("kii->ki", matrices)[...] -= haste[:, None] * moving + 1e-15 * sizes
        steps = -_solved(matrices / sizes[..., None], residuals / sizes)
        lengths = np.abs(steps).max(axis=1)
        done = (lengths < 1e-7) & (np.abs(residuals / sizes).max(axis=1) < 1e-12)
        roots.append(logs[done] + steps[done])
        # Clipping each entry lets the others settle while one runs away; scaling keeps Newton's direction.
        scaled = steps * np.minimum(1, _LONGEST_STEP / lengths)[:, None]
        steps = np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP) if iteration % 3 == 2 else scaled
        logs, follows = (logs + steps)[~done], follows[~done]
        if not len(logs):
            break
    return np.concatenate(roots)


def _solved(matrices: Array, rights: Array) -> Array:
    try:
        return np.asarray(np.linalg.solve(matrices, rights[..., None])[..., 0], dtype=np.float64)
    except np.linalg.LinAlgError:
        return np.asarray((np.linalg.pinv(matrices) @ rights[..., None])[..., 0])
