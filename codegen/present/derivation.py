"""The derived mathematics, section by section, with numbers where there is no closed form."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeVar

import sympy

from epiforge.codegen.derive.algebra import Expr
from epiforge.codegen.derive.mathematics import MOST_COMPARTMENTS, Mathematics
from epiforge.codegen.derive.threshold import knows_new_infections, varies_in_time
from epiforge.codegen.present import boxes
from epiforge.codegen.present.document import Block, Inline, Math, Section, Table, in_words, notice, say
from epiforge.codegen.present.optimality import TITLES, Optimality
from epiforge.codegen.present.statement import equations, objective
from epiforge.codegen.present.term_order import Readable
from epiforge.codegen.present.typeset import R0, Typesetter, equal, number
from epiforge.codegen.spec.records import Array, Spec
from epiforge.codegen.spec.syntax import Expression, Name, Number, apply
from epiforge.codegen.spec.unparse import unparse
from epiforge.codegen.spec.values.layout import labels
from epiforge.errors import EpiforgeError

SECTIONS = ("rhs", "jacobian", "disease_free", "r0", "objective", "hamiltonian", "adjoint", "control_law")
_MOST_WITH_GROUPS = 18  # compartments, for which derivations are written out
_LARGEST_MATRIX = 12  # of numbers
_APERIODIC = "The model changes with time and has no 'period', so it has no single disease-free state or R0."
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Numerics:
    """The model at the spec's values, from the runtime. `values` has every parameter, initial value and control."""

    values: Mapping[str, float]
    disease_free: Callable[[], Mapping[str, float]]
    next_generation: Callable[[], Array]
    r0: Callable[[], float]


class Derivation:
    def __init__(self, spec: Spec, numerics: Numerics | None = None) -> None:
        self.spec, self.numerics, self.setter = spec, numerics, Typesetter(spec)
        self.size = sum(spec.size(item.loops) for item in spec.compartments)
        grouped = any(item.loops for item in spec.compartments)
        self.varying = varies_in_time(spec) or any(event.every for event in spec.events)
        self.aperiodic = self.varying and spec.time.period is None
        self.most = _MOST_WITH_GROUPS if grouped else MOST_COMPARTMENTS

    def section(self, key: str) -> Section | None:
        """None where it does not apply to this model."""
        spec = self.spec
        match key:
            case "rhs":
                return equations(self.setter)
            case "jacobian":
                return self._jacobian()
            case "disease_free":
                return self._disease_free() if spec.infected else None
            case "r0":
                return self._r0() if spec.infected and knows_new_infections(spec) else None
            case "objective":
                return objective(self.setter) if spec.has_objective else None
        if not (spec.has_objective and spec.controls):
            return None
        if self.size > self.most:
            return Section(key, TITLES[key], [self._too_large("This is")], {key: None})
        conditions = self._optimality
        return {"hamiltonian": conditions.hamiltonian, "adjoint": conditions.adjoint}.get(key, conditions.control_law)()

    @cached_property
    def _optimality(self) -> Optimality:
        return Optimality(self.setter, self._symbolic, self._readable)

    @cached_property
    def _symbolic(self) -> Mathematics:
        return Mathematics(self.spec, keep_names=True)

    @cached_property
    def _readable(self) -> Readable:
        return Readable(self.spec, self._symbolic.costates.values())

    def _too_large(self, what: str) -> Block:
        return say(
            f"{what} written out for up to {self.most} compartments, groups counted; this model has {self.size}."
        )

    def _jacobian(self) -> Section:
        if self.size > self.most:
            return Section("jacobian", "Jacobian", [self._too_large("The Jacobian is")], {"jacobian": None})
        order, rows = list(self._symbolic.rhs), self._rows(self._symbolic.jacobian)
        name = Math("J", boxes.Glyphs("J", "script"))
        blocks: list[Block] = [
            say("Rows are equations and columns compartments, both in the order ", self._listed(order), "."),
            *self.setter.matrix(name, rows, order),
        ]
        return Section("jacobian", "Jacobian", blocks, {"compartments": order, "jacobian": self._texts(rows)})

    @cached_property
    def _state(self) -> dict[str, Expr] | None:
        return self._symbolic.disease_free if self.size <= self.most else None

    def _disease_free(self) -> Section:
        setter, state = self.setter, None if self.varying else self._state
        blocks: list[Block] = []
        if state:
            empty = [setter.math(name) for name, value in state.items() if value == 0]
            held = [(setter.starred(name), self._readable(value)) for name, value in state.items() if value != 0]
            blocks += [say("Without infection the model settles at"), setter.display(held)] * bool(held)
            blocks += [say(in_words(empty), " are 0 there. " if len(empty) > 1 else " is 0 there. ", self._terms())]
        else:
            unknown = "No closed form was found." if self.size <= self.most else "It is found numerically."
            cycle = "The model is periodic, and so is its disease-free state."
            blocks.append(say(_APERIODIC if self.aperiodic else cycle if self.varying else unknown))
        values = self._computed(blocks, lambda numerics: dict(numerics.disease_free()))
        if values:
            when = " and the start of the cycle" * self.varying
            rows = [(setter.math(name), number(value)) for name, value in values.items() if value != 0]
            blocks += [
                say(f"At the spec's values{when}, those that are not 0:"),
                Table(("compartment", "amount"), rows),
            ]
            if state and not all(self._agrees(state[name], value) for name, value in values.items()):
                blocks.append(notice("The formulas hold for other values than these, which are a special case."))
        formulas = state and {name: unparse(None, self._readable(value)) for name, value in state.items()}
        data = {"disease_free": formulas, "disease_free_value": values}
        return Section("disease_free", "Disease-free equilibrium", blocks, data)

    def _terms(self) -> list[Inline]:
        """What the symbols of a closed form mean."""
        setter, parts = self.setter, list[Inline]()
        if totals := self._symbolic.totals:
            sums = [setter.math(apply("==", Name(name), self._readable(total))) for name, total in totals.items()]
            parts += in_words([Math(item.text.replace("==", "="), item.box) for item in sums])
            parts += [" keep their initial values. " if len(sums) > 1 else " keeps its initial value. "]
        if idle := self._symbolic.idle:
            parts += ["The formulas take ", *self._listed(idle), " as 0, since any effort changes their form."]
        return parts

    def _r0(self) -> Section:
        setter, spec = self.setter, self.spec
        order = [label for name in spec.infected for label in labels(spec, name, spec.declared[name].loops)]
        style: Literal["script", "letter"] = "script" if spec.declared.keys() & {"F", "V"} else "letter"
        F, V = (Math(name, boxes.Glyphs(name, style)) for name in "FV")
        product = boxes.row(F.box, boxes.Script(V.box, None, number(-1).box))
        blocks: list[Block] = [
            say(F, " holds the new infections and ", V, " all other changes of ", self._listed(order[:_LARGEST_MATRIX]),
                " and the rest" * (len(order) > _LARGEST_MATRIX), ", linearised at the disease-free state.")
        ]  # fmt: skip
        data: dict[str, object] = {"infected": order, "F": None, "V": None, "r0": None}
        if self.size <= self.most:
            for name, matrix in (F, self._symbolic.F), (V, self._symbolic.V):
                rows = self._rows(self._starred(matrix))
                blocks += setter.matrix(name, rows, order)
                data[name.text] = self._texts(rows)
            if self._starred(self._symbolic.F + self._symbolic.V).free_symbols & set(self._stars.values()):
                blocks.append(say("A star marks the disease-free amount."))
        r0 = self._symbolic.r0 if self.size <= self.most and not self.varying else None
        if r0 is None and not self.varying and len(order) <= _LARGEST_MATRIX:
            pair = self._computed([], lambda numerics: numerics.next_generation())
            if pair is not None:
                blocks.append(say("At the spec's values:"))
                for name, matrix in zip((F, V), pair, strict=True):
                    rows = [[Number(float(f"{x:.5g}") + 0.0) for x in line] for line in matrix]
                    blocks += setter.matrix(name, rows, order)
                    data[f"{name.text}_value"] = matrix
        radius = (R0, " is the spectral radius of ", Math("F V^-1", product))
        if r0 is not None:
            formula = self._readable(self._starred(r0))
            blocks += [say(radius, ":"), setter.display([(R0, formula)], abridged=True)]
            blocks += [say(self._terms())] if self._terms() else []
            data["r0"] = unparse(None, formula)
        elif self.aperiodic:
            blocks.append(say(_APERIODIC))
        elif self.varying:
            blocks.append(
                say("The model is periodic, so ", R0, " is the threshold of a whole cycle, found numerically.")
            )
        else:
            blocks.append(say(radius, ". No closed form was found." if self.size <= self.most else "."))
        value = data["r0_value"] = self._computed(blocks, lambda numerics: numerics.r0())
        if value is not None:
            blocks.append(
                say("At the spec's values", " and default controls" * bool(spec.controls), ", ", equal(R0, value), ".")
            )
            if r0 is not None and not self._agrees(r0, value):
                blocks.append(notice("The formula holds for other values than these, which are a special case."))
        return Section("r0", "Basic reproduction number", blocks, data)

    @cached_property
    def _stars(self) -> dict[Expr, Expr]:
        """Compartments that are left in F and V stand for their disease-free amounts."""
        stars = {}
        for name in self._symbolic.rhs:
            star = self.setter.starred(name)
            if star.text not in self.spec.declared:
                stars[sympy.Symbol(name)] = sympy.Symbol(self.setter.notation.define(star.text, star.box).name)
        return stars

    def _starred(self, value: Expr) -> Expr:
        return value.xreplace(self._stars)

    def _agrees(self, formula: Expr, value: float) -> bool:
        """A closed form is for generic values. At a rate of 0, say, the model may settle elsewhere."""
        assert self.numerics
        known = {sympy.Symbol(name): sympy.Float(x, 30) for name, x in self.numerics.values.items()}
        known |= {sympy.Symbol(name): total.xreplace(known) for name, total in self._symbolic.totals.items()}
        known |= {self._stars.get(sympy.Symbol(name)): x.xreplace(known) for name, x in (self._state or {}).items()}
        result = sympy.sympify(formula.xreplace(known)).evalf()
        return bool(result.is_real) and math.isclose(float(result), value, rel_tol=1e-6, abs_tol=1e-12)

    def _computed(self, blocks: list[Block], compute: Callable[[Numerics], _Result]) -> _Result | None:
        try:
            return compute(self.numerics) if self.numerics and not self.aperiodic else None
        except EpiforgeError as error:
            blocks.append(notice(f"Not computed: {error}"))
            return None

    def _listed(self, names: Sequence[str]) -> list[Inline]:
        return in_words([self.setter.math(name) for name in names])

    def _rows(self, matrix: Expr) -> list[list[Expression]]:
        return [list(map(self._readable, row)) for row in matrix.tolist()]

    def _texts(self, rows: list[list[Expression]]) -> list[list[str]]:
        return [[unparse(None, entry) for entry in row] for row in rows]
