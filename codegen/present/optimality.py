"""Pontryagin's conditions, set out for a reader."""

from __future__ import annotations

from collections.abc import Mapping

from epiforge.codegen.derive.mathematics import Mathematics
from epiforge.codegen.present.boxes import Glyphs
from epiforge.codegen.present.document import Block, Math, Section, in_words, notice, say
from epiforge.codegen.present.notation import spelled_out, subscripted
from epiforge.codegen.present.term_order import Readable
from epiforge.codegen.present.typeset import Typesetter
from epiforge.codegen.spec.syntax import Expression, Number, apply
from epiforge.codegen.spec.unparse import unparse

TITLES = {"hamiltonian": "Hamiltonian", "adjoint": "Adjoint equations", "control_law": "Control laws"}


class Optimality:
    def __init__(self, setter: Typesetter, symbolic: Mathematics, readable: Readable) -> None:
        self.setter, self.symbolic, self.readable = setter, symbolic, readable
        notation = setter.notation
        taken = "H" in setter.spec.declared
        self.H = Math("Hamiltonian" if taken else "H", Glyphs("H", "script" if taken else "letter"))
        self.costates = {
            name: notation.define(
                symbol.name, subscripted(spelled_out(symbol.name.removesuffix(f"_{name}")), [notation.symbol(name)])
            )
            for name, symbol in symbolic.costates.items()
        }

    def hamiltonian(self) -> Section:
        setter, value = self.setter, self.readable(self.symbolic.hamiltonian)
        name, costate = next(iter(self.costates.items()))
        blocks: list[Block] = [
            say(
                "With ",
                setter.math(costate),
                " the costate of ",
                setter.math(name),
                ", and so on, the controls minimise",
            ),
            setter.display([(self.H, value)]),
        ]
        if setter.spec.constraints:
            blocks.append(notice("Where a constraint is active, its multiplier adds a term to these conditions."))
        if setter.spec.events:
            blocks.append(notice("These conditions hold between events. At an event the costates jump."))
        data = {"costates": _texts(self.costates), "hamiltonian": unparse(None, value)}
        return Section("hamiltonian", TITLES["hamiltonian"], blocks, data)

    def adjoint(self) -> Section:
        setter, end = self.setter, self.setter.spec.time.end
        rates = {name: self.readable(value) for name, value in self.symbolic.adjoint.items()}
        finals = {name: self.readable(value) for name, value in self.symbolic.transversality.items()}
        priced = [(setter.at(self.costates[name], end), value) for name, value in finals.items() if value != Number(0)]
        blocks: list[Block] = [
            say("Each costate changes at minus the derivative of ", self.H, " by its compartment:"),
            setter.display((setter.rate(self.costates[name]), rate) for name, rate in rates.items()),
        ]
        if priced:
            blocks += [say("The transversality conditions, at the final time, are"), setter.display(priced)]
            blocks += [say("Every other costate ends at 0.")] * (len(priced) < len(finals))
        else:
            blocks.append(say("Transversality: every costate is 0 at the final time, ", setter.math(end), "."))
        return Section(
            "adjoint", TITLES["adjoint"], blocks, {"adjoint": _texts(rates), "transversality": _texts(finals)}
        )

    def control_law(self) -> Section:
        setter, symbolic = self.setter, self.symbolic
        slopes = {name: self.readable(value) for name, value in symbolic.switching_function.items()}
        laws = {name: self.readable(law) for name, law in symbolic.control_law.items() if law is not None}
        linear = symbolic._linear
        clipped = [(setter.starred(name), law) for name, law in laws.items() if name not in linear]
        blocks: list[Block] = []
        if clipped:
            blocks += [say("Minimising ", self.H, " within the bounds gives"), setter.display(clipped)]
        for name, bounds in linear.items():
            phi = setter.notation.fresh(f"phi_{name}", "switching")
            setter.notation.define(
                phi.name, subscripted(spelled_out(phi.name.removesuffix(f"_{name}")), [setter.notation.symbol(name)])
            )
            law = apply("if", apply(">", phi, Number(0)), *map(self.readable, bounds))
            blocks += [
                say(self.H, " is linear in ", setter.math(name), ", so the sign of the switching function decides it:"),
                setter.display([(setter.math(phi), slopes[name]), (setter.starred(name), law)]),
            ]
        if linear:
            blocks.append(
                say("Where a switching function stays at 0 the arc is singular: the control is between its bounds.")
            )
        if implicit := [name for name in slopes if name not in laws]:
            blocks += [
                say("There is no closed form for ", in_words(list(map(setter.math, implicit))), ". The minimum of ",
                    self.H, " is at a bound, at a kink, or where this is 0:"),
                setter.display((setter.slope(self.H, setter.math(name)), slopes[name]) for name in implicit),
            ]  # fmt: skip
        data = {"control_law": dict.fromkeys(slopes) | _texts(laws), "switching_function": _texts(slopes)}
        return Section("control_law", TITLES["control_law"], blocks, data)


def _texts(values: Mapping[str, Expression]) -> dict[str, str]:
    return {name: unparse(None, value) for name, value in values.items()}
