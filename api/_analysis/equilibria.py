"""From a call of `equilibria` to its result."""

from __future__ import annotations

from epiforge._core.setting import Setting
from epiforge._results.equilibria import Equilibria
from epiforge.errors import whole_number
from epiforge.runtime.analysis.equilibria import MAX_STARTS, default_starts, equilibria, require_searchable
from epiforge.runtime.reproduction.choices import warn_of_choice
from epiforge.runtime.steady.equations import conserved

_MIN_STARTS = 8


def find_equilibria(setting: Setting, starts: int | None) -> Equilibria:
    if starts is not None:
        starts = whole_number(starts, "starts", _MIN_STARTS, MAX_STARTS)
    rates = setting.rates
    require_searchable(rates)
    warn_of_choice(rates.point.runs, setting.at, None)
    totals = conserved([rates])
    roots = equilibria(rates, totals, starts or default_starts(rates))
    return Equilibria(setting, totals, roots)
