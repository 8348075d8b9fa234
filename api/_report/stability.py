"""The invariant region, and local and global stability."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import sympy

from epiforge._report.writer import MOST_ROWS, Writer
from epiforge.codegen.present.document import Block, Inline, Table, in_words, notice, say
from epiforge.codegen.present.typeset import R0, equal, number
from epiforge.codegen.spec.syntax import Apply, Name, Number, apply

if TYPE_CHECKING:
    from epiforge.codegen.derive.disease_free_formulas import Factor
    from epiforge.codegen.derive.signs import Finding
    from epiforge.codegen.derive.well_posed import Population

_MOST_SHOWN = 5  # equilibria


def region(writer: Writer) -> Iterator[Block]:
    if not writer.spec.flows and not writer.spec.infected:
        return
    found, setter = writer.model.well_posedness(), writer.setter
    if found.non_negative == "proved":
        yield say("No compartment can fall when it is empty, so solutions that start non-negative stay so.")
    else:
        yield notice("It is not proved that solutions stay non-negative; the bounds below hold while they do.")
        yield _findings([finding for finding in found.positivity.values() if finding.verdict != "proved"])
    for population in found.populations[:MOST_ROWS]:
        total = writer.expression(population.total)
        members = setter.math(Apply("+", tuple(map(Name, population.members))))
        sum_of = [", the sum of ", *in_words(list(map(writer.symbol, population.members))), ","]
        yield say("The population ", setter.math(total), sum_of if members != setter.math(total) else [], " follows")
        yield setter.display([(setter.rate(total), writer.expression(population.equation))])
        yield say(_bound(writer, population))
    yield from map(say, found.notes)


def _bound(writer: Writer, population: Population) -> list[Inline]:
    if population.bound is None or population.value is None:
        return ["No bound on it was found."]
    value = float(population.value)
    if not population.attracts:
        return [
            f"It {'stays at' if population.equation == 0 else 'never exceeds'} its initial value, ",
            number(value),
            ".",
        ]
    total, bound = writer.expression(population.total), writer.expression(population.bound)
    limit = writer.setter.between(total, bound)
    limit = limit if population.bound.is_number else equal(limit, value)
    if population._parts:
        return [
            "What feeds each of its compartments is bounded, so it is bounded too, and in the long run ",
            limit,
            ".",
        ]
    ending = (
        "attracts every solution; the total tends to the bound." if population.settles else "attracts every solution."
    )
    return ["So the region ", limit, f" is positively invariant and {ending}"]


def equilibria(writer: Writer) -> Iterator[Block]:
    if not writer.steady:
        return
    found = writer.model.equilibria()
    shown = found[:_MOST_SHOWN]
    count = f"{len(found) or 'no'} non-negative {'equilibrium' if len(found) == 1 else 'equilibria'}"
    yield say(
        f"At the spec's values, Newton's method from many starts finds {count}.",
        " Eigenvalues of the Jacobian leave out the zero of each conserved total." * bool(found.conserved),
        f" The first {_MOST_SHOWN} are shown." * (len(found) > _MOST_SHOWN),
    )
    if not found:
        return
    labels = list(shown[0].state)[:MOST_ROWS]
    rows: list[list[Inline]] = [[writer.symbol(x), *(number(item.state[x]) for item in shown)] for x in labels]
    rightmost = (number(item.eigenvalues.real.max(), 4) if len(item.eigenvalues) else "" for item in shown)
    rows += [["largest real part", *rightmost], ["locally", *(item.stability for item in shown)]]
    yield Table(["", *(item._kind for item in shown)], rows)
    if not all(item.isolated for item in shown):
        neutral = " Solutions stay near a neutral one." * any(item.stability == "neutral" for item in shown)
        yield say(f"Some equilibria form a continuum, of which the table has one point.{neutral}")
    if writer.has_r0 and writer.derivation.size <= writer.derivation.most and found.characteristic:
        yield from _characteristic(writer, found.characteristic)


def _characteristic(writer: Writer, factors: list[Factor]) -> Iterator[Block]:
    setter = writer.setter
    roots = dict.fromkeys(-factor.coefficients[0] for factor in factors if len(factor.coefficients) == 1)
    if roots:
        listed = in_words([setter.math(writer.expression(root)) for root in roots])
        yield say(
            "At the disease-free state the Jacobian has the eigenvalue", "s " if len(roots) > 1 else " ", listed, "."
        )
    z = setter.notation.fresh("x", "z", "root")
    for factor in factors:
        if (degree := len(factor.coefficients)) > 1:
            names = {
                symbol: sympy.Symbol(setter.notation.fresh(stem="a").name)
                for symbol in sympy.symbols(f"a_1:{degree + 1}")
            }
            a = [Name(symbol.name) for symbol in names.values()]
            powers = [apply("^", z, Number(k)) if k > 1 else z for k in range(degree, 0, -1)]
            polynomial = apply("+", powers[0], *map(partial(apply, "*"), a, powers[1:]), a[-1])
            members = in_words(list(map(writer.symbol, factor.compartments)))
            yield say(
                "Its block of ", members, " has the characteristic polynomial ", setter.math(polynomial), ", where"
            )
            yield setter.display(
                zip(map(setter.math, a), map(writer.expression, factor.coefficients), strict=True), abridged=True
            )
            tests = [setter.math(writer.expression(condition.xreplace(names))) for condition in factor.conditions]
            yield say("By Routh and Hurwitz, its roots have negative real parts exactly if ", in_words(tests), ".")


def global_stability(writer: Writer) -> Iterator[Block]:
    if not (writer.steady and writer.has_r0) or writer.spec.events:
        return
    r0 = float(writer.model.r0())
    if r0 > 1:
        yield say("With ", equal(R0, r0), " above 1 the disease-free state is unstable, so it is not globally stable.")
        return
    found = writer.model.global_stability()
    yield say(
        {
            "proved": "The disease-free state attracts every solution in the region.",
            "undecided": "Whether the disease-free state is globally stable could not be decided.",
            "fails": "The disease-free state is not globally stable."
            if found._refuted
            else "A sufficient condition fails, so the disease-free state may or may not be globally stable.",
        }[found.verdict]
    )
    yield _findings(list(found.conditions.values()))
    yield say(f"The region is: {', '.join(found._region)}.")
    if found.conditions["lyapunov"].verdict == "proved":
        name = writer.setter.math(writer.setter.notation.fresh("L", "Lyapunov"))
        yield say("A Lyapunov function is")
        yield writer.setter.display([(name, writer.expression(found.lyapunov))])


def _findings(findings: list[Finding]) -> Table:
    def why(finding: Finding) -> str:
        point = ", ".join(f"{name} = {value:.4g}" for name, value in (finding.point or {}).items())
        return "; at ".join(filter(None, (finding.reason, point)))

    return Table(("condition", "verdict", "reason"), [(f.claim, f.verdict, why(f)) for f in findings[:MOST_ROWS]])
