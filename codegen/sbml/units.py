"""The unit of time, and the units of substance by which stochastic runs count. No value is ever converted."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from epiforge.codegen.sbml.library import libsbml

_DAY = 86400
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": _DAY, "week": 7 * _DAY, "year": 365.25 * _DAY}
_COUNTING_KINDS = ("item", "dimensionless")
_LARGEST_SCALE = 30  # of a unit, as a power of ten: the SI has no prefix beyond it


class Substance(NamedTuple):
    name: str
    individuals: float | None
    """How many one unit is; None for a unit such as the mole or the gram."""


def substance_unit(model: Any, species: Any) -> Substance:
    default = model.getSubstanceUnits() if model.getLevel() > 2 else "substance"
    return _substance(model, species.getSubstanceUnits() or default)


def extent_unit(model: Any) -> Substance:
    return _substance(model, model.getExtentUnits())


def _substance(model: Any, key: str) -> Substance:
    """Where the file states no unit, amounts are individuals."""
    definition = model.getUnitDefinition(key)
    if definition is None:
        return Substance(key, 1.0 if key in ("", "substance", *_COUNTING_KINDS) else None)
    individuals = 1.0
    for unit in definition.getListOfUnits():
        kind = libsbml.UnitKind_toString(unit.getKind())
        exponent = unit.getExponentAsDouble()
        if exponent == 0:
            continue
        if kind not in _COUNTING_KINDS or exponent != 1 or abs(unit.getScale()) > _LARGEST_SCALE:
            return Substance(f"'{key}' (based on the {kind})", None)
        individuals *= unit.getMultiplier() * 10.0 ** unit.getScale()
    return Substance(f"'{key}'", individuals if 0 < individuals < math.inf else None)


def time_unit(model: Any) -> str:
    """Its name, or nothing where the file states none that we know."""
    definition = model.getUnitDefinition(model.getTimeUnits() if model.getLevel() > 2 else "time")
    if definition is None or definition.getNumUnits() != 1:
        return ""
    unit = definition.getUnit(0)
    if not unit.isSecond() or unit.getExponentAsDouble() != 1 or abs(unit.getScale()) > _LARGEST_SCALE:
        return ""
    seconds = unit.getMultiplier() * 10.0 ** unit.getScale()
    return next((name for name, length in _SECONDS.items() if math.isclose(seconds, length, rel_tol=1e-3)), "")


def set_time_unit(model: Any, name: str) -> None:
    name = name.lower().removesuffix("s")
    if name in _SECONDS:
        definition = model.createUnitDefinition()
        definition.setId("time_unit")
        definition.setName(name)
        unit = definition.createUnit()
        unit.initDefaults()
        unit.setKind(libsbml.UNIT_KIND_SECOND)
        unit.setMultiplier(_SECONDS[name])
        model.setTimeUnits("time_unit")
