"""Numbers that libSBML would misread. It reads a text as far as it can and says nothing, so that 0,5 would be 0."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

# A double as XML Schema writes it: 1, -2.5, .5e-3, INF or NaN.
_REAL = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[-+]?INF|NaN")
# 12, 12.00 or 12e0. libSBML stops at the point or the exponent of an integer, which loses nothing if only zeros follow.
_WHOLE = re.compile(r"[-+]?[0-9]+(?:\.0*)?(?:[eE][-+]?0+)?")
# The further spellings that are allowed in an attribute.
_NOT_FINITE = re.compile(r"[-+]?(?:inf|infinity|nan)", re.IGNORECASE)
_MAX_INTEGER = 2**31 - 1  # libSBML keeps integers in 32 bits
MAX_SHOWN_LENGTH = 40  # characters of the file that a message quotes

# For each type of <cn>, whether each of its parts between <sep/> must be an integer.
_INTEGER_PARTS = {"real": (False,), "integer": (True,), "e-notation": (False, True), "rational": (True, True)}
# An empty one of these counts as missing, and is reported where the model needs it. The others have silent defaults.
_VALUE_ATTRIBUTES = ("value", "initialAmount", "initialConcentration")
_REAL_ATTRIBUTES = (*_VALUE_ATTRIBUTES, "size", "stoichiometry", "spatialDimensions", "multiplier", "exponent")
_INTEGER_ATTRIBUTES = ("scale", "denominator")
_DECIMAL_HINT = "Write a decimal point and no separators."


class Misreading(NamedTuple):
    message: str
    hint: str


def misread_cn(attributes: Mapping[str, str], parts: Sequence[str]) -> Misreading | None:
    """What is wrong with a MathML number <cn>, if anything. `parts` is its text, split at each <sep/>."""
    kind = attributes.get("type", "real")
    if attributes.get("base", "10").strip() != "10":
        message = f"numbers in base {_shown(attributes['base'])} are not supported"
        return Misreading(message, "Write it in base 10, without the attribute 'base'.")
    if kind not in _INTEGER_PARTS:
        return Misreading(f"a <cn> cannot have the type {_shown(kind)}", f"SBML has {', '.join(_INTEGER_PARTS)}.")
    if len(parts) > len(_INTEGER_PARTS[kind]):
        hint = "One <sep/> stands in a number of the type e-notation or rational, and none in any other."
        return Misreading(f"this <cn> of the type '{kind}' has a <sep/> too many", hint)
    for text, must_be_integer in zip(parts, _INTEGER_PARTS[kind], strict=False):
        if not _REAL.fullmatch(text.strip()):
            return Misreading(f"{_shown(text)} is not a number", _DECIMAL_HINT)
        if must_be_integer and not _is_integer(text):
            message = f"{_shown(text)} is not an integer in plain digits, as a <cn> of the type '{kind}' needs here"
            return Misreading(message, f"Integers reach to {_MAX_INTEGER}. Write other numbers as <cn>2.5e6</cn>.")
    return None


def misread_attribute(name: str, text: str) -> Misreading | None:
    """What is wrong with the number in an attribute of an SBML element, if anything."""
    number = text.strip()
    if name in _INTEGER_ATTRIBUTES and not _is_integer(number):
        message = f"this is not valid SBML: {name}={_shown(text)} is not an integer"
        return Misreading(message, f"Write it in plain digits, up to {_MAX_INTEGER}.")
    missing = name in _VALUE_ATTRIBUTES and not number
    if name in _REAL_ATTRIBUTES and not (missing or _REAL.fullmatch(number) or _NOT_FINITE.fullmatch(number)):
        return Misreading(f"this is not valid SBML: {name}={_shown(text)} is not a number", _DECIMAL_HINT)
    return None


def _is_integer(text: str) -> bool:
    return bool(_WHOLE.fullmatch(text.strip())) and -_MAX_INTEGER - 1 <= float(text) <= _MAX_INTEGER


def _shown(text: str) -> str:
    return repr(text.strip()[:MAX_SHOWN_LENGTH])
