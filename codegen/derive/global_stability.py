"""Global stability of the disease-free state, at given values, in exact arithmetic.

With x the uninfected compartments and y the infected, write y' = A y - G(x, y), where A = F - V is the linearisation at
the disease-free state. The conditions of Castillo-Chavez, Feng and Huang are:

    H1    the state attracts every solution without infection;
    H2    A is non-negative off its diagonal (a Metzler matrix), and G >= 0 in the region.

The linear Lyapunov function of Shuai and van den Driessche, Q = c . y with c a left Perron vector of F V^-1, can stand
in for H2. With R0 < 1 either makes y vanish in a compact invariant region, and H1 then brings x to the state.

The numerical state, F and V only guide the argument: whatever is proved is checked in rational numbers.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import S
from sympy.polys.matrices import DomainMatrix

from epiforge.codegen.derive.algebra import (
    KINKS,
    Absolute,
    Expr,
    Maximum,
    Minimum,
    conventional,
    partial,
    symbols_in,
    zeros,
)
from epiforge.codegen.derive.budget import multiplied_out
from epiforge.codegen.derive.equations import symbols_named
from epiforge.codegen.derive.matrices import irreducible_blocks
from epiforge.codegen.derive.region import SHOWN_DIGITS, Region
from epiforge.codegen.derive.signs import Finding, as_floats, exact
from epiforge.codegen.derive.well_posed import ExactModel
from epiforge.codegen.spec.records import Array

_INVARIANT = "the region is bounded and invariant"
_H1 = "H1: without infection, every solution tends to the disease-free state"
_H2 = "H2: F - V is non-negative off its diagonal, and G >= 0"
_LYAPUNOV = "the linear Lyapunov function decreases"

# The exact A is the numerical F - V if they differ by no more than the error of the numerical state.
_SAME_ENTRY = 1e-8  # of the entry
_CANCELLED_ENTRY = 1e-12  # of the largest entry of V
_SAME_STATE = 1e-7  # of the largest amount: the accuracy of a state that depends on the path to it

_CLEAR_FAILURE = 1e-9  # of the rates: a counterexample must fail by this much, so that it is none of rounding
_MIN_DECAY = 1e-15  # of the largest entry of V. Q must fall strictly, and any positive rate shows that.
_ZERO_WEIGHT = 1e-14  # of the largest entry of an eigenvector: what rounding leaves of 0
_BELOW_ONE = 1 - 1e-12  # an R0 that is larger may be 1, but for rounding
_NUDGE = 1e-7  # of the largest weight: far above rounding, and too small to spoil a proof that has any margin

_MAX_EXACT_BLOCK = 20  # rows, for an exact characteristic polynomial, whose numbers grow very long
_STEPS_ALONG_CONTINUUM = range(1, 7)  # as negative powers of ten of the largest amount, until one stays in the region


@dataclass(frozen=True)
class Argument:
    """What was found of each condition, and the formulas that users are shown."""

    invariant: Finding
    h1: Finding
    h2: Finding
    lyapunov: Finding
    region: list[Expr]
    function: Expr
    """The Lyapunov function Q."""
    remainder: dict[str, Expr]
    """G, for each infected compartment."""


def examine_global_stability(
    valued: ExactModel, state: Mapping[str, float], infected: Sequence[str], F: Array, V: Array
) -> Argument:
    """Proves or refutes each condition. `state`, F and V are the numerical ones, at the disease-free state."""
    rhs = {x: rate.xreplace(valued.numbers) for x, rate in valued.rhs.items()}
    numerical_state = {x: exact(state[x.name]) for x in valued.states}
    h1, disease_free = _examine_h1(Region(valued, numerical_state, caps={}), rhs, numerical_state)

    infection = _Infection(rhs, symbols_named(infected), disease_free, F, V)
    region = Region(valued, disease_free, caps={})
    has_h2, has_lyapunov = infection.proofs_in(region)
    if not has_h2 and not has_lyapunov and infection.is_exact:
        tighter = region.tightened()
        if tighter.caps:
            region = tighter
            has_h2, has_lyapunov = infection.proofs_in(region)

    if has_h2:
        h2 = Finding(_H2, "proved")
    elif infection.is_metzler:
        h2 = infection.refute_h2(region)
    else:
        h2 = Finding(_H2, "fails", "F - V has a negative entry off its diagonal", dict(state))
    lyapunov = Finding(_LYAPUNOV, "proved") if has_lyapunov else infection.refute_lyapunov(region)
    return Argument(
        invariant=_examine_invariance(region),
        h1=h1,
        h2=h2,
        lyapunov=lyapunov,
        region=region.relations,
        function=infection.lyapunov_function(),
        remainder=_remainder_formulas(valued, infection.ys, disease_free),
    )


class _Infection:
    """The equations y' = A y - G of the infected compartments `ys`, and the weights c of the Lyapunov function."""

    def __init__(
        self, rhs: Mapping[Expr, Expr], ys: list[Expr], disease_free: Mapping[Expr, Expr], F: Array, V: Array
    ) -> None:
        self.rhs = rhs
        self.ys = ys
        self.fastest_rate = np.abs(V).max()
        A = _exact_linearisation(rhs, ys, disease_free, F, V)
        self.is_exact = A is not None
        if A is None:
            # An irrational state is known to rounding only. A is raised a little, so just a clear failure counts.
            raised = F - V + _CLEAR_FAILURE * (np.abs(F) + np.abs(V))
            A = sympy.Matrix([list(map(exact, row)) for row in raised])
        self.A = A
        self.G = {y: linear - rhs[y] for y, linear in zip(ys, A * sympy.Matrix(ys), strict=True)}
        self.is_metzler = all(A[i, j] >= 0 for i in range(len(ys)) for j in range(len(ys)) if i != j)
        self.weights, self.strict_weights = _lyapunov_weights(F, V)

    def proofs_in(self, region: Region) -> tuple[bool, bool]:
        """Whether H2 is proved in the region, and whether the Lyapunov function is proved to decrease there."""
        has_h2 = self.is_exact and self.is_metzler and all(map(region.proves, self.G.values()))
        if not (self.strict_weights > 0).all():
            return has_h2, False
        c = list(map(exact, self.strict_weights))
        # Q' = c A y - c G, so with G >= 0 it is enough that c A is negative.
        if has_h2 and max(sympy.Matrix([c]) * self.A) < 0:
            return True, True
        decay = exact(_MIN_DECAY * self.fastest_rate)
        decrease = -sympy.Add(*(weight * (self.rhs[y] + decay * y) for weight, y in zip(c, self.ys, strict=True)))
        return has_h2, region.proves(decrease)

    def refute_h2(self, region: Region) -> Finding:
        return _refute(_H2, region, {f"G < 0 for {y}": remainder for y, remainder in self.G.items()})

    def refute_lyapunov(self, region: Region) -> Finding:
        growth = sympy.Add(*(exact(c) * self.rhs[y] for c, y in zip(self.weights, self.ys, strict=True)))
        allowed = sympy.Add(*(exact(_CLEAR_FAILURE * self.fastest_rate) * y for y in self.ys))
        return _refute(_LYAPUNOV, region, {"it grows": allowed - growth})

    def lyapunov_function(self) -> Expr:
        pairs = zip(self.weights, self.ys, strict=True)
        return sympy.Add(*(y if c == 1 else sympy.Float(c, SHOWN_DIGITS) * y for c, y in pairs if c))


def _exact_linearisation(
    rhs: Mapping[Expr, Expr], ys: list[Expr], disease_free: Mapping[Expr, Expr], F: Array, V: Array
) -> Expr | None:
    """The matrix A in rational numbers. None unless the state is exactly an equilibrium, and A agrees with F - V."""
    A = sympy.Matrix([[_with_kinks_evaluated(partial(rhs[y], z).xreplace(disease_free)) for z in ys] for y in ys])
    is_equilibrium = all(_with_kinks_evaluated(rate.xreplace(disease_free)) == 0 for rate in rhs.values())
    if not is_equilibrium or not all(entry.is_Rational for entry in A):
        return None
    # At a jump, the slope at 0 is not the slope just above it, which is the one that counts.
    agrees = np.allclose(np.array(A, dtype=float), F - V, rtol=_SAME_ENTRY, atol=_CANCELLED_ENTRY * np.abs(V).max())
    return A if agrees else None


def _with_kinks_evaluated(expression: Expr) -> Expr:
    """The expression with each min, max and abs of numbers worked out."""
    functions: dict[type, Expr] = {Maximum: max, Minimum: min, Absolute: abs}
    return expression.replace(
        lambda node: node.func in functions and all(part.is_Rational for part in node.args),
        lambda node: functions[node.func](*node.args),
    )


def _lyapunov_weights(F: Array, V: Array) -> tuple[Array, Array]:
    """The Perron vector c, with a largest entry of 1, and the strict weights that a proof uses.

    An entry of c, or of c (F - V), can be 0. If R0 < 1, then u = (1, ..., 1) (V - F)^-1 is positive, and u (F - V) is
    negative. So the strict weights are c plus a little of u. Otherwise they are all 0.
    """
    eigenvalues, eigenvectors = np.linalg.eig((F @ np.linalg.inv(V)).T)
    weights = np.abs(eigenvectors[:, np.argmax(eigenvalues.real)])
    weights = np.where(weights > _ZERO_WEIGHT * weights.max(), weights / weights.max(), 0.0)
    if eigenvalues.real.max() >= _BELOW_ONE:
        return weights, np.zeros(len(V))
    u = np.linalg.solve((V - F).T, np.ones(len(V)))
    return weights, weights + _NUDGE * u / u.max()


def _refute(claim: str, region: Region, by_reason: Mapping[str, Expr]) -> Finding:
    """Seeks a point at which one of the expressions is negative. Its key is then the reason why the claim fails."""
    for reason, expression in by_reason.items():
        point = None if expression == 0 else region.counterexample(expression)
        if point:
            return Finding(claim, "fails", reason, point)
    return Finding(claim, "undecided", "no proof was found, and no counterexample")


def _examine_invariance(region: Region) -> Finding:
    valued = region.valued
    for finding in map(valued.positivity, valued.states):
        if finding.verdict != "proved":
            return Finding(_INVARIANT, finding.verdict, f"it needs that {finding.claim}", finding.point)
    if not region.bounded:
        return Finding(_INVARIANT, "undecided", "no bound was found for a population")
    return Finding(_INVARIANT, "proved")


def _examine_h1(
    region: Region, rhs: Mapping[Expr, Expr], numerical_state: dict[Expr, Expr]
) -> tuple[Finding, dict[Expr, Expr]]:
    """H1, and the disease-free state, which is the exact one if that is found and else the numerical one.

    H1 is decided where the equations without infection are linear, x' = slopes x + gains, once each fixed sum has
    eliminated one compartment. It holds if they have just one equilibrium, and that is stable.
    """
    eliminated = zeros(region.infected)
    for total in region.sums:
        uninfected = [x for x in total.members if x not in region.infected]
        if total.is_fixed and uninfected:
            eliminated[uninfected[0]] = total.limit - sympy.Add(*uninfected[1:])
    xs = [x for x in rhs if x not in eliminated]
    rates = [multiplied_out(_with_kinks_evaluated(rhs[x].xreplace(eliminated))) for x in xs]
    slopes = [[partial(rate, x) for x in xs] for rate in rates]
    gains = [rate.xreplace(zeros(xs)) for rate in rates]
    has_rational_coefficients = all(entry.is_Rational for row in (*slopes, gains) for entry in row)
    if any(rate.has(*KINKS) for rate in rates) or not has_rational_coefficients:
        return Finding(_H1, "undecided", "those equations are not linear"), numerical_state

    matrix = DomainMatrix.from_Matrix(sympy.Matrix(len(xs), len(xs), lambda i, j: slopes[i][j])).to_field()
    flat_directions = matrix.nullspace().to_Matrix().tolist()
    if flat_directions:
        direction = dict(zip(xs, flat_directions[0], strict=True))
        return _examine_continuum(region, direction, eliminated, numerical_state), numerical_state

    solution = matrix.lu_solve(DomainMatrix.from_Matrix(-sympy.Matrix(gains)).to_field()).to_Matrix() if xs else ()
    state = _whole_state(region, dict(zip(xs, solution, strict=True)), eliminated)
    allowed = _SAME_STATE * max(numerical_state.values())
    if any(abs(state[x] - numerical_state[x]) > allowed for x in rhs):
        return Finding(_H1, "fails", "there is another equilibrium", as_floats(state)), numerical_state
    if not all(_is_stable(matrix.extract(block, block)) for block in irreducible_blocks(slopes)):
        return Finding(_H1, "undecided", "those equations are linear, but were not shown to be stable"), state
    return Finding(_H1, "proved"), state


def _whole_state(region: Region, amounts: Mapping[Expr, Expr], eliminated: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """The amounts, together with those of the eliminated compartments that follow from them."""
    return {x: eliminated[x].xreplace(amounts) if x in eliminated else amounts[x] for x in region.valued.states}


def _examine_continuum(
    region: Region, direction: dict[Expr, Expr], eliminated: Mapping[Expr, Expr], state: dict[Expr, Expr]
) -> Finding:
    """H1 fails if a step along a direction in which the rates do not change stays in the region."""
    length = max(state.values()) / max(map(abs, direction.values()))
    for power in _STEPS_ALONG_CONTINUUM:
        for step in (length / 10**power, -length / 10**power):
            moved = {x: state[x] + step * slope for x, slope in direction.items()}
            point = _whole_state(region, moved, eliminated)
            if region.contains(point):
                return Finding(_H1, "fails", "the disease-free equilibria form a continuum", as_floats(point))
    return Finding(_H1, "undecided", "those equations are singular")


def _is_stable(matrix: DomainMatrix) -> bool:
    """Whether every eigenvalue is shown to have a negative real part: the first column of Routh's array is positive."""
    if matrix.shape[0] > _MAX_EXACT_BLOCK:
        return False
    coefficients = matrix.charpoly()
    upper = coefficients[::2]
    lower = coefficients[1::2]
    while lower:
        if lower[0] <= 0:
            return False
        ratio = upper[0] / lower[0]
        next_row = [a - ratio * b for a, b in zip(upper[1:], [*lower[1:], 0], strict=False)]
        upper = lower
        lower = next_row
    return True


def _remainder_formulas(valued: ExactModel, ys: list[Expr], disease_free: Mapping[Expr, Expr]) -> dict[str, Expr]:
    """G as formulas, with definitions kept by name. Each term of a rate gives its linearisation less itself."""
    system = valued.system
    starred = _starred_names(valued, disease_free)
    formulas = {}
    for infected in ys:
        remainders = []
        for term in sympy.Add.make_args(system.rhs[infected.name]):
            linearised = sympy.Add(*(system.derivative(term, y).xreplace(starred) * y for y in ys))
            if multiplied_out(linearised - term) != 0:
                remainders.append(linearised - term)
        formulas[infected.name] = conventional(sympy.factor_terms(sympy.Add(*remainders)))
    return formulas


def _starred_names(valued: ExactModel, disease_free: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """What stands for each compartment, and each definition of them, at the disease-free state: S_star for S, or 0."""
    empty = zeros(x for x, amount in disease_free.items() if amount == 0)
    starred = {}
    for symbol in *valued.states, *valued.system.definitions:
        written = valued.system.written_out(symbol)
        if symbols_in(written).isdisjoint(disease_free):
            continue
        stem, bracket, groups = symbol.name.partition("[")
        starred[symbol] = S.Zero if written.xreplace(empty) == 0 else sympy.Symbol(f"{stem}_star{bracket}{groups}")
    return starred
