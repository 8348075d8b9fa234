"""A spec as a tree of text, in which every node knows where it was written.

Scalars stay text, whatever YAML would make of them: 'no' and 'on' are names, and 1e6 is read by our own grammar.
"""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiforge.codegen.spec import limits
from epiforge.errors import Place, Problem, SpecError

_INDENT = re.compile(r"[ \t]*")
_SPACES = str.maketrans(dict.fromkeys("\t\u00a0\u2007\u2009\u202f", " "))


@dataclass(frozen=True)
class Node:
    """Text, a list, a mapping (as `pairs`) or an array of numbers. With none of them, the node is empty."""

    place: Place
    text: str | None = None
    items: tuple[Node, ...] | None = None
    pairs: tuple[tuple[Node, Node], ...] | None = None
    array: NDArray[np.float64] | None = None
    lines: Sequence[str] = field(default=(), repr=False)
    labelled: Any = field(default=None, repr=False, compare=False)
    """The pandas object that the node was made from, whose labels may name groups."""

    @property
    def empty(self) -> bool:
        return self.text is None and self.items is None and self.pairs is None and self.array is None

    def error(self, message: str, hint: str = "", span: tuple[int, int] | None = None) -> SpecError:
        return SpecError(Problem(message, self.locate(span) if span else self.place, hint))

    def locate(self, span: tuple[int, int]) -> Place:
        """The place of a span of this node's text. YAML folds white space, so only other characters are counted."""
        width = span[1] - span[0]
        if not self.lines:
            return replace(self.place, column=span[0], width=width)
        skip = len("".join((self.text or "")[: span[0]].split()))
        line, column = self.place.line - 1, self.place.column
        opener = self.place.text[column : column + 1]
        line, column = (line + 1, 0) if opener in ("|", ">") else (line, column + (opener in ("'", '"')))
        for number in range(line, len(self.lines)):
            for mark in re.finditer(r"\S", self.lines[number][column:]):
                if skip == 0:
                    return Place(self.place.origin, number + 1, column + mark.start(), width, self.lines[number])
                skip -= 1
            column = 0
        return self.place


def from_object(value: object, origin: str = "spec") -> Node:
    """The tree of a dict that has the shape of a spec file."""
    count = 0

    def convert(item: object, where: str, depth: int) -> Node:
        nonlocal count
        count += 1
        _check_size(Place(origin), depth, count)
        if item is None:
            return Node(Place(where))
        if isinstance(item, str | numbers.Real | np.bool_ | os.PathLike) or hasattr(item, "isoformat"):
            return Node(Place(where, text=str(item)), text=str(item))
        if isinstance(item, Mapping):
            pairs = [(convert(k, where, depth + 1), convert(v, f"{where}[{k!r}]", depth + 1)) for k, v in item.items()]
            return Node(Place(where), pairs=tuple(pairs))
        if isinstance(item, list | tuple | range):
            return Node(Place(where), items=tuple(convert(v, f"{where}[{i}]", depth + 1) for i, v in enumerate(item)))
        array = np.asarray(item)
        if hasattr(item, "iloc"):
            return replace(convert(array, where, depth), labelled=item)
        if array.dtype.kind in "iuf" and array.ndim > 1:
            return Node(Place(where), array=array.astype(np.float64))
        if array.dtype.kind == "M":
            return convert(array.astype("datetime64[s]").astype(str).tolist(), where, depth + 1)
        if array.dtype.kind in "iufU" or array.ndim:
            return convert(array.tolist(), where, depth + 1)
        raise SpecError(Problem(f"a spec cannot hold a {type(item).__name__}", Place(where), "Give text or numbers."))

    return convert(value, origin, 0)


def from_yaml(text: str, origin: str) -> Node:
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    lines = _untabbed(text.split("\n"), origin)
    try:
        return _Composer(YAML(typ="safe", pure=True).parse("\n".join(lines)), lines, origin).document()
    except YAMLError as error:
        raise _yaml_error(error, lines, origin) from None
    except (AssertionError, ValueError, OverflowError) as error:  # the scanner's, on bad directives and escapes
        raise SpecError(Problem(f"this is not valid YAML: {error}", Place(origin))) from None


def _check_size(place: Place, depth: int, count: int) -> None:
    if depth > limits.YAML_DEPTH:
        raise SpecError(Problem(f"the spec is nested deeper than the limit of {limits.YAML_DEPTH} levels", place))
    if count > limits.YAML_NODES:
        message = f"the spec has more than the limit of {limits.YAML_NODES:,} items, with its aliases expanded"
        raise SpecError(Problem(message, place, "Put large tables in data files."))


def _untabbed(lines: list[str], origin: str) -> list[str]:
    """YAML forbids tabs in indentation. Where all indentation has tabs only, or tabs first, the meaning is clear."""
    indents = {
        number: line[: len(line) - len(line.lstrip(" \t"))]
        for number, line in enumerate(lines)
        if line.strip() and not line.lstrip().startswith("#")
    }
    tabbed = [number for number, indent in indents.items() if "\t" in indent]
    if tabbed and any(indent.startswith(" ") for indent in indents.values()):
        place = Place(origin, tabbed[0] + 1, 0, 1, lines[tabbed[0]])
        raise SpecError(Problem("this line is indented with a tab and others with spaces", place, "Use spaces only."))
    return [_INDENT.sub(lambda m: m[0].replace("\t", "    "), line, count=1).translate(_SPACES) for line in lines]


def _yaml_error(error: Any, lines: list[str], origin: str) -> SpecError:
    mark = getattr(error, "problem_mark", None)
    if mark is not None:
        line, column = min(mark.line, len(lines) - 1), mark.column
    else:
        before = "\n".join(lines)[: getattr(error, "position", 0)].split("\n")
        line, column = len(before) - 1, len(before[-1])
    cause = getattr(error, "problem", None) or getattr(error, "reason", "")
    hint = "Check the indentation, and quote text that holds ': ' or, inside {...} and [...], a comma or a bracket."
    opened = getattr(error, "context_mark", None)
    if opened is not None and opened.line != line and "flow" in (error.context or ""):
        hint = f"The bracket on line {opened.line + 1} may not be closed."
    return SpecError(Problem(f"this is not valid YAML: {cause}", Place(origin, line + 1, column, 1, lines[line]), hint))


class _Composer:
    """Builds the tree from the parser's events, so that limits apply before anything large exists."""

    def __init__(self, events: Iterator[Any], lines: list[str], origin: str) -> None:
        self.events, self.lines, self.origin = events, lines, origin
        self.anchors: dict[str, tuple[Node, int]] = {}
        self.count = 0

    def document(self) -> Node:
        nodes = (self.node(next(self.events), 0) for e in self.events if type(e).__name__ == "DocumentStartEvent")
        documents = [node for node in nodes if not node.empty]
        if len(documents) > 1:
            raise documents[1].error("the file holds a second YAML document", "Remove the '---' above this line.")
        return documents[0] if documents else Node(Place(self.origin))

    def node(self, event: Any, depth: int) -> Node:
        start, end = event.start_mark, event.end_mark
        line = min(start.line, len(self.lines) - 1)
        width = end.column - start.column if end.line == line else 1
        place = Place(self.origin, line + 1, start.column, max(width, 1), self.lines[line])
        kind, before = type(event).__name__, self.count
        if kind == "AliasEvent":
            if event.anchor not in self.anchors:
                raise SpecError(Problem(f"the alias '*{event.anchor}' has no finished anchor above it", place))
            node, size = self.anchors[event.anchor]
            self.count += size
            _check_size(place, depth, self.count)
            return node
        self.count += 1
        _check_size(place, depth, self.count)
        if event.tag is not None and not str(event.tag).endswith((":str", ":float", ":int")):
            raise SpecError(Problem("YAML tags have no meaning in a spec", place, "Remove the '!' and its word."))
        if kind == "ScalarEvent":
            absent = event.style is None and event.value in ("", "~")
            node = Node(place, text=None if absent else event.value, lines=self.lines)
        else:
            parts = []
            while not type(inner := next(self.events)).__name__.endswith("EndEvent"):
                parts.append(self.node(inner, depth + 1))
            if kind == "SequenceStartEvent":
                node = Node(place, items=tuple(_rejoined_items(parts) if event.flow_style else parts))
            else:
                pairs = list(zip(parts[::2], parts[1::2], strict=True))
                node = Node(place, pairs=_merged(_rejoined_pairs(pairs) if event.flow_style else pairs))
        if event.anchor:
            self.anchors[event.anchor] = node, self.count - before
        return node


def _unclosed(node: Node) -> bool:
    text = node.text or ""
    return len(text) <= limits.EXPRESSION_LENGTH and text.count("(") > text.count(")")


def _rejoined_items(items: list[Node]) -> list[Node]:
    """Inside [...] and {...}, YAML splits max(a, b) at the comma. Put such pieces together again."""
    whole: list[Node] = []
    for item in items:
        if whole and _unclosed(whole[-1]) and item.text is not None:
            whole[-1] = replace(whole[-1], text=f"{whole[-1].text}, {item.text}")
        else:
            whole.append(item)
    return whole


def _rejoined_pairs(pairs: list[tuple[Node, Node]]) -> list[tuple[Node, Node]]:
    whole: list[tuple[Node, Node]] = []
    for key, value in pairs:
        if whole and _unclosed(whole[-1][1]) and key.text is not None and value.empty:
            whole[-1] = whole[-1][0], _rejoined_items([whole[-1][1], key])[0]
        else:
            whole.append((key, value))
    return whole


def _merged(pairs: list[tuple[Node, Node]]) -> tuple[tuple[Node, Node], ...]:
    """YAML's merge key: '<<: *other' supplies the keys that the mapping lacks."""
    own = [(key, value) for key, value in pairs if key.text != "<<"]
    for key, value in pairs:
        if key.text == "<<":
            for other in value.items or (value,):
                if other.pairs is None:
                    raise key.error("'<<' merges a mapping, and this is not one")
                present = {key.text for key, _ in own}
                own += [pair for pair in other.pairs if pair[0].text not in present]
    return tuple(own)
