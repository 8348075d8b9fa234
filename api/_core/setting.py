"""The values at which an analysis is made, and the same with some of them varied."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from epiforge._prepare.signals import Controls, varies
from epiforge.codegen.spec.records import Parameter, Spec
from epiforge.codegen.spec.values.derivatives import followed
from epiforge.codegen.spec.values.evaluator import Numbers
from epiforge.codegen.spec.values.layout import Layout
from epiforge.codegen.spec.values.overrides import Overrides, as_times
from epiforge.codegen.spec.values.revise import revised
from epiforge.errors import EpiforgeError, EpiforgeWarning, SpecError, unknown, warn
from epiforge.runtime.ensembles.solve import Output
from epiforge.runtime.reproduction.choices import warn_of_choice
from epiforge.runtime.runs import Runs
from epiforge.runtime.steady.equations import Rates
from epiforge.runtime.support import progress
from epiforge.runtime.support.arrays import Array, Positions

if TYPE_CHECKING:
    from epiforge._methods.reproduction import Threshold
    from epiforge.codegen.derive.disease_free_formulas import Formulas

_FEW = 2000  # values of R0, which take less time one by one than the loop over many takes to compile


@dataclass(frozen=True)
class Setting:
    """A call's overrides. `method` is its name, for messages."""

    model: Threshold
    method: str
    parameters: Overrides | None
    initial: Overrides | None
    controls: Controls | None
    at: float | None = None
    period: float | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, which holds kernels."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @cached_property
    def numbers(self) -> Numbers:
        return self.model._single(self.method, self.parameters, self.initial, self.controls)

    @cached_property
    def timing(self) -> tuple[Runs, float | None]:
        """The runs, and the period unless the rates are constant or frozen."""
        return self.model._steady(self.numbers, self.controls, self.period, self.at)

    @property
    def steady(self) -> bool:
        changing = not self.model._system.module.AUTONOMOUS or any(map(varies, (self.controls or {}).values()))
        return self.at is not None or not (changing or any(event.every for event in self.model._spec.events))

    @cached_property
    def rates(self) -> Rates:
        if not self.steady:
            raise SpecError(
                "the model changes with time, so it has no equilibria. Give a time at which to freeze it (at= or --at)."
            )
        return Rates(self.timing[0])

    @property
    def has_r0(self) -> bool:
        try:
            self.model._require_new_infections("R0")
        except SpecError:
            return False
        return True

    @cached_property
    def r0(self) -> float:
        _ = self.numbers
        return float(self.model.r0(**self._with({}), period=self.period, at=self.at))

    @property
    def spec(self) -> Spec:
        """With the overridden values written in."""
        return revised(self.model._values, self.parameters, self.initial, None, None, None)

    @property
    def values(self) -> dict[str, float]:
        """Every parameter, initial value and constant control, by label."""
        vector = self.numbers.vector.tolist()
        pairs = (zip(layout.labels, vector[start:], strict=False) for layout, start in self._layouts.values())
        return {label: value for part in pairs for label, value in part}

    @cached_property
    def formulas(self) -> Formulas | None:
        """None for a model that is too large to write out."""
        from epiforge.codegen.derive.disease_free_formulas import Formulas

        try:
            return Formulas(self.spec, self.values)
        except SpecError:
            return None

    @cached_property
    def _layouts(self) -> dict[str, tuple[Layout, int]]:
        values = self.model._values
        return {
            "parameters": (values.parameters, 0),
            "initial": (values.compartments, values.parameters.size),
            "controls": (values.controls, values.parameters.size + values.states.size),
        }

    def _kind(self, label: str) -> str:
        for kind, (layout, _) in self._layouts.items():
            if label in layout:
                return kind
        raise unknown("parameter", label, [*self.model.parameters, *self.model.controls])

    def positions(self, label: str) -> Positions:
        """In the vector of numbers, of a parameter, an initial value or a control."""
        layout, start = self._layouts[self._kind(label)]
        return layout.find(label)[1] + start

    def current(self, label: str) -> float:
        """NaN for groups that differ."""
        values = self.numbers.vector[self.positions(label).ravel()]
        return float(values[0]) if (values == values[0]).all() else math.nan

    def quantity(self, label: str) -> Output:
        """A compartment or a definition, which are what an equilibrium has."""
        output, system = self.model._quantities.find(label), self.model._system
        if output.summary or output.positions.max() >= system.size(
            "definitions" if output.observed else "compartments"
        ):
            raise SpecError(f"an equilibrium has compartments and definitions, and '{label}' is neither")
        return output

    def unit(self, label: str) -> str:
        return self.model._quantities.unit(label)

    def span(self, label: str, given: ArrayLike | None) -> tuple[float, float]:
        """By default a control's bounds, a parameter's range, or else from half the value to twice it."""
        layout, _ = self._layouts[self._kind(label)]
        name, positions = layout.find(label)
        item, value = layout.items[name], self.current(label)
        if given is None and layout.kind == "control":
            given = self.numbers.lower[positions].max(), self.numbers.upper[positions].min()
        elif given is None and isinstance(item, Parameter) and item.range:
            given = item.range
        elif given is None:
            if not abs(value) > 0:
                raise SpecError(f"give the span over which to vary '{label}'")
            given = sorted((value / 2, value * 2))
        ends = as_times(given, f"the span of '{label}'", layout.spec)
        if ends.shape != (2,) or not 1e-9 * abs(float(ends[0])) < float(ends[1]) - float(ends[0]) < math.inf:
            raise SpecError(f"the span of '{label}' must be two numbers, the lower first")
        return float(ends[0]), float(ends[1])

    def _with(self, changes: Mapping[str, ArrayLike]) -> dict[str, Any]:
        overrides = {kind: dict(getattr(self, kind) or {}) for kind in self._layouts}
        for label, value in changes.items():
            given, own = overrides[self._kind(label)], self.positions(label)
            for other in [other for other in given if np.isin(self.positions(other), own).all()]:
                del given[other]
            given[label] = np.multiply.outer(value, np.ones(own.shape))
        return overrides

    def rates_at(self, label: str, value: float) -> Rates:
        return Rates(replace(self.rates.point.runs, vector=self.model._numbers(**self._with({label: value})).vector))

    def r0_at(self, changes: Mapping[str, Array]) -> Array:
        """R0 for each entry of the arrays; NaN, without a warning, where it or the values are undefined."""

        def attempt(chosen: int | slice) -> float | Array:
            overrides = self._with({label: values[chosen] for label, values in changes.items()})
            with suppress(EpiforgeError):
                return self.model._r0(**overrides, period=self.period, at=self.at, examined=False)
            return math.nan

        count = len(next(iter(changes.values())))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EpiforgeWarning)
            if count > _FEW and not np.isnan(found := attempt(slice(None))).all():
                return np.array(np.broadcast_to(found, count))
            values = np.empty(count)
            for k in range(count):
                values[k] = attempt(k)
                progress.report("computing R0", k, count)
        return values

    def r0_over(self, changes: Mapping[str, Array]) -> Array:
        """As `r0_at`, but it says where R0 is undefined, or depends on a choice of the disease-free state."""
        self.model._require_new_infections("R0")
        _ = self.timing
        found = self.r0_at(changes)
        if (missing := np.isnan(found)).any():
            first = {label: float(values[np.argmax(missing)]) for label, values in changes.items()}
            if missing.all():
                self.model.r0(**self._with(first), period=self.period, at=self.at)
            where = ", ".join(f"{label} = {value:.6g}" for label, value in first.items())
            warn(f"R0 is undefined at {missing.sum():,} of {len(found):,} points, such as {where}")
        defined = self._with({label: values[~missing] for label, values in changes.items()})
        runs, period = self._quietly_timed(self.model._numbers(**defined), defined["controls"])
        warn_of_choice(runs, self.at, period, numbered=False)
        return found

    def _quietly_timed(self, numbers: Numbers, controls: Controls) -> tuple[Runs, float | None]:
        """As `timing`, which has already said what is left out."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EpiforgeWarning)
            return self.model._steady(numbers, controls, self.period, self.at)

    def directions(self, changes: Array) -> Array:
        """Each column of changes to the numbers, with what follows from them."""
        fixed = np.zeros(len(changes), dtype=bool)
        for label in *(self.parameters or ()), *(self.initial or ()), *(self.controls or ()):
            fixed[self.positions(label)] = True
        return followed(self.model._values, self.numbers.vector, changes, fixed)

    def direction_at(self, label: str, value: float) -> Array:
        """How all the numbers change with one of them, at a value of it."""
        there = replace(self, **self._with({label: value}))
        change = np.zeros((len(there.numbers.vector), 1))
        change[self.positions(label)] = 1
        return there.directions(change)[:, 0]
