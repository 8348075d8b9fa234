"""From claims to verdicts: compare at random points, then prove what agrees and explain what does not."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy

from epiforge.codegen.derive.algebra import Expr, Maximum, Minimum, conventional, is_undefined
from epiforge.codegen.derive.equations import System
from epiforge.codegen.derive.mathematics import Mathematics
from epiforge.codegen.present.term_order import Readable
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.unparse import unparse
from epiforge.codegen.verify.claims import THRESHOLD, Claim, Claims, Source, read_claims
from epiforge.codegen.verify.comparison import Comparison, reached_symbols
from epiforge.codegen.verify.diagnose import Slips
from epiforge.codegen.verify.difference import difference, unclipped
from epiforge.codegen.verify.optimality import Optimality
from epiforge.codegen.verify.points import Sampler, close, is_defined
from epiforge.codegen.verify.threshold import Solvers, Threshold
from epiforge.errors import listed


@dataclass(frozen=True)
class Verdict:
    """On one claimed formula."""

    name: str
    """Such as "r0" or "adjoint[S_h]"."""
    holds: bool
    method: str
    """Either "algebra", for a proof, or "random points", for a test."""
    difference: Expr | None
    """Claimed minus derived, in SymPy: 0 where it holds, and None where the model's own has no closed form."""
    note: str = ""
    """The terms on which it was checked."""
    slip: str = ""
    """The likely mistake, where one simple one explains the whole difference."""
    point: Mapping[str, float] | None = None
    """Where the two disagree, and their values there."""
    claimed: float | None = None
    derived: float | None = None
    _difference_text: str = field(default="", repr=False)

    def __repr__(self) -> str:
        outcome = f"holds ({self.method})" if self.holds else f"does not hold{': ' * bool(self.slip)}{self.slip}"
        return f"<Verdict {self.name} {outcome}>"


def verdicts(spec: Spec, source: Source, solvers: Solvers, seed: int) -> Iterator[Verdict]:
    claims = read_claims(spec, source)
    return map(_Judge(spec, claims, solvers, seed).verdict, claims.claims)


class _Judge:
    def __init__(self, spec: Spec, claims: Claims, solvers: Solvers, seed: int) -> None:
        self.symbolic, self.claims, self.solvers = Mathematics(spec), claims, solvers
        self.sampler = Sampler(System(claims.spec), seed)
        self.optimality = Optimality(self.sampler)
        self.readable = Readable(claims.spec, self.optimality.costates)

    @cached_property
    def threshold(self) -> Threshold:
        return Threshold(self.claims, self.symbolic, self.sampler, self.solvers)

    def show(self, formula: Expr) -> str:
        return "undefined" if is_undefined(formula) else unparse(None, self.readable(conventional(formula)))

    def verdict(self, claim: Claim) -> Verdict:
        whole = (self.threshold if claim.kind in THRESHOLD else self.optimality).compare(claim)
        inner, bounds, note = whole, "", whole.note
        if claim.kind == "control_law" and whole.derived is not None and whole.derived.func is Minimum:
            inner, bounds = self._inside_bounds(whole)
        wrong = whole.disagreements()
        if not wrong:
            proven = not bounds and not inner.disagreements() and inner.proven()
            return Verdict(claim.name, True, "algebra" if proven else "random points", sympy.S.Zero, note)
        gap, slip = None, bounds
        if inner.disagreements():
            slip = "; ".join(filter(None, (self._slip(claim, inner), bounds)))
        else:
            inner = whole
        if inner.derived is not None and not is_undefined(inner.claimed):
            gap = difference(inner, inner.claimed, inner.derived, self.optimality.costates)
            note = note if inner is whole else "the difference is before clipping"
        k = max(wrong[:4], key=lambda k: _contrast(whole, k))
        point = whole.points[k]
        used = reached_symbols([whole.claimed, whole.derived or sympy.S.Zero], whole.definitions)
        values = {s.name: float(x) for s, x in point.given.items() if s in used or whole.derived is None}
        claimed, derived = float(point(whole.claimed)), float(whole.expected[k])
        text, gap = ("", None) if gap is None else (self.show(gap), conventional(gap))
        return Verdict(claim.name, False, "random points", gap, note, slip, values, claimed, derived, text)

    def _inside_bounds(self, whole: Comparison) -> tuple[Comparison, str]:
        """The two laws before clipping, and what is wrong with the claim's bounds."""
        assert whole.derived is not None
        high, (low, derived) = whole.derived.args[0], whole.derived.args[1].args
        claimed, theirs = unclipped(whole.claimed)
        faults = []
        for kind, side, bound in (Maximum, "lower", low), (Minimum, "upper", high):
            if kind not in theirs:
                faults.append(f"it lacks the {side} bound {self.show(bound)}")
            elif not all(close(point(theirs[kind]), point(bound)) for point in whole.points):
                faults.append(f"its {side} bound is {self.show(theirs[kind])}, not {self.show(bound)}")
        inner = replace(whole, claimed=claimed, derived=derived, expected=[point(derived) for point in whole.points])
        return (inner, "; ".join(faults)) if theirs else (whole, "")

    def _slip(self, claim: Claim, comparison: Comparison) -> str:
        slips = Slips(comparison, self.show)
        if is_undefined(comparison.claimed):
            return "it divides by 0, or takes the root of a negative number"
        if claim.kind in THRESHOLD:
            return slips.of_r0() if claim.kind == "r0" else slips.general()
        frozen = list(self.optimality.held_constant(claim.target)) if claim.kind == "adjoint" else []
        for totals, derived in frozen:
            if slips.same(comparison.claimed, derived):
                return self._held(totals)
        if slip := slips.of_signs(self.optimality.costates) or slips.general():
            return slip
        for totals, derived in frozen[:1]:
            if slip := slips.one_edit(derived):
                return f"{slip}; and {self._held(totals)}"
        return ""

    def _held(self, totals: list[Expr]) -> str:
        slip = f"it holds {listed(total.name for total in totals)} constant"
        if all(map(self.optimality.is_conserved, totals)):
            return (
                f"{slip}, which the model conserves: done in every equation, this leaves the optimal control as it is"
            )
        return slip


def _contrast(comparison: Comparison, k: int) -> float:
    claimed, derived = comparison.points[k](comparison.claimed), comparison.expected[k]
    return min(float(abs(claimed - derived) / (abs(claimed) + abs(derived))), 0.01) if is_defined(claimed) else 0.0
