"""Finds the dates in the text of an expression.

To the grammar, 2024-03-11 is a subtraction, and a spec may mean that: `S: 2000-10-10`. So text with the shape of a date
is taken for one only where a time belongs, beside `t`, or if nobody would write arithmetic so, as with a leading zero.
"""

from __future__ import annotations

import re
from typing import Literal, TypeAlias

from epiforge.codegen.spec.dates import DATE_SHAPE, ORIGIN_HINT, Clock, is_date_with_letters
from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.syntax import Span
from epiforge.errors import Problem, SpecError, warn

Role: TypeAlias = Literal["time", "amount", "any"]
"""What an expression stands for, as far as its place in the spec tells. A parameter may be a time or an amount."""

_NOT_ARITHMETIC = re.compile(r"(?<!\d)0\d|[.:]")  # a leading zero, points between the parts, or a time of day
_ENDS_WITH_T = re.compile(r"(?<!\w)t\s*[-<>=!≤≥≠]+\s*$")  # such as 't >= ' or 't - '
_STARTS_WITH_T = re.compile(r"\s*[-<>=!≤≥≠]+\s*t(?!\w)")  # such as ' <= t'
# Only a few characters before a date can matter, and a long expression may hold many dates.
_MAX_LOOK_BACK = 20


def times_of_dates(node: Node, role: Role, clock: Clock) -> dict[Span, float]:
    """The time of each date in the node's text. Warns of text that looks like a date but is read as arithmetic."""
    text = node.text or ""
    times = {}
    for match in DATE_SHAPE.finditer(text):
        if _means_a_date(match, role, clock):
            times[match.span()] = _time_at(node, match.span(), clock)
        elif not match["month"]:
            hint = "For arithmetic, put spaces around the signs. "
            hint += "Write a date as year-month-day, where a time belongs." if clock.origin else ORIGIN_HINT
            warn(str(Problem(f"{match[0]} is read as arithmetic, not as a date", node.locate(match.span()), hint)))
    if role == "time" and not times and is_date_with_letters(text):
        whole = (0, len(text))
        times[whole] = _time_at(node, whole, clock)
    return times


def _means_a_date(match: re.Match[str], role: Role, clock: Clock) -> bool:
    if _NOT_ARITHMETIC.search(match[0]):
        return True
    is_a_time = role == "time" or _stands_beside_t(match)
    has_origin = clock.origin is not None
    if match["month"]:  # such as 2020-10, which a model that counts years may well subtract
        return is_a_time and has_origin
    return is_a_time or (role == "any" and bool(match["iso"]) and has_origin)


def _stands_beside_t(match: re.Match[str]) -> bool:
    before = match.string[max(match.start() - _MAX_LOOK_BACK, 0) : match.start()]
    return bool(_ENDS_WITH_T.search(before) or _STARTS_WITH_T.match(match.string, match.end()))


def _time_at(node: Node, span: Span, clock: Clock) -> float:
    """The time of the date at this span of the node's text. An error underlines the span."""
    start, end = span
    try:
        return clock.time((node.text or "")[start:end], "this time")
    except SpecError as error:
        problem = error.problems[0]
        raise node.error(problem.message, problem.hint, span) from None
