"""The unit of time, and the units of substance by which stochastic runs count. No value is ever converted."""

from __future__ import annotations

import math
from typing import NamedTuple

from epiforge.codegen.sbml.library import libsbml

_DAY = 86400
_SECONDS_IN = {"second": 1, "minute": 60, "hour": 3600, "day": _DAY, "week": 7 * _DAY, "year": 365.25 * _DAY}
_COUNTING_KINDS = ("item", "dimensionless")
_MAX_SCALE = 30  # of a unit, as a power of ten: the SI has no prefix beyond it
_LENGTH_TOLERANCE = 1e-3  # relative; a year of 365 days is then a year too


class SubstanceUnit(NamedTuple):
    name: str
    """As a message shows it."""
    individuals: float | None
    """The number of individuals in one unit. None for a unit such as the mole or the gram."""


def substance_unit(model: libsbml.Model, species: libsbml.Species) -> SubstanceUnit:
    default = model.getSubstanceUnits() if model.getLevel() > 2 else "substance"
    return _named_unit(model, species.getSubstanceUnits() or default)


def extent_unit(model: libsbml.Model) -> SubstanceUnit:
    """The unit in which the model's reactions proceed."""
    return _named_unit(model, model.getExtentUnits())


def _named_unit(model: libsbml.Model, key: str) -> SubstanceUnit:
    """The unit with this id. Where the file states no unit, amounts are individuals."""
    definition = model.getUnitDefinition(key)
    if definition is None:
        return SubstanceUnit(key, 1.0 if key in ("", "substance", *_COUNTING_KINDS) else None)
    individuals = 1.0
    for unit in definition.getListOfUnits():
        kind = libsbml.UnitKind_toString(unit.getKind())
        exponent = unit.getExponentAsDouble()
        if exponent == 0:
            continue
        if kind not in _COUNTING_KINDS or exponent != 1 or abs(unit.getScale()) > _MAX_SCALE:
            return SubstanceUnit(f"'{key}' (based on the {kind})", None)
        individuals *= unit.getMultiplier() * 10.0 ** unit.getScale()
    return SubstanceUnit(f"'{key}'", individuals if 0 < individuals < math.inf else None)


def time_unit(model: libsbml.Model) -> str:
    """The name of the model's unit of time. It is empty if the file states no unit, or one that has no name here."""
    definition = model.getUnitDefinition(model.getTimeUnits() if model.getLevel() > 2 else "time")
    if definition is None or definition.getNumUnits() != 1:
        return ""
    unit = definition.getUnit(0)
    if not unit.isSecond() or unit.getExponentAsDouble() != 1 or abs(unit.getScale()) > _MAX_SCALE:
        return ""
    seconds = unit.getMultiplier() * 10.0 ** unit.getScale()
    for name, length in _SECONDS_IN.items():
        if math.isclose(seconds, length, rel_tol=_LENGTH_TOLERANCE):
            return name
    return ""


def set_time_unit(model: libsbml.Model, name: str) -> None:
    """States the unit of time in an export, if its length in seconds is known."""
    name = name.lower().removesuffix("s")
    if name in _SECONDS_IN:
        definition = model.createUnitDefinition()
        definition.setId("time_unit")
        definition.setName(name)
        unit = definition.createUnit()
        unit.initDefaults()
        unit.setKind(libsbml.UNIT_KIND_SECOND)
        unit.setMultiplier(_SECONDS_IN[name])
        model.setTimeUnits("time_unit")
