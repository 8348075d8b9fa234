"""Equilibria and their stability, bifurcations, elasticities, and what can be proved of a model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

from numpy.typing import ArrayLike

from epiforge._core.model import Core
from epiforge._prepare.signals import Controls
from epiforge.codegen.spec.dates import Moment
from epiforge.codegen.spec.values.overrides import Overrides
from epiforge.errors import SpecError

if TYPE_CHECKING:
    from epiforge._core.setting import Setting
    from epiforge._methods.reproduction import Threshold
    from epiforge._results.bifurcation import Bifurcation
    from epiforge._results.elasticities import Elasticities
    from epiforge._results.equilibria import Equilibria, Equilibrium
    from epiforge._results.proofs import GlobalStability, WellPosedness
    from epiforge._results.r0_scans import Contours, Critical


class Analysis(Core):
    """A model that changes with time is frozen at the time `at`. What concerns R0 alone also takes its `period`."""

    def equilibria(
        self,
        *,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        at: Moment | None = None,
        starts: int | None = None,
    ) -> Equilibria:
        """The non-negative equilibria, the disease-free state first. Conserved totals come from the initial values.

        They are found by Newton's method from many `starts`, which can miss one; more starts make that less likely.
        """
        from epiforge._results.equilibria import Equilibria
        from epiforge.runtime.analysis import equilibria as search
        from epiforge.runtime.reproduction.choices import warn_of_choice
        from epiforge.runtime.steady.equations import conserved

        if starts is not None and not (hasattr(starts, "__index__") and 8 <= starts <= search.MOST_STARTS):
            raise SpecError(f"'starts' must be a whole number from 8 to {search.MOST_STARTS:,}")
        setting = self._setting("equilibria", parameters, initial, controls, at)
        rates = setting.rates
        search.require_searchable(rates)
        warn_of_choice(rates.point.runs, setting.at, None)
        totals = conserved([rates])
        return Equilibria(setting, totals, search.equilibria(rates, totals, starts or search.default_starts(rates)))

    def elasticities(
        self,
        of: str = "r0",
        *,
        equilibrium: Equilibrium | None = None,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        period: float | None = None,
        at: Moment | None = None,
    ) -> Elasticities:
        """(p / y) dy/dp for each parameter p, where y is R0 or a compartment or definition at the endemic state.

        Where several endemic states exist, it is the stable one, or the `equilibrium` given.
        """
        from epiforge._analysis.elasticities import elasticities

        return elasticities(self._setting("elasticities", parameters, initial, controls, at, period), of, equilibrium)

    def bifurcation(
        self,
        name: str,
        span: ArrayLike | None = None,
        *,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        at: Moment | None = None,
    ) -> Bifurcation:
        """The branches of equilibria as a parameter, a constant control or an initial value runs over (low, high)."""
        from epiforge._analysis.parameter_scans import bifurcation

        return bifurcation(self._setting("bifurcation", parameters, initial, controls, at), name, span)

    def critical_value(
        self,
        name: str,
        span: ArrayLike | None = None,
        *,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        period: float | None = None,
        at: Moment | None = None,
    ) -> Critical:
        """The value of a parameter, or the constant effort of a control within its bounds, at which R0 = 1."""
        from epiforge._analysis.parameter_scans import critical_value

        return critical_value(self._setting("critical_value", parameters, initial, controls, at, period), name, span)

    def r0_contours(
        self,
        x: str,
        y: str,
        x_span: ArrayLike | None = None,
        y_span: ArrayLike | None = None,
        *,
        points: int = 41,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Controls | None = None,
        period: float | None = None,
        at: Moment | None = None,
    ) -> Contours:
        """R0 on a grid over two parameters or constant controls, with `points` along each."""
        from epiforge._analysis.parameter_scans import r0_contours

        setting = self._setting("r0_contours", parameters, initial, controls, at, period)
        return r0_contours(setting, (x, y), (x_span, y_span), points)

    def well_posedness(
        self,
        *,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Overrides | None = None,
    ) -> WellPosedness:
        """Whether states stay non-negative, each population's equation and bound, conserved totals and unused names."""
        from epiforge._analysis.proofs import well_posedness

        return well_posedness(self._setting("well_posedness", parameters, initial, controls))

    def global_stability(
        self,
        *,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Overrides | None = None,
    ) -> GlobalStability:
        """Whether the disease-free state attracts the whole feasible region: "proved", "fails" or "undecided"."""
        from epiforge._analysis.proofs import global_stability

        return global_stability(self._setting("global_stability", parameters, initial, controls))

    def _setting(
        self,
        method: str,
        parameters: Overrides | None,
        initial: Overrides | None,
        controls: Controls | None,
        at: Moment | None = None,
        period: float | None = None,
    ) -> Setting:
        from epiforge._core.setting import Setting

        # Results derive some of their parts later, when the caller may have changed these mappings.
        overrides = _kept(parameters), _kept(initial), _kept(controls)
        return Setting(cast("Threshold", self), method, *overrides, self._time(at), period)


def _kept(overrides: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    return dict(overrides) if isinstance(overrides, Mapping) else overrides
