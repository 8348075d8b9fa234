"""What a sensitivity analysis varies, and the values drawn for it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from epiforge._prepare.checks import read_range
from epiforge._prepare.selection import Choice, Entry, Given, chosen, entries, overridden
from epiforge.codegen.spec.dates import Clock
from epiforge.codegen.spec.values.evaluator import Evaluator
from epiforge.errors import Problem, SpecError, listed, warn
from epiforge.runtime.sensitivity import designs as sampling
from epiforge.runtime.support.arrays import Array

MOST_FACTORS = 1000
MOST_DRAWS = 100_000_000
_HOW = "Give it a 'range' or a 'distribution' in the spec, or pass vary={{'{0}': (low, high)}} (--vary {0}=LOW:HIGH)."


class Factors:
    """By default, every parameter that has a range or a distribution and that the call does not hold at a value."""

    def __init__(self, values: Evaluator, vary: Choice | None, given: Given) -> None:
        held = overridden(values, given)
        if vary is None:
            ranged = (item.name for item in values.spec.parameters if item.range or item.distribution)
            found = {e: None for name in ranged for e in entries(values, name) if e not in held and not _is_point(e)}
        else:
            found = chosen(values, vary, "vary")
        if not found:
            name = next((item.name for item in values.spec.parameters if not item.hidden), "NAME")
            raise SpecError(Problem("no parameter is free to vary", hint=_HOW.format(name).replace("it a", "one a")))
        if both := [entry.label for entry in found if entry in held]:
            raise SpecError(f"{listed(both)} cannot both vary and be held at a value")
        if len(found) > MOST_FACTORS:
            raise SpecError(
                f"{len(found):,} values would vary, above the limit of {MOST_FACTORS:,}. Choose with 'vary'."
            )
        self.entries = list(found)
        self._quantiles = [_quantile(entry, own, values.spec.time.clock) for entry, own in found.items()]
        self._positive = [entry.label for entry, own in found.items() if _may_stray(entry, own, values.base.vector)]

    def __len__(self) -> int:
        return len(self.entries)

    def check_size(self, runs: int) -> None:
        if runs * len(self) > MOST_DRAWS:
            raise SpecError(
                f"{runs:,} runs of {len(self):,} factors need more than the limit of {MOST_DRAWS:,} values. "
                "Ask for fewer samples, or vary fewer."
            )

    def drawn(self, design: Array) -> dict[str, Array]:
        """The values at the points of a design on the unit cube."""
        pairs = zip(self.entries, self._quantiles, design, strict=True)
        columns = {entry.label: np.asarray(quantile(shares), dtype=float) for entry, quantile, shares in pairs}
        for label, column in columns.items():
            if column.shape != design[0].shape or not np.isfinite(column).all():
                raise SpecError(f"the distribution of '{label}' must give one finite number for each sample")
            if len(column) > 1 and column.min() == column.max():
                raise SpecError(f"every sample of '{label}' is {column[0]:g}: widen its range, or leave it out")
            if label in self._positive and column.min() < 0:
                warn(
                    f"{np.mean(column < 0):.1%} of the samples of '{label}' are negative. A 'range' would cut them off."
                )
        return columns


def _is_point(entry: Entry) -> bool:
    return entry.range is not None and entry.range[0] == entry.range[1]


def _may_stray(entry: Entry, own: Any, vector: Array) -> bool:
    """Whether a positive parameter has a normal distribution, whose tail nothing keeps above 0."""
    normal = entry.distribution is not None and entry.distribution.kind == "normal"
    return normal and own is None and entry.range is None and bool(vector[entry.position] > 0)


def _quantile(entry: Entry, own: Any, clock: Clock) -> sampling.Quantile:
    for method in "ppf", "icdf":  # SciPy's frozen distributions, and its random variables
        if hasattr(own, method):
            return getattr(own, method)  # type: ignore[no-any-return]
    if own is None and entry.distribution is not None:
        quantile = sampling.distributed(entry.distribution.kind, entry.distribution.arguments, entry.range)
        if quantile is None:
            raise SpecError(f"the range of '{entry.label}' holds almost none of its distribution")
        return quantile
    if own is None and entry.range is None:
        raise SpecError(Problem(f"'{entry.label}' has no range to vary over", hint=_HOW.format(entry.label)))
    low, high = read_range(entry.range if own is None else own, entry.label, clock)
    if not math.isfinite(high - low):
        raise SpecError(f"the range of '{entry.label}' must be finite")
    return sampling.uniform(low, high)
