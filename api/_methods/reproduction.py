"""The disease-free state and the reproduction number."""

from __future__ import annotations

from epiforge import results
from epiforge._core.model import Core
from epiforge._docstrings import with_shared_options
from epiforge._prepare.signals import Controls
from epiforge.codegen.spec.dates import Moment
from epiforge.codegen.spec.values.overrides import Overrides
from epiforge.runtime.support.arrays import Array


class ReproductionMethods(Core):
    @with_shared_options
    def disease_free(
        self,
        *,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        period: float | None = None,
        at: Moment | None = None,
    ) -> results.Named:
        """Find the disease-free equilibrium: where the model settles if everyone starts susceptible.

        A warning says so if another disease-free state would give another R0.

        Args:
            $parameters
            $initial
            $controls
            $period
            $at

        Returns:
            A mapping from each compartment to its amount. For a periodic model, it is the state at which the
            disease-free cycle starts.

        Raises:
            SpecError: The spec does not list its `infected` compartments, or the model changes with time and has
                neither a period nor `at`.
            SolverError: Without infection the model does not settle, or an infected compartment fills.

        Example:
            >>> epiforge.load("sir").disease_free()["S"]
            1000.0
        """
        from epiforge._core.reproduction import disease_free_state, require_infected

        require_infected(self._spec, "the disease-free state")
        at = self._time(at)
        numbers = self._single("disease_free", parameters, initial, controls)
        state = disease_free_state(self, numbers, controls, period, at)
        return results.Named(self._values.compartments, state, "disease-free state")

    @with_shared_options
    def r0(
        self,
        *,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        period: float | None = None,
        at: Moment | None = None,
    ) -> float | Array:
        """Compute the basic reproduction number, the spectral radius of the next-generation matrix F V^-1.

        A model that changes with time needs a `period`, for its periodic reproduction number, or a time `at`.

        Args:
            $parameters
            $initial
            $controls
            $period
            $at

        Returns:
            R0. If any of the values is an array, it is an array with an entry for each.

        Raises:
            SpecError: The spec does not say which compartments are infected or which terms are new infections,
                or the model changes with time and has neither a period nor `at`.
            SolverError: There is no disease-free state, or R0 is undefined there.

        Example:
            >>> model = epiforge.load("sir")
            >>> round(model.r0(), 6)
            3.0
            >>> model.r0(parameters={"beta": [0.1, 0.2]}).round(6)
            array([1., 2.])
        """
        from epiforge._core.reproduction import reproduction_number, require_new_infections

        require_new_infections(self._spec, "R0")
        at = self._time(at)
        numbers = self._unscreened(parameters, initial, controls)
        return reproduction_number(self, numbers, controls, period, at, examined=True)
