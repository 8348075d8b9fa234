"""The numbers of a spec, with a caller's overrides. Values defined from an overridden one follow it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiforge.codegen.spec.dependence import ordered, reached, used_by
from epiforge.codegen.spec.records import Array, Spec, Value
from epiforge.codegen.spec.values.evaluate import evaluate
from epiforge.codegen.spec.values.layout import Layout
from epiforge.codegen.spec.values.overrides import Change, Overrides, Screen, read_overrides
from epiforge.errors import Place, Problem, SpecError


@dataclass(frozen=True)
class Numbers:
    """`vector` is the parameters, the initial states and the constant controls of the first run.

    Entry `varying[k]` of it differs between runs and takes the values `columns[k]`. `runs` is None for a single set.
    """

    vector: Array
    varying: tuple[int, ...]
    columns: tuple[Array, ...]
    runs: int | None
    lower: Array
    upper: Array
    start: float
    end: float
    period: float | None
    screen: Callable[[], None]
    """Raises if a column holds a value that is not finite. Unless they were asked for unscreened, that is done."""


class Evaluator:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.parameters = Layout(spec, spec.parameters, "parameter")
        self.compartments = Layout(spec, spec.compartments, "compartment")
        self.states = Layout(spec, spec.states, "compartment")
        self.controls = Layout(spec, spec.controls, "control")
        self._formulas: dict[str, Value] = {item.name: item.value for item in spec.parameters}
        self._formulas |= {item.name: item.value for item in spec.compartments}
        settings = [value for item in spec.controls for value in (item.lower, item.upper, item.default)]
        settings += [spec.time.start, spec.time.end, spec.time.period]
        needed = reached(spec, [*self._formulas.values(), *settings])
        self._formulas |= {item.name: item.expression for item in spec.definitions if item.name in needed}
        self._needs = {name: set(used_by(value)) for name, value in self._formulas.items()}
        self._order = ordered({name: used_by(value) for name, value in self._formulas.items()}, spec.declared)
        self._behind_settings = {name for value in settings for name in used_by(value)}
        self._offsets = self.parameters.offsets | {
            name: self.parameters.size + offset for name, offset in self.compartments.offsets.items()
        }
        read = self._behind_settings.union(*self._needs.values())
        self._unread = {
            item.name: self._offsets[item.name]
            for item in spec.parameters
            if not (item.loops or item.name in read or "#" in item.name)
        }
        """The position of each parameter without groups that no other value is made from."""
        self._known: dict[str, Array] = {}
        self._update(self._known, {}, everything=True)
        self._defaults, *self._settings = self._read_settings(self._known)
        vector = np.zeros(self.parameters.size + self.states.size + self.controls.size)
        changes = [*self._changes(self._known, self._known), self._control_change(self._defaults)]
        self.base = self._assembled(vector, changes, self._settings, None, {}, Screen({}))

    def numbers(
        self,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Overrides | None = None,
        screened: bool = True,
    ) -> Numbers:
        if not (parameters or initial or controls):
            return self.base
        plain = self._plain_columns(parameters)
        screen = Screen(plain)
        if screened:
            screen()
        if parameters and plain:
            parameters = {label: value for label, value in parameters.items() if label not in plain}
        lengths = {label: len(column) for label, column in plain.items()}
        given: dict[str, list[Change]] = {}
        for layout, overrides in (self.parameters, parameters), (self.compartments, initial):
            for name, change in read_overrides(layout, overrides, lengths):
                given.setdefault(name, []).append((change[0] - layout.offsets[name], change[1]))
        efforts = [change for _, change in read_overrides(self.controls, controls, lengths)]
        if len(set(lengths.values())) > 1:
            sizes = ", ".join(f"{label} has {count}" for label, count in lengths.items())
            raise SpecError(f"arrays of values must have one length, but {sizes}")
        known = dict(self._known)
        changed = self._update(known, given)
        changes, settings = self._changes(known, changed), self._settings
        if changed & self._behind_settings:
            defaults, *settings = self._read_settings(known)
            changes.append(self._control_change(defaults))
        changes += [(positions + self.parameters.size + self.states.size, values) for positions, values in efforts]
        vector, columns = self.base.vector.copy(), {self._unread[label]: column for label, column in plain.items()}
        return self._assembled(vector, changes, settings, next(iter(lengths.values()), None), columns, screen)

    def _plain_columns(self, parameters: Overrides | None) -> dict[str, Array]:
        """The commonest overrides in an ensemble, which can go straight to the solver."""
        return {
            label: value
            for label, value in (parameters.items() if isinstance(parameters, dict) else ())
            if type(value) is np.ndarray and value.dtype == np.float64 and value.ndim == 1 and len(value) > 1
            if label in self._unread
        }

    def _update(self, known: dict[str, Array], given: dict[str, list[Change]], everything: bool = False) -> set[str]:
        changed: set[str] = set()
        for name in self._order:
            stale = everything or not changed.isdisjoint(self._needs[name])
            if not stale and name not in given:
                continue
            item = self.spec.declared[name]
            value = evaluate(self._formulas[name], item.loops, known, self.spec.strata) if stale else known[name]
            for positions, entries in given.get(name, ()):
                value = _replaced(value, positions, entries)
            if stale and not np.isfinite(value).all():
                raise SpecError(Problem(f"the value of {_title(name)} is not a finite number", item.place))
            if name.startswith("every#") and (value <= 0).any():
                raise SpecError(Problem("'every' must be positive", item.place))
            known[name] = value
            changed.add(name)
        return changed

    def _changes(self, known: Mapping[str, Array], names: Iterable[str]) -> list[Change]:
        rows = {name: known[name].reshape(-1, known[name].shape[-1]) for name in names if name in self._offsets}
        return [(np.arange(len(values)) + self._offsets[name], values) for name, values in rows.items()]

    def _control_change(self, defaults: Array) -> Change:
        return np.arange(self.controls.size) + self.parameters.size + self.states.size, defaults

    def _read_settings(self, known: Mapping[str, Array]) -> list[Array]:
        """The controls' defaults, their lower and upper bounds, and the start, end and period."""
        spec = self.spec
        rows: list[tuple[Array, ...]] = []
        for item in spec.controls:
            lower, upper = (evaluate(bound, item.loops, known, spec.strata) for bound in (item.lower, item.upper))
            default = np.clip(0.0, lower, upper)
            if item.default is not None:
                default = evaluate(item.default, item.loops, known, spec.strata)
            _require(np.isfinite(lower + upper + default), f"the bounds of '{item.name}' must be finite", item.place)
            _require(lower <= upper, f"the lower bound of '{item.name}' is above its upper bound", item.place)
            inside = (lower <= default) & (default <= upper)
            _require(inside, f"the default of '{item.name}' is outside its bounds", item.place)
            rows += zip(*(value.reshape(-1, value.shape[-1]) for value in (default, lower, upper)), strict=True)
        columns = [np.array(np.broadcast_arrays(*column)) for column in zip(*rows, strict=True)]
        time = spec.time
        start, end = (evaluate(value, (), known, {}) for value in (time.start, time.end))
        _require(np.isfinite(end - start) & (start < end), "'end' must be a finite time after 'start'", time.place)
        period = evaluate(time.period, (), known, {}) if time.period else np.full(1, np.inf)
        _require(period > 0, "'period' must be positive", time.place)
        shared = np.array([np.all(value == value[0]) for value in (start, end, period)])
        _require(shared, "all runs must share one start, end and period", time.place)
        return [*(columns or [np.zeros((0, 1))] * 3), np.array([start[0], end[0], period[0]])]

    def _assembled(
        self,
        vector: Array,
        changes: list[Change],
        settings: list[Array],
        runs: int | None,
        columns: dict[int, Array],
        screen: Screen,
    ) -> Numbers:
        for position, column in columns.items():
            vector[position] = column[0]
        for positions, values in changes:
            vector[positions] = values[:, 0]
            if values.shape[1] > 1:
                differs = (values != values[:, :1]).any(axis=1) if len(values) > 1 else [True]
                columns |= {int(k): row for k, row, yes in zip(positions, values, differs, strict=True) if yes}
                positions = positions[np.logical_not(differs)]
            for position in positions.tolist() if columns else ():
                columns.pop(position, None)
        lower, upper, (start, end, period) = settings[0][:, 0], settings[1][:, 0], settings[2].tolist()
        period = period if period < np.inf else None
        return Numbers(vector, tuple(columns), tuple(columns.values()), runs, lower, upper, start, end, period, screen)


def _title(name: str) -> str:
    return f"'{name.partition('#')[0]}'"


def _require(holds: NDArray[np.bool_], message: str, place: Place) -> None:
    if not holds.all():
        raise SpecError(Problem(message, place))


def _replaced(value: Array, positions: NDArray[np.intp], entries: Array) -> Array:
    if value.ndim == 1:
        return np.asarray(entries[0])
    rows = value.reshape(-1, value.shape[-1])
    rows = np.array(np.broadcast_to(rows, (len(rows), max(rows.shape[1], entries.shape[1]))))
    rows[positions] = entries
    return rows.reshape(*value.shape[:-1], -1)
