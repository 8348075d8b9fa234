"""A spec's dict as YAML, laid out as a person would write it: one line for each name and each flow."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq

_BLOCK_LEVELS = {"time": 0, "infected": 0, "flows": 2, "events": 3}
_HEADING = ("name", "description", "source")


def spec_text(mapping: Mapping[str, Any]) -> str:
    yaml, buffer = YAML(), io.StringIO()
    yaml.width = 1_000_000
    yaml.indent(mapping=2, sequence=4, offset=2)
    for key, value in mapping.items():
        if key not in _HEADING and buffer.tell():
            buffer.write("\n")
        if key == "time" and value.get("assumed"):
            buffer.write("# The source gives no horizon: choose your own 'end'.\n")
        yaml.dump({key: _styled(value, _BLOCK_LEVELS.get(key, 1))}, buffer)
    return buffer.getvalue()


def _styled(value: Any, levels: int) -> Any:
    """The first levels as blocks, and what lies deeper in brackets."""
    styled: CommentedMap | CommentedSeq
    if isinstance(value, dict):
        styled = CommentedMap({key: _styled(item, levels - 1) for key, item in value.items()})
    elif isinstance(value, list):
        styled = CommentedSeq(_styled(item, levels - 1) for item in value)
    else:
        return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
    if levels > 0:
        styled.fa.set_block_style()
    else:
        styled.fa.set_flow_style()
    return styled
