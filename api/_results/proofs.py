"""What was proved of a model. Printing one of these results gives it in words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from epiforge._results.base import Columns, Tabular
from epiforge.codegen.derive.algebra import Expr
from epiforge.codegen.derive.global_stability import Argument
from epiforge.codegen.derive.signs import Finding, Verdict
from epiforge.codegen.derive.well_posed import Population
from epiforge.errors import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epiforge._core.setting import Setting


def _where(point: Mapping[str, float] | None) -> str:
    return ", ".join(f"{name} = {value:.7g}" for name, value in (point or {}).items())


def _table(findings: list[Finding]) -> Columns:
    columns = {name: [getattr(finding, name) for finding in findings] for name in ("claim", "verdict", "reason")}
    return columns | {"point": [_where(finding.point) for finding in findings]}


def _lines(finding: Finding) -> list[str]:
    reason = f" ({finding.reason})" if finding.reason else ""
    return [
        f"{finding.verdict:11}{finding.claim}{reason}",
        *[f"{'':11}at {_where(finding.point)}"] * bool(finding.point),
    ]


def _bound(population: Population) -> str:
    total, bound = population.total, population.bound
    if bound is None or population.value is None:
        return f"no bound on {total} was found"
    value = f"{float(population.value):.8g}"
    if not population.attracts:
        return f"{total} {'stays at' if population.equation == 0 else 'never exceeds'} its initial value, {value}"
    limit = value if bound.is_number else f"{bound} = {value}"
    return f"{total} tends to {limit}" if population.settles else f"{total} is bounded, and in the long run by {limit}"


@dataclass(frozen=True, eq=False, repr=False)
class WellPosedness(Tabular):
    """`positivity` has a finding for each compartment, for any controls within their bounds.

    `populations` are at the constant controls. `conserved` sums are SymPy expressions.
    """

    positivity: dict[str, Finding]
    populations: list[Population]
    conserved: list[Expr]
    unused: list[str]
    notes: list[str]
    _setting: Setting

    @property
    def non_negative(self) -> Verdict:
        """For all compartments together: each one's proof rests on the others' being non-negative."""
        verdicts = {finding.verdict for finding in self.positivity.values()}
        return "fails" if "fails" in verdicts else "undecided" if "undecided" in verdicts else "proved"

    def __repr__(self) -> str:
        lines = [f"States stay non-negative: {self.non_negative}"]
        failed = [finding for finding in self.positivity.values() if finding.verdict == "fails"]
        lines += [f"  {line}" for finding in failed for line in _lines(finding)]
        if undecided := [name for name, finding in self.positivity.items() if finding.verdict == "undecided"]:
            lines.append(f"  {'undecided':11}{listed(undecided)}")
        proviso = "" if self.non_negative == "proved" else ", while states are non-negative"
        for item in self.populations:
            sum_of = f" = {' + '.join(item.members)}" * (len(item.members) > 1)
            lines += [f"Population {item.total}{sum_of}", f"  d{item.total}/dt = {item.equation}"]
            lines.append(f"  {_bound(item)}{proviso * (item.bound is not None and item.equation != 0)}")
        lines += [f"Conserved: {listed(map(str, self.conserved))}"] * bool(self.populations)
        return "\n".join([*lines, f"Unused names: {listed(self.unused)}", *self.notes])

    def _columns(self) -> Columns:
        findings = list(self.positivity.values())
        for item in self.populations:
            verdict: Verdict = "undecided" if item.bound is None or self.non_negative != "proved" else "proved"
            findings.append(Finding(f"{item.total} is bounded", verdict, _bound(item)))
        return _table(findings + [Finding(f"{total} is conserved", "proved") for total in self.conserved])

    def _data(self) -> dict[str, Any]:
        populations = [
            {"total": str(item.total), "members": item.members, "equation": str(item.equation)}
            | {"bound": None, "value": None}
            | ({} if item.value is None else {"bound": str(item.bound), "value": float(item.value)})
            for item in self.populations
        ]
        return {
            "non_negative": self.non_negative,
            "positivity": {name: vars(finding) for name, finding in self.positivity.items()},
            "populations": populations,
            "conserved": list(map(str, self.conserved)),
            "unused": self.unused,
            "notes": self.notes,
        }

    def plot(self) -> Figure:
        """Each population's total along a run, with its bound."""
        from epiforge._plots.proofs import totals

        return totals(self)


class GlobalStability(Tabular):
    """`verdict` is "proved", "fails" (a condition does, at `point`) or "undecided".

    The conditions are sufficient only: one that fails leaves the question open, unless it is R0 < 1 or H1, or an
    endemic equilibrium exists. `conditions` has the finding for each. `region` (relations), `lyapunov` (the function)
    and `remainder` (G, by infected compartment, with S_star for the disease-free S) are SymPy objects.
    """

    def __init__(
        self, setting: Setting, threshold: Finding, argument: Argument, endemic: Mapping[str, float] | None
    ) -> None:
        self._setting, self.r0, self.region = setting, setting.r0, argument.region
        self.lyapunov, self.remainder = argument.function, argument.remainder
        needed = {"r0": threshold, "region": argument.invariant, "H1": argument.h1}
        if endemic:
            needed["unique"] = Finding(
                "there is no endemic equilibrium", "fails", "one exists although R0 < 1", endemic
            )
        either = {"H2": argument.h2, "lyapunov": argument.lyapunov}
        self.conditions = needed | either
        deciding = [*needed.values(), *([] if any(f.verdict == "proved" for f in either.values()) else either.values())]
        failed = [finding for finding in deciding if finding.verdict == "fails"]
        proved = all(finding.verdict == "proved" for finding in deciding)
        self.verdict: Verdict = "proved" if proved else "fails" if failed else "undecided"
        self.point = failed[0].point if failed else None
        self._refuted = any(finding.verdict == "fails" for name, finding in needed.items() if name != "region")

    @cached_property
    def lyapunov_formula(self) -> Expr | None:
        """The same function in terms of the parameters and the symbol R0; None where it has no closed form."""
        formulas, weights = self._setting.formulas, self.lyapunov.as_coefficients_dict()
        return formulas.lyapunov(max(weights, key=weights.get).name) if formulas and self.r0 > 0 else None

    def __repr__(self) -> str:
        headline = {
            "proved": "proved: the disease-free state attracts every solution in the region",
            "fails": "a condition fails, and the state is not globally stable"
            if self._refuted
            else "a condition fails. The conditions are only sufficient, so the state may still be globally stable",
            "undecided": "undecided",
        }
        lines = [f"Global stability: {headline[self.verdict]}.", ""]
        lines += [line for finding in self.conditions.values() for line in _lines(finding)]
        lines += ["", f"Region: {', '.join(self._region)}", f"Lyapunov function: {self.lyapunov}"]
        lines += [] if self.lyapunov_formula in (None, self.lyapunov) else [f"  that is, {self.lyapunov_formula}"]
        return "\n".join(lines + [f"G for {name}: {value}" for name, value in self.remainder.items() if value != 0])

    @property
    def _region(self) -> list[str]:
        relations = (f"{r.lhs} {r.rel_op.replace('==', '=')} {float(r.rhs):.8g}" for r in self.region)
        return ["all states >= 0", *relations]

    def _columns(self) -> Columns:
        return _table(list(self.conditions.values()))

    def _data(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "point": self.point,
            "r0": self.r0,
            "conditions": {name: vars(finding) for name, finding in self.conditions.items()},
            "region": self._region,
            "lyapunov": str(self.lyapunov),
            "lyapunov_formula": None if self.lyapunov_formula is None else str(self.lyapunov_formula),
            "remainder": {name: str(value) for name, value in self.remainder.items()},
        }

    def plot(self) -> Figure:
        """The Lyapunov function along a run from the initial state, and along one from `point`."""
        from epiforge._plots.proofs import descent

        return descent(self)
