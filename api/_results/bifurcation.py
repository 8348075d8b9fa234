"""A bifurcation diagram."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from epiforge._results.base import Columns, Tabular
from epiforge._results.named import Named
from epiforge._results.r0_scans import r0_heading
from epiforge.runtime.analysis.bifurcation import Curve
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epiforge._core.setting import Setting


@dataclass(frozen=True)
class Transcritical:
    """A value at which R0 = 1. Near it the number infected, y, follows y' = a y^2 / 2 + b (p - value) y."""

    value: float
    a: float
    b: float

    @property
    def direction(self) -> Literal["forward", "backward"] | None:
        """None where a is 0, or no single endemic branch starts here."""
        return "backward" if self.a > 0 else "forward" if self.a < 0 else None


@dataclass(frozen=True)
class Special:
    """A fold, or a Hopf point with the `period` of the cycles born there. `r0` is NaN in a model without one."""

    value: float
    r0: float
    state: Named
    period: float | None


class Branch:
    """Equilibria in order along a curve: `branch["I"]` and `stable` at each of the parameter's `values`."""

    def __init__(self, setting: Setting, name: str, curve: Curve) -> None:
        self._setting, self._name, self._states = setting, name, curve.states
        self.values, self.stable = curve.values, curve.stable
        self.endemic = bool(curve.states[:, setting.rates.infected].any())

    def __getitem__(self, label: str) -> Array:
        output, rates, rows = self._setting.quantity(label), self._setting.rates, self._states
        if output.observed:
            points = (self._setting.rates_at(self._name, value).point for value in self.values)
            pairs = zip(points, rates.padded(rows), strict=True)
            rows = np.array(
                [point.evaluate("observe", point.system.size("definitions"), state) for point, state in pairs]
            )
        return np.asarray(rows[:, output.positions].sum(axis=1))

    @cached_property
    def r0(self) -> Array:
        """At each of the values; NaN in a model without one."""
        if not self._setting.has_r0:
            return np.full(len(self.values), np.nan)
        return self._setting.r0_at({self._name: self.values})

    def __repr__(self) -> str:
        span = f"{self._name} from {self.values.min():.6g} to {self.values.max():.6g}"
        return f"<{'endemic ' * self.endemic}branch of {len(self.values)} points, {self.stable.sum()} stable: {span}>"


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation(Tabular):
    """The disease-free branch is the first of `branches`. `thresholds`, `folds` and `hopf` are in order of value."""

    name: str
    span: tuple[float, float]
    branches: list[Branch]
    thresholds: list[Transcritical]
    folds: list[Special]
    hopf: list[Special]
    _setting: Setting

    @property
    def direction(self) -> Literal["forward", "backward"] | None:
        """At the first value where R0 = 1; None if the span has none, or the direction there is undetermined."""
        return self.thresholds[0].direction if self.thresholds else None

    def __repr__(self) -> str:
        parts = [f"{t.direction or 'degenerate'} at {t.value:.6g}" for t in self.thresholds]
        parts += [f"fold at {p.value:.6g}" for p in self.folds] + [f"Hopf at {p.value:.6g}" for p in self.hopf]
        return f"<Bifurcation in {self.name}: {', '.join([f'{len(self.branches)} branches', *parts])}>"

    def _columns(self) -> Columns:
        branches, labels = self.branches, self._setting.model._values.compartments.labels
        states = np.concatenate([branch._states for branch in branches])
        heading = f"initial {self.name}" if self.name in labels else self.name
        own = {
            "branch": np.repeat(np.arange(len(branches)), [len(branch.values) for branch in branches]),
            r0_heading(self.name): np.concatenate([branch.r0 for branch in branches]),
            "stable": np.concatenate([branch.stable for branch in branches]),
        }
        return {
            heading: np.concatenate([branch.values for branch in branches]),
            **{f"{name} (computed)" if name in (*labels, heading) else name: x for name, x in own.items()},
            **dict(zip(labels, states.T, strict=True)),
        }

    def plot(self, of: str | None = None, against_r0: bool = False) -> Figure:
        """A compartment or definition along the branches; unstable parts are dashed.

        By default, the infected of each population or reservoir, in a panel of their own.
        """
        from epiforge._plots.analysis import diagram

        return diagram(self, of, against_r0)
