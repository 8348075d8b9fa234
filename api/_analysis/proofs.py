"""Well-posedness and global stability, from the symbolic arguments and the numbers that guide them."""

from __future__ import annotations

from epiforge._core.reproduction import require_new_infections
from epiforge._core.setting import Setting
from epiforge._prepare.signals import varies
from epiforge._results.proofs import GlobalStability, WellPosedness
from epiforge.codegen.derive.budget import TooLarge
from epiforge.codegen.derive.global_stability import examine_global_stability
from epiforge.codegen.derive.signs import Finding
from epiforge.codegen.derive.well_posed import MAX_COMPARTMENTS, ExactModel
from epiforge.codegen.spec.syntax import TIME
from epiforge.codegen.spec.unused import unused_names
from epiforge.errors import SpecError
from epiforge.runtime.analysis.derivatives import Invasion
from epiforge.runtime.analysis.equilibria import default_starts, equilibria
from epiforge.runtime.steady.equations import conserved

_ROUNDING = 1e-9  # of R0: closer to 1 than this, its side cannot be trusted
_TOO_LARGE = f"the model is too large to write out (over {MAX_COMPARTMENTS} compartments, or very long formulas)"


def well_posedness(setting: Setting) -> WellPosedness:
    if any(varies(control) for control in (setting.controls or {}).values()):
        raise SpecError("'well_posedness' takes constant controls")
    spec = setting.model._spec
    values = setting.values
    notes = ["Events are left out of this: it describes the rates between them."] if spec.events else []
    try:
        valued = ExactModel(spec, values, _ranges(setting))
        positivity = {state.name: valued.positivity(state) for state in valued.states}
        return WellPosedness(positivity, valued.populations, valued.conserved, unused_names(spec), notes, setting)
    except (TooLarge, SpecError):
        undecided = {name: Finding(f"{name} stays non-negative", "undecided") for name in setting.model.compartments}
        return WellPosedness(undecided, [], [], unused_names(spec), [f"Nothing was derived: {_TOO_LARGE}."], setting)


def global_stability(setting: Setting) -> GlobalStability:
    model = setting.model
    require_new_infections(model._spec, "global stability")
    if not setting.steady or model._spec.events:
        raise SpecError("global stability is examined for models without events, whose rates do not change with time")
    rates = setting.rates
    r0 = setting.r0
    labels = model._values.compartments.labels
    invasion = Invasion(rates)
    disease_free = dict(zip(labels, invasion.state.tolist(), strict=True))
    infected = [labels[k] for k in rates.infected]
    try:
        argument = examine_global_stability(
            ExactModel(model._spec, setting.values, {}), disease_free, infected, invasion.F, invasion.V
        )
    except TooLarge:
        raise SpecError(f"global stability cannot be examined: {_TOO_LARGE}") from None

    endemic = None
    if abs(r0 - 1) < _ROUNDING:
        threshold = Finding("R0 < 1", "undecided", "R0 is 1, to rounding")
    elif r0 > 1:
        threshold = Finding("R0 < 1", "fails", f"R0 = {r0:.8g}, so the state is unstable", disease_free)
    else:
        threshold = Finding("R0 < 1", "proved", f"R0 = {r0:.8g}")
        # A proof within a region would mislead if infection could persist outside it.
        endemic = _any_endemic_state(setting)
    return GlobalStability(setting, threshold, argument, endemic)


def _ranges(setting: Setting) -> dict[str, tuple[float, float]]:
    """What time and each control may be. A control's bounds are widened to hold its present value."""
    numbers = setting.numbers
    values = setting.values
    ranges = {}
    for name, low, high in zip(setting.model._values.controls.labels, numbers.lower, numbers.upper, strict=True):
        ranges[name] = min(low, values[name]), max(high, values[name])
    ranges[TIME] = numbers.start, numbers.end
    return ranges


def _any_endemic_state(setting: Setting) -> dict[str, float] | None:
    rates = setting.rates
    for root in equilibria(rates, conserved([rates]), default_starts(rates), quiet=True):
        if root.endemic:
            return dict(zip(setting.model._values.compartments.labels, root.state.tolist(), strict=True))
    return None
