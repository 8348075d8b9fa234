"""The relative change of a quantity at an equilibrium, as the numbers of the model move in given directions."""

from __future__ import annotations

import numpy as np

from epiforge.errors import SolverError, SpecError
from epiforge.runtime.analysis import derivatives
from epiforge.runtime.analysis.equilibria import default_starts, equilibria
from epiforge.runtime.analysis.on_thresholds import rates_at_rest
from epiforge.runtime.ensembles.outputs import Output
from epiforge.runtime.steady.equations import Rates, Totals
from epiforge.runtime.support.arrays import Array


def endemic_state(rates: Rates, totals: Totals) -> Array:
    """The only endemic equilibrium, or the only stable one among several. Without infection, any equilibrium counts."""
    has_infection = len(rates.infected) > 0
    roots = [root for root in equilibria(rates, totals, default_starts(rates)) if root.endemic or not has_infection]
    if not roots:
        kind = "endemic equilibrium" if has_infection else "equilibrium"
        raise SolverError(f"no {kind} was found at these values")
    stable = [root for root in roots if root.stability == "stable"]
    if len(roots) > 1 and len(stable) != 1:
        raise SpecError(
            f"there are {len(roots)} equilibria to choose from, and {len(stable)} are stable. "
            "Choose one of those that 'equilibria' gives (equilibrium= or --equilibrium)."
        )
    return (stable or roots)[0].state


class SteadyQuantity:
    """A sum of compartments, or of definitions, at an equilibrium."""

    def __init__(self, rates: Rates, totals: Totals, state: Array, output: Output) -> None:
        if rates_at_rest(rates, state) is not rates:
            raise SolverError(
                "that equilibrium rests on the threshold of a condition, where elasticities are not computed"
            )
        self._rates = rates
        self._totals = totals
        self._state = state
        self._output = output
        self._definitions = rates.point.system.size("definitions")
        entries = state
        if output.observed:
            entries = rates.point.evaluate("observe", self._definitions, rates.padded(state))
        self.value = float(entries[output.positions].sum())

    def relative_slopes(self, directions: Array) -> Array:
        """The derivative of the logarithm of the value along each column of `directions`."""
        rates = self._rates
        slopes = derivatives.equilibrium_shift(rates, self._totals, self._state, directions)
        if self._output.observed:
            slopes = derivatives.kernel_slopes(rates, "observe", self._definitions, self._state, directions, slopes)
        return np.asarray(slopes[self._output.positions].sum(axis=0) / self.value)
