"""What every method of a model starts from: the spec, its numbers and its kernels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn, Self

import numpy as np

from epiforge._core.quantities import Quantities
from epiforge._module_cache import system_for
from epiforge._prepare.output_times import output_times
from epiforge._prepare.signals import Controls, constant_controls, signals_for
from epiforge.codegen.spec.dates import Clock, Moment, Moments
from epiforge.codegen.spec.dependence import reached
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.values.evaluator import Evaluator, Numbers
from epiforge.codegen.spec.values.layout import Layout
from epiforge.codegen.spec.values.lint import cautions
from epiforge.codegen.spec.values.overrides import Overrides, as_time
from epiforge.codegen.spec.values.revise import revised
from epiforge.errors import SpecError, warn
from epiforge.runtime.compiled.system import System
from epiforge.runtime.runs import Runs
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from epiforge._results.symbolic import Symbolic


class Core:
    _spec: Spec

    def __init__(self, spec: Spec) -> None:
        vars(self)["_spec"] = spec

    @classmethod
    def _checked(cls, spec: Spec) -> Self:
        model = cls(spec)
        for caution in cautions(model._values):
            warn(str(caution))
        _ = model._system
        return model

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Model is immutable: 'with_values' gives a changed copy")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Model is immutable")

    def __reduce__(self) -> tuple[type[Self], tuple[Spec]]:
        return type(self), (self._spec,)

    def __repr__(self) -> str:
        parts = {"compartments": self.compartments, "parameters": self.parameters, "controls": self.controls}
        return f"<Model {self.name}: {', '.join(f'{len(names)} {kind}' for kind, names in parts.items())}>"

    @property
    def name(self) -> str:
        return self._spec.name

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(item.name for item in self._spec.compartments)

    @property
    def controls(self) -> tuple[str, ...]:
        return tuple(item.name for item in self._spec.controls)

    @property
    def parameters(self) -> dict[str, float | Array]:
        """The value of each parameter; an array for one with groups."""
        return _by_name(self._values.parameters, self._values.base.vector)

    @property
    def initial(self) -> dict[str, float | Array]:
        """The initial value of each compartment."""
        return _by_name(self._values.compartments, self._values.base.vector[self._values.parameters.size :])

    @cached_property
    def symbolic(self) -> Symbolic:
        """The derived mathematics, as SymPy objects."""
        from epiforge._results.symbolic import Symbolic

        return Symbolic(self._spec)

    def with_values(
        self,
        *,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Overrides | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        end: Moment | None = None,
    ) -> Self:
        """A copy with other values, default controls, bounds on controls or end time. Nothing is compiled again."""
        model = type(self)(revised(self._values, parameters, initial, controls, bounds, end))
        _ = model._values
        vars(model)["_system"] = self._system
        return model

    @cached_property
    def _values(self) -> Evaluator:
        return Evaluator(self._spec)

    @cached_property
    def _system(self) -> System:
        return system_for(self._spec)

    @cached_property
    def _quantities(self) -> Quantities:
        return Quantities(self._spec)

    def _time(self, at: Moment | None) -> float | None:
        return None if at is None else as_time(at, "'at'", self._spec)

    @cached_property
    def _clock(self) -> Clock:
        return self._spec.time.clock

    def _output_times(self, times: Moments | None, numbers: Numbers, default: int) -> Array:
        undated = None if times is None else self._clock.without_dates(times, "a time")
        return output_times(undated, numbers, default)

    def _numbers(self, parameters: Overrides | None, initial: Overrides | None, controls: Controls | None) -> Numbers:
        return self._values.numbers(parameters, initial, constant_controls(controls))

    def _unscreened(
        self, parameters: Overrides | None, initial: Overrides | None, controls: Controls | None
    ) -> Numbers:
        return self._values.numbers(parameters, initial, constant_controls(controls), screened=False)

    def _runs(self, numbers: Numbers, controls: Controls | None = None, end: float | None = None) -> Runs:
        """What the runtime takes. The signals reach to `end`, which is the spec's by default."""
        end = numbers.end if end is None else end
        signals = signals_for(self._values, numbers, controls, end)
        many = numbers.varying, numbers.columns, numbers.runs or 1, numbers.screen
        return Runs(self._system, numbers.vector, signals, numbers.start, end, *many)

    def _owned(self, runs: Runs) -> Runs:
        """For a result, which evaluates definitions and controls on demand. The caller may reuse arrays by then."""
        pairs = zip(runs.varying, runs.columns, strict=True)
        return replace(runs, columns=tuple(column.copy() if self._observed[k] else column for k, column in pairs))

    @cached_property
    def _observed(self) -> list[bool]:
        """Whether a definition or a control depends on each entry of the vector."""
        layout, read = (
            self._values.parameters,
            reached(self._spec, [item.expression for item in self._spec.definitions]),
        )
        parameters = [name in read for name, item in layout.items.items() for _ in range(self._spec.size(item.loops))]
        return parameters + [False] * self._values.states.size + [True] * self._values.controls.size

    def _single(
        self, method: str, parameters: Overrides | None, initial: Overrides | None, controls: Controls | None
    ) -> Numbers:
        numbers = self._numbers(parameters, initial, controls)
        if numbers.runs is not None:
            raise SpecError(f"'{method}' takes one value for each name; 'ensemble' and 'r0' take arrays of them")
        return numbers


def _by_name(layout: Layout, vector: Array) -> dict[str, float | Array]:
    values = {name: np.asarray(vector[layout.positions(name)]) for name in layout.items if "#" not in name}
    return {name: value if value.ndim else float(value) for name, value in values.items()}
