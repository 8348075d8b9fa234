"""A spec's dict as YAML, laid out as a person would write it: one line for each name and each flow."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

# How many levels of a section are written as blocks, where that is not one. Deeper levels stand in brackets.
_BLOCK_LEVELS = {"time": 0, "infected": 0, "flows": 2, "events": 3}
# These keys stand together at the top. Every other section has an empty line before it.
_OPENING_KEYS = ("name", "description", "source")
_MAX_LINE_WIDTH = 1_000_000  # so that no formula is folded
_MAX_PLAIN_INTEGER = 1e15  # a larger number reads better with an exponent


def spec_text(mapping: Mapping[str, Any]) -> str:
    buffer = io.StringIO()
    yaml = YAML()
    yaml.width = _MAX_LINE_WIDTH
    yaml.indent(mapping=2, sequence=4, offset=2)
    for key, value in mapping.items():
        if key not in _OPENING_KEYS and buffer.tell():
            buffer.write("\n")
        if key == "time" and value.get("assumed"):
            buffer.write("# The source gives no horizon: choose your own 'end'.\n")
        yaml.dump({key: _styled(value, _BLOCK_LEVELS.get(key, 1))}, buffer)
    return buffer.getvalue()


def plain_number(number: float) -> float:
    """A whole number as an int, so that it is written without a decimal point."""
    is_whole = float(number).is_integer() and abs(number) < _MAX_PLAIN_INTEGER
    return int(number) if is_whole else number


def _styled(value: object, levels: int) -> object:
    """The value, marked so that its first `levels` are written as blocks, and what lies deeper in brackets."""
    styled: CommentedMap | CommentedSeq
    if isinstance(value, dict):
        styled = CommentedMap({key: _styled(item, levels - 1) for key, item in value.items()})
    elif isinstance(value, list):
        styled = CommentedSeq(_styled(item, levels - 1) for item in value)
    else:
        return plain_number(value) if isinstance(value, float) else value
    if levels > 0:
        styled.fa.set_block_style()
    else:
        styled.fa.set_flow_style()
    return styled
