"""Equilibria."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from epiforge._results.base import Columns, Tabular
from epiforge._results.named import Named
from epiforge.codegen.spec.values.layout import Layout
from epiforge.errors import SpecError
from epiforge.runtime.analysis.on_thresholds import rates_at_rest
from epiforge.runtime.analysis.stability import Root, characteristic, linearisation, routh_column
from epiforge.runtime.steady.equations import Rates, Totals
from epiforge.runtime.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epiforge._core.setting import Setting
    from epiforge.codegen.derive.disease_free_formulas import Factor

HIGHEST_DEGREE = 24


class Equilibrium:
    """`eigenvalues` has the rightmost first, and lacks the zero that each conserved total brings.

    `stability` is "stable", "unstable", "neutral" (one of a continuum of equilibria, to which it stays near) or
    "undecided" (an eigenvalue is on the imaginary axis). `stable` is true of the first and the third.

    `on_threshold` is true of a state that rests where a condition flips, as S = 0 does under `doses if S > 0 else 0`.
    Its eigenvalues are those of the motion along its thresholds, and so are fewer by one for each.
    """

    on_threshold = False

    def __init__(self, layout: Layout, root: Root) -> None:
        self._root = root
        self.state = Named(layout, root.state, "equilibrium")
        self.eigenvalues, self.stability = root.eigenvalues, root.stability
        self.endemic, self.isolated = root.endemic, root.isolated
        self.on_threshold = root.on_threshold
        self.stable = root.stability in ("stable", "neutral")
        self._kind = "endemic" if root.endemic else "disease-free" if layout.spec.infected else "equilibrium"

    def __repr__(self) -> str:
        return f"<{self._kind}, {self.stability}{', on a threshold' * self.on_threshold}: {self.state}>"

    @property
    def polynomial(self) -> Array:
        """The coefficients of the characteristic polynomial, the highest power first."""
        return np.array(self._coefficients, dtype=np.float64)

    @property
    def routh_hurwitz(self) -> Array:
        """The first column of Routh's array: all are positive exactly if every eigenvalue has a negative real part."""
        return np.array(routh_column(self._coefficients))

    @cached_property
    def _coefficients(self) -> list[Fraction]:
        if len(self.eigenvalues) > HIGHEST_DEGREE:
            raise SpecError(f"the characteristic polynomial is given up to degree {HIGHEST_DEGREE}; use 'eigenvalues'")
        return characteristic(self.eigenvalues)

    def _solves(self, rates: Rates) -> bool:
        state = self._root.state
        if len(state) != rates.size:
            return False
        rates = rates_at_rest(rates, state)
        return bool((np.abs(rates(state)[0]) <= 1e-9 * (np.abs(linearisation(rates, state)) @ state)).all())


class Equilibria(list[Equilibrium], Tabular):
    """A list. `conserved` has the weights, by compartment, of each total that was set aside."""

    def __init__(self, setting: Setting, totals: Totals, roots: list[Root]) -> None:
        self._setting, self._layout = setting, setting.model._values.compartments
        super().__init__(Equilibrium(self._layout, root) for root in roots)
        self.conserved = [
            {name: weight for name, weight in zip(self._layout.labels, row, strict=True) if weight}
            for row in totals.weights.tolist()
        ]

    @cached_property
    def characteristic(self) -> list[Factor] | None:
        """The factors of the disease-free state's characteristic polynomial, as formulas; None if there are none.

        Each has its `compartments`, its `coefficients` a_1 to a_n, and their Routh-Hurwitz `conditions`.
        """
        formulas = self._setting.formulas
        return formulas.characteristic(self.conserved) if formulas else None

    def _columns(self) -> Columns:
        # The spaces keep these headings apart from any compartment's name.
        return {
            "kind of state": [item._kind for item in self],
            "local stability": [item.stability for item in self],
            "largest real part": [float(item.eigenvalues.real.max(initial=-np.inf)) for item in self],
            **{name: [item.state[name] for item in self] for name in self._layout.labels},
        }

    def plot(self) -> Figure:
        """The eigenvalues of each equilibrium in the complex plane."""
        from epiforge._plots.analysis import spectra

        return spectra(self)
