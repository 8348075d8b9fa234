"""F, V and R0 by the next-generation method (van den Driessche and Watmough, 2002), in closed form where one exists.

R0 is the spectral radius of K = F V^-1 on the compartments that receive new infections. K is split into irreducible
blocks. A block of period d (2 for host and vector) is raised to the power d, which leaves a smaller matrix. Its leading
eigenvalue is the trace if it has rank one, and the root of a quadratic if it has rank two or is 2 by 2.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field

import numpy as np
import sympy

from epiforge.codegen.derive.algebra import (
    KINKS,
    Expr,
    Maximum,
    NonNegative,
    Positive,
    is_undefined,
    partial,
    symbols_in,
)
from epiforge.codegen.derive.budget import TooLarge, blocks, branches, cramer, factored, sample, size, vanishes
from epiforge.codegen.derive.disease_free import DiseaseFree, disease_free
from epiforge.codegen.derive.equations import System
from epiforge.codegen.derive.populations import Populations
from epiforge.codegen.spec.dependence import reached
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.syntax import TIME

_MOST_COMPARTMENTS = 40
_MOST_ENTRY_POINTS = 8

Matrix = list[list[Expr]]


@dataclass
class ClosedForm:
    """What has no closed form is None. A formula holds where all its guards do."""

    disease_free: dict[str, Expr] | None = None
    r0: Expr | None = None
    state_guards: list[Expr] = field(default_factory=list)
    r0_guards: list[Expr] = field(default_factory=list)
    totals: dict[Expr, Expr] = field(default_factory=dict)
    idle: dict[Expr, Expr] = field(default_factory=dict)
    starred: dict[Expr, Expr] = field(default_factory=dict)
    """Disease-free amounts that hold a root stay as symbols, such as S_star, in F, V and R0."""
    is_unique: bool = False
    """Whether the state is the same wherever those who start infected or recovered are put."""


def varies_in_time(spec: Spec) -> bool:
    return not reached(spec, spec.dynamics()).isdisjoint({TIME, *(item.name for item in spec.inputs)})


def knows_new_infections(spec: Spec) -> bool:
    return bool(spec.new_infections) or any(flow.new_infection for flow in spec.flows)


def closed_form(system: System, populations: Populations) -> ClosedForm:
    spec, found = system.spec, ClosedForm()
    grouped = any(item.loops for item in spec.declared.values() if "#" not in item.name)
    if not spec.infected or grouped or len(spec.compartments) > _MOST_COMPARTMENTS or varies_in_time(spec):
        return found
    try:
        states = set(map(sympy.Symbol, system.compartments))
        kinks = (kink for value in system.rhs.values() for kink in system.written_out(value).atoms(*KINKS))
        if any(symbols_in(kink) & states for kink in kinks):
            return found
        free = disease_free(system, populations)
        rooted = {name: x for name, x in free.state.items() if any(not p.exp.is_Integer for p in x.atoms(sympy.Pow))}
        starred = {sympy.Symbol(f"{name}_star"): x for name, x in rooted.items() if f"{name}_star" not in spec.declared}
        found = ClosedForm(
            free.state, None, free.guards, [], free.totals, free.idle, starred, _is_unique(free, populations)
        )
        if knows_new_infections(spec):
            found.r0, found.r0_guards = _spectral_radius(*next_generation(system, found))
    except TooLarge:
        pass
    return found


def _is_unique(free: DiseaseFree, populations: Populations) -> bool:
    """The start enters the formulas through the conserved totals, and through which compartments are empty."""
    if any(name in places and name in populations.homes for name, places in populations.choices.items()):
        return False
    return all(
        len({partial(total, sympy.Symbol(place)) for place in places}) == 1
        for total in free.totals.values()
        for places in populations.choices.values()
    )


def next_generation(system: System, closed: ClosedForm) -> tuple[Matrix, Matrix]:
    """F and V, at the disease-free state if it has a closed form and otherwise with its compartments as symbols."""
    infected = {sympy.Symbol(name): sympy.S.Zero for name in system.spec.infected}
    state = {sympy.Symbol(name): value for name, value in (closed.disease_free or {}).items()}
    state |= {sympy.Symbol(star.name.removesuffix("_star")): star for star in closed.starred}

    def row(rate: Expr) -> list[Expr]:
        slopes = (partial(system.written_out(rate), x).xreplace(infected | closed.idle) for x in infected)
        return [factored(factored(slope).xreplace(state)) for slope in slopes]

    gains = system.new_infections
    return [row(gains[name]) for name in gains], [row(gains[name] - system.rhs[name]) for name in gains]


def _spectral_radius(F: Matrix, V: Matrix) -> tuple[Expr, list[Expr]]:
    entries = [k for k, row in enumerate(F) if any(entry != 0 for entry in row)]
    if len(entries) > _MOST_ENTRY_POINTS or any(is_undefined(entry) for row in F + V for entry in row):
        raise TooLarge
    guards = [NonNegative(entry) for row in F for entry in row]
    guards += [Positive(v) if i == j else NonNegative(-v) for i, row in enumerate(V) for j, v in enumerate(row)]
    stays = [time_spent(V, k, guards) for k in entries]
    K = [
        [factored(sympy.Add(*(f * time for f, time in zip(F[i], stay, strict=True)))) for stay in stays]
        for i in entries
    ]
    radii = [_block_radius([[K[i][j] for j in block] for i in block]) for block in blocks(K)]
    radius = functools.reduce(Maximum, list(dict.fromkeys(r for r in radii if r != 0)) or [sympy.S.Zero])
    size(radius)
    return radius, guards


def time_spent(V: Matrix, entry: int, guards: list[Expr]) -> list[Expr]:
    """A column of V^-1: how long someone who enters there spends in each infected compartment."""
    times = [sympy.S.Zero] * len(V)
    for block in blocks(V):
        arrivals = [
            int(i == entry) - sympy.Add(*(v * time for v, time in zip(V[i], times, strict=True))) for i in block
        ]
        solution, common = cramer([[V[i][j] for j in block] for i in block], arrivals)
        if vanishes(common):
            raise TooLarge
        guards += [Positive(common), *(NonNegative(time) for time in solution if len(block) > 1)]
        for i, time in zip(block, solution, strict=True):
            times[i] = time
    return times


def _block_radius(K: Matrix) -> Expr:
    if len(K) == 1:
        return K[0][0]
    classes = _cyclic_classes(K)
    first = min(range(len(classes)), key=lambda k: len(classes[k]))
    classes = classes[first:] + classes[:first]
    cycle = sympy.eye(len(classes[0]))
    for rows, columns in zip(classes, classes[1:] + classes[:1], strict=True):
        cycle *= sympy.Matrix([[K[i][j] for j in columns] for i in rows])
    for entry in cycle:
        size(entry)
    cases = (sympy.Matrix(cycle.rows, cycle.rows, entries) for entries in branches(list(cycle)))
    rank = 1 if cycle.rows == 1 else max(map(_generic_rank, cases))
    if rank == 1:
        leading = factored(cycle.trace())
    elif cycle.rows == 2:
        a, b, c, d = map(factored, cycle)
        leading = (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2
    elif rank == 2:
        trace = factored(cycle.trace())
        leading = (trace + sympy.sqrt(2 * (cycle * cycle).trace() - trace**2)) / 2
    else:
        raise TooLarge
    return leading ** sympy.Rational(1, len(classes))


def _cyclic_classes(K: Matrix) -> list[list[int]]:
    """The classes of an irreducible matrix, in an order in which the rows of each involve the next only."""
    level, order, period = {0: 0}, [0], 0
    for i in order:
        for j in (j for j, entry in enumerate(K[i]) if entry != 0):
            if j not in level:
                level[j] = level[i] + 1
                order.append(j)
            period = math.gcd(period, level[i] + 1 - level[j])
    return [[i for i in sorted(level) if level[i] % period == k] for k in range(period)]


def _generic_rank(matrix: Expr) -> int:
    """By elimination to 50 digits at a generic point. An entry counts as 0 when it cancels to 35."""
    rows = np.array([[sample(entry) for entry in row] for row in matrix.tolist()], dtype=object)
    if not all(entry.is_finite for entry in rows.ravel()):
        raise TooLarge
    rank = 0
    while pivots := [at for at, entry in np.ndenumerate(rows) if entry != 0]:
        i, j = pivots[0]
        reduced = rows - np.outer(rows[:, j], rows[i]) / rows[i, j]
        rows = np.where(np.abs(reduced) > np.abs(rows) * 1e-35, reduced, sympy.S.Zero)
        rank += 1
    return rank
