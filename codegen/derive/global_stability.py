"""Global stability of the disease-free state, at given values, in exact arithmetic.

With x the uninfected compartments and y the infected, y' = (F - V) y - G(x, y). The conditions of Castillo-Chavez, Feng
and Huang are H1, that the state attracts every solution without infection, and H2, that G >= 0. The linear Lyapunov
function of Shuai and van den Driessche, Q = c . y with c a left Perron vector of F V^-1, can stand in for H2. With
R0 < 1 either makes y vanish in a compact invariant region, and H1 then brings x home.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import S
from sympy.polys.matrices import DomainMatrix

from epiforge.codegen.derive.algebra import KINKS, Absolute, Expr, Maximum, Minimum, conventional, partial, symbols_in
from epiforge.codegen.derive.budget import blocks
from epiforge.codegen.derive.populations import expanded_terms
from epiforge.codegen.derive.region import Region
from epiforge.codegen.derive.signs import Finding, exact
from epiforge.codegen.derive.well_posed import Valued
from epiforge.codegen.spec.records import Array

INVARIANT = "the region is bounded and invariant"
H1 = "H1: without infection, every solution tends to the disease-free state"
H2 = "H2: F - V is non-negative off its diagonal, and G >= 0"
LYAPUNOV = "the linear Lyapunov function decreases"
_LARGEST_BLOCK = 20


@dataclass(frozen=True)
class Argument:
    invariant: Finding
    h1: Finding
    h2: Finding
    lyapunov: Finding
    region: list[Expr]
    function: Expr
    remainder: dict[str, Expr]


def argue(valued: Valued, state: Mapping[str, float], infected: Sequence[str], F: Array, V: Array) -> Argument:
    """`state`, F and V are the numerical ones. They only guide: what is proved is checked exactly."""
    ys = list(map(sympy.Symbol, infected))
    rhs = {x: rate.xreplace(valued.numbers) for x, rate in valued.rhs.items()}
    guess = {x: exact(state[x.name]) for x in valued.states}
    region = Region(valued, guess, {})
    h1, free = _without_infection(region, rhs, guess)
    region = Region(valued, free, {})
    A = sympy.Matrix([[_decided(partial(rhs[y], z).xreplace(free)) for z in ys] for y in ys])
    certain = all(_decided(rate.xreplace(free)) == 0 for rate in rhs.values()) and all(entry.is_Rational for entry in A)
    # At a jump, the slope at 0 is not the slope just above it, which is the one that counts.
    certain = certain and np.allclose(np.array(A, dtype=float), F - V, rtol=1e-8, atol=1e-12 * np.abs(V).max())
    if not certain:
        # An irrational state is known to rounding only, so just a clear failure counts.
        A = sympy.Matrix([list(map(exact, row)) for row in F - V + 1e-9 * (np.abs(F) + np.abs(V))])
    G = {y: linear - rhs[y] for y, linear in zip(ys, A * sympy.Matrix(ys), strict=True)}
    metzler = all(A[i, j] >= 0 for i in range(len(ys)) for j in range(len(ys)) if i != j)
    weights, strict = _weights(F, V)
    margin = exact(1e-15 * np.abs(V).max())
    decrease = -sympy.Add(*(exact(c) * (rhs[y] + margin * y) for c, y in zip(strict, ys, strict=True)))

    def settled(region: Region) -> tuple[bool, bool]:
        h2 = certain and metzler and all(map(region.proves, G.values()))
        linear = sympy.Matrix([list(map(exact, strict))]) * A
        falls = (strict > 0).all() and ((h2 and max(linear) < 0) or region.proves(decrease))
        return h2, bool(falls)

    proved = settled(region)
    if not any(proved) and certain and (tighter := region.tightened()).caps:
        region, proved = tighter, settled(tighter)
    h2 = Finding(H2, "proved") if proved[0] else _refuted(H2, region, {f"G < 0 for {y}": g for y, g in G.items()})
    if not metzler:
        h2 = Finding(H2, "fails", "F - V has a negative entry off its diagonal", dict(state))
    growth = sympy.Add(*(exact(c) * rhs[y] for c, y in zip(weights, ys, strict=True)))
    slack = sympy.Add(*(exact(1e-9 * np.abs(V).max()) * y for y in ys))
    lyapunov = Finding(LYAPUNOV, "proved") if proved[1] else _refuted(LYAPUNOV, region, {"it grows": slack - growth})
    function = sympy.Add(*(y if c == 1 else sympy.Float(c, 8) * y for c, y in zip(weights, ys, strict=True) if c))
    return Argument(_invariance(region), h1, h2, lyapunov, region.relations, function, _remainder(valued, ys, free))


def _decided(expression: Expr) -> Expr:
    """With each min, max and abs of numbers worked out."""
    rules: dict[type, Expr] = {Maximum: max, Minimum: min, Absolute: abs}
    return expression.replace(
        lambda node: node.func in rules and all(part.is_Rational for part in node.args),
        lambda node: rules[node.func](*node.args),
    )


def _refuted(claim: str, region: Region, expressions: Mapping[str, Expr]) -> Finding:
    for reason, expression in expressions.items():
        if expression != 0 and (point := region.refutes(expression)):
            return Finding(claim, "fails", reason, point)
    return Finding(claim, "undecided", "no proof was found, and no counterexample")


def _invariance(region: Region) -> Finding:
    valued = region.valued
    for finding in map(valued.positivity, valued.states):
        if finding.verdict != "proved":
            return Finding(INVARIANT, finding.verdict, f"it needs that {finding.claim}", finding.point)
    if not region.bounded:
        return Finding(INVARIANT, "undecided", "no bound was found for a population")
    return Finding(INVARIANT, "proved")


def _weights(F: Array, V: Array) -> tuple[Array, Array]:
    """c, with a largest entry of 1; and c nudged, if R0 < 1, so that it is positive and c (F - V) is negative."""
    values, vectors = np.linalg.eig((F @ np.linalg.inv(V)).T)
    weights = np.abs(vectors[:, np.argmax(values.real)])
    weights = np.where(weights > 1e-14 * weights.max(), weights / weights.max(), 0.0)
    if values.real.max() >= 1 - 1e-12:
        return weights, np.zeros(len(V))
    nudge = np.linalg.solve((V - F).T, np.ones(len(V)))
    return weights, weights + 1e-7 * nudge / nudge.max()


def _without_infection(
    region: Region, rhs: Mapping[Expr, Expr], guess: dict[Expr, Expr]
) -> tuple[Finding, dict[Expr, Expr]]:
    """H1, and the exact disease-free state. H1 is decided where the equations are linear once totals are fixed."""
    known = dict.fromkeys(region.infected, S.Zero)
    for members, limit, fixed in region.sums:
        if fixed and (healthy := [x for x in members if x not in region.infected]):
            known[healthy[0]] = limit - sympy.Add(*healthy[1:])
    xs = [x for x in rhs if x not in known]
    rates = [sympy.Add(*expanded_terms(_decided(rhs[x].xreplace(known)))) for x in xs]
    slopes = [[partial(rate, x) for x in xs] for rate in rates]
    gains = [rate.xreplace(dict.fromkeys(xs, S.Zero)) for rate in rates]
    if any(rate.has(*KINKS) for rate in rates) or not all(e.is_Rational for row in (*slopes, gains) for e in row):
        return Finding(H1, "undecided", "those equations are not linear"), guess
    matrix = DomainMatrix.from_Matrix(sympy.Matrix(len(xs), len(xs), lambda i, j: slopes[i][j])).to_field()
    if flat := matrix.nullspace().to_Matrix().tolist():
        return _continuum(region, dict(zip(xs, flat[0], strict=True)), known, guess), guess
    solution = matrix.lu_solve(DomainMatrix.from_Matrix(-sympy.Matrix(gains)).to_field()).to_Matrix() if xs else ()
    free = dict(zip(xs, solution, strict=True))
    free = {x: known[x].xreplace(free) if x in known else free[x] for x in rhs}
    if any(abs(free[x] - guess[x]) > 1e-7 * max(guess.values()) for x in rhs):
        return Finding(H1, "fails", "there is another equilibrium", _floats(free)), guess
    if not all(_hurwitz(matrix.extract(block, block)) for block in blocks(slopes)):
        return Finding(H1, "undecided", "those equations are linear, but were not shown to be stable"), free
    return Finding(H1, "proved"), free


def _continuum(
    region: Region, direction: dict[Expr, Expr], known: Mapping[Expr, Expr], guess: dict[Expr, Expr]
) -> Finding:
    length = max(guess.values()) / max(map(abs, direction.values()))
    for step in (sign * length / 10**k for k in range(1, 7) for sign in (1, -1)):
        point = {x: guess[x] + step * slope for x, slope in direction.items()}
        point = {x: known[x].xreplace(point) if x in known else point[x] for x in guess}
        if region.contains(point):
            return Finding(H1, "fails", "the disease-free equilibria form a continuum", _floats(point))
    return Finding(H1, "undecided", "those equations are singular")


def _floats(point: Mapping[Expr, Expr]) -> dict[str, float]:
    return {x.name: float(value) for x, value in point.items()}


def _hurwitz(matrix: DomainMatrix) -> bool:
    """Whether every eigenvalue has a negative real part, by Routh's array."""
    if matrix.shape[0] > _LARGEST_BLOCK:
        return False
    coefficients = matrix.charpoly()
    upper, lower = coefficients[::2], coefficients[1::2]
    while lower and lower[0] > 0:
        padded = [*lower[1:], 0]
        upper, lower = lower, [a - upper[0] / lower[0] * b for a, b in zip(upper[1:], padded, strict=False)]
    return not lower


def _remainder(valued: Valued, ys: list[Expr], free: Mapping[Expr, Expr]) -> dict[str, Expr]:
    """G as a formula, term by term, with definitions kept by name. S_star is the disease-free S."""
    system, stars = valued.system, {}
    for name in *valued.states, *system.definitions:
        written = system.written_out(name)
        if not symbols_in(written).isdisjoint(free):
            stem, bracket, groups = name.name.partition("[")
            empty = written.xreplace({x: amount for x, amount in free.items() if amount == 0}) == 0
            stars[name] = S.Zero if empty else sympy.Symbol(f"{stem}_star{bracket}{groups}")

    def gap(term: Expr) -> Expr:
        return sympy.Add(*(system.derivative(term, y).xreplace(stars) * y for y in ys)) - term

    gaps = {y.name: map(gap, sympy.Add.make_args(system.rhs[y.name])) for y in ys}
    kept = {name: sympy.Add(*(g for g in parts if sympy.Add(*expanded_terms(g)) != 0)) for name, parts in gaps.items()}
    return {name: conventional(sympy.factor_terms(total)) for name, total in kept.items()}
