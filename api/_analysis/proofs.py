"""Well-posedness and global stability, from the symbolic arguments and the numbers that guide them."""

from __future__ import annotations

from epiforge._core.reproduction import require_new_infections
from epiforge._core.setting import Setting
from epiforge._prepare.signals import varies
from epiforge._results.proofs import GlobalStability, WellPosedness
from epiforge.codegen.derive.budget import TooLarge
from epiforge.codegen.derive.global_stability import argue
from epiforge.codegen.derive.signs import Finding
from epiforge.codegen.derive.well_posed import MOST_COMPARTMENTS, Valued, unused_names
from epiforge.codegen.spec.syntax import TIME
from epiforge.errors import SpecError
from epiforge.runtime.analysis.derivatives import Invasion
from epiforge.runtime.analysis.equilibria import default_starts, equilibria
from epiforge.runtime.steady.equations import conserved

_TOO_LARGE = f"the model is too large to write out (over {MOST_COMPARTMENTS} compartments, or very long formulas)"


def well_posedness(setting: Setting) -> WellPosedness:
    if any(map(varies, (setting.controls or {}).values())):
        raise SpecError("'well_posedness' takes constant controls")
    spec, numbers, values = setting.model._spec, setting.numbers, setting.values
    limits = zip(setting.model._values.controls.labels, numbers.lower, numbers.upper, strict=True)
    bounds = {name: (min(low, values[name]), max(high, values[name])) for name, low, high in limits}
    notes = ["Events are left out of this: it describes the rates between them."] * bool(spec.events)
    try:
        valued = Valued(spec, values, bounds | {TIME: (numbers.start, numbers.end)})
        positivity = {x.name: valued.positivity(x) for x in valued.states}
        return WellPosedness(positivity, valued.populations, valued.conserved, unused_names(spec), notes, setting)
    except (TooLarge, SpecError):
        undecided = {x: Finding(f"{x} stays non-negative", "undecided") for x in setting.model.compartments}
        return WellPosedness(undecided, [], [], unused_names(spec), [f"Nothing was derived: {_TOO_LARGE}."], setting)


def global_stability(setting: Setting) -> GlobalStability:
    model = setting.model
    require_new_infections(model._spec, "global stability")
    if not setting.steady or model._spec.events:
        raise SpecError("global stability is examined for models without events, whose rates do not change with time")
    rates, r0, labels = setting.rates, setting.r0, model._values.compartments.labels
    invasion = Invasion(rates)
    state, infected = dict(zip(labels, invasion.state.tolist(), strict=True)), [labels[k] for k in rates.infected]
    try:
        argument = argue(Valued(model._spec, setting.values, {}), state, infected, invasion.F, invasion.V)
    except TooLarge:
        raise SpecError(f"global stability cannot be examined: {_TOO_LARGE}") from None
    threshold = Finding("R0 < 1", "proved", f"R0 = {r0:.8g}")
    if abs(r0 - 1) < 1e-9:
        threshold = Finding("R0 < 1", "undecided", "R0 is 1, to rounding")
    elif r0 > 1:
        threshold = Finding("R0 < 1", "fails", f"R0 = {r0:.8g}, so the state is unstable", state)
    # A proof within a region would mislead if infection could persist outside it.
    roots = equilibria(rates, conserved([rates]), default_starts(rates), quiet=True) if r0 < 1 - 1e-9 else []
    endemic = next((dict(zip(labels, root.state.tolist(), strict=True)) for root in roots if root.endemic), None)
    return GlobalStability(setting, threshold, argument, endemic)
