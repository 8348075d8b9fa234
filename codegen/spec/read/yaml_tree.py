"""A spec as a tree of text, in which every node knows where it was written.

Scalars stay text, whatever YAML would make of them: 'no' and 'on' are names, and 1e6 is read by our own grammar.
"""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epiforge.codegen.spec import limits
from epiforge.codegen.spec.syntax import Span
from epiforge.errors import Place, Problem, SpecError

_PLAIN_SPACES = str.maketrans(dict.fromkeys("\t\u00a0\u2007\u2009\u202f", " "))  # tabs, and no-break and thin spaces
_SPACES_FOR_A_TAB = "    "
_MERGE_KEY = "<<"


@dataclass(frozen=True)
class Node:
    """Text, a list, a mapping or an array. At most one of those four fields is set; with none, the node is empty."""

    place: Place
    """Where the node starts. In a dict, its origin is a path such as spec['flows'][0]."""
    text: str | None = None
    items: tuple[Node, ...] | None = None
    pairs: tuple[Pair, ...] | None = None
    array: NDArray[np.float64] | None = None
    """A caller's array with two axes or more, which would be slow to turn into nodes."""
    lines: Sequence[str] = field(default=(), repr=False)
    """All the lines of the file, for text that comes from one."""
    labelled: Any = field(default=None, repr=False, compare=False)
    """The pandas object that the node was made from, whose labels may name groups."""

    @property
    def empty(self) -> bool:
        return self.text is None and self.items is None and self.pairs is None and self.array is None

    def error(self, message: str, hint: str = "", span: Span | None = None) -> SpecError:
        """An error to raise, which points at this node or at a span of its text."""
        return SpecError(Problem(message, self.locate(span) if span else self.place, hint))

    def locate(self, span: Span) -> Place:
        """The place of a span of this node's text. YAML folds white space, so only other characters are counted."""
        start, end = span
        if not self.lines:
            return replace(self.place, column=start, width=end - start)
        text_before = (self.text or "")[:start]
        to_skip = len("".join(text_before.split()))
        first_line, column = self._start_of_text()
        for line in range(first_line, len(self.lines)):
            for character in re.finditer(r"\S", self.lines[line][column:]):
                if to_skip == 0:
                    return Place(self.place.origin, line + 1, column + character.start(), end - start, self.lines[line])
                to_skip -= 1
            column = 0
        return self.place

    def _start_of_text(self) -> tuple[int, int]:
        """The line and the column, both counted from 0, at which the text itself begins."""
        line = self.place.line - 1
        column = self.place.column
        opener = self.place.text[column : column + 1]
        if opener in ("|", ">"):  # a block, whose text begins on the next line
            return line + 1, 0
        if opener in ("'", '"'):
            return line, column + 1
        return line, column


Pair: TypeAlias = tuple[Node, Node]
"""A key of a mapping, and its value."""


def from_object(value: object, origin: str = "spec") -> Node:
    """The tree of a dict that has the shape of a spec file, or of any part of one."""
    count = 0

    def convert(item: object, path: str, depth: int) -> Node:
        nonlocal count
        count += 1
        _check_size(Place(origin), depth, count)
        if item is None:
            return Node(Place(path))
        is_date = hasattr(item, "isoformat")
        if is_date or isinstance(item, str | numbers.Real | np.bool_ | os.PathLike):
            return Node(Place(path, text=str(item)), text=str(item))
        if isinstance(item, Mapping):
            pairs = []
            for key, entry in item.items():
                pairs.append((convert(key, path, depth + 1), convert(entry, f"{path}[{key!r}]", depth + 1)))
            return Node(Place(path), pairs=tuple(pairs))
        if isinstance(item, list | tuple | range):
            items = [convert(entry, f"{path}[{position}]", depth + 1) for position, entry in enumerate(item)]
            return Node(Place(path), items=tuple(items))
        array = np.asarray(item)
        if hasattr(item, "iloc"):  # a pandas object
            return replace(convert(array, path, depth), labelled=item)
        is_numeric = array.dtype.kind in "iuf"
        if is_numeric and array.ndim > 1:
            return Node(Place(path), array=array.astype(np.float64))
        if array.dtype.kind == "M":  # datetime64
            return convert(array.astype("datetime64[s]").astype(str).tolist(), path, depth + 1)
        if is_numeric or array.dtype.kind == "U" or array.ndim:
            return convert(array.tolist(), path, depth + 1)
        raise SpecError(Problem(f"a spec cannot hold a {type(item).__name__}", Place(path), "Give text or numbers."))

    return convert(value, origin, 0)


def from_yaml(text: str, origin: str) -> Node:
    """The tree of a YAML document. `origin` names its file in errors."""
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    lines = _with_plain_spaces(text.split("\n"), origin)
    try:
        events = YAML(typ="safe", pure=True).parse("\n".join(lines))
        return _Composer(events, lines, origin).document()
    except YAMLError as error:
        raise _yaml_error(error, lines, origin) from None
    except (AssertionError, ValueError, OverflowError) as error:  # the scanner's, on bad directives and escapes
        raise SpecError(Problem(f"this is not valid YAML: {error}", Place(origin))) from None


def _check_size(place: Place, depth: int, count: int) -> None:
    if depth > limits.MAX_YAML_DEPTH:
        raise SpecError(Problem(f"the spec is nested deeper than the limit of {limits.MAX_YAML_DEPTH} levels", place))
    if count > limits.MAX_YAML_NODES:
        message = f"the spec has more than the limit of {limits.MAX_YAML_NODES:,} items, with its aliases expanded"
        raise SpecError(Problem(message, place, "Put large tables in data files."))


def _with_plain_spaces(lines: list[str], origin: str) -> list[str]:
    """The lines with tabs and special spaces replaced.

    YAML forbids tabs in indentation. But their meaning is clear, unless other lines begin with a space.
    """
    plain_lines = []
    first_with_tab = None
    some_begin_with_space = False
    for number, line in enumerate(lines, 1):
        content = line.lstrip(" \t")
        indent = line[: len(line) - len(content)]
        plain_lines.append(indent.replace("\t", _SPACES_FOR_A_TAB) + content.translate(_PLAIN_SPACES))
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        if "\t" in indent and first_with_tab is None:
            first_with_tab = Place(origin, number, 0, 1, line)
        if indent.startswith(" "):
            some_begin_with_space = True
    if first_with_tab and some_begin_with_space:
        message = "this line is indented with a tab and others with spaces"
        raise SpecError(Problem(message, first_with_tab, "Use spaces only."))
    return plain_lines


def _yaml_error(error: Any, lines: list[str], origin: str) -> SpecError:
    """Our form of one of ruamel's errors. Most of them have a mark; one about a character has only a position."""
    mark = getattr(error, "problem_mark", None)
    if mark is not None:
        line = min(mark.line, len(lines) - 1)
        column = mark.column
    else:
        lines_before = "\n".join(lines)[: getattr(error, "position", 0)].split("\n")
        line = len(lines_before) - 1
        column = len(lines_before[-1])
    cause = getattr(error, "problem", None) or getattr(error, "reason", "")
    hint = "Check the indentation, and quote text that holds ': ' or, inside {...} and [...], a comma or a bracket."
    opened = getattr(error, "context_mark", None)
    if opened is not None and opened.line != line and "flow" in (error.context or ""):
        hint = f"The bracket on line {opened.line + 1} may not be closed."
    return SpecError(Problem(f"this is not valid YAML: {cause}", Place(origin, line + 1, column, 1, lines[line]), hint))


def _kind(event: object) -> str:
    """The name of an event's class. Using the name saves importing ruamel for a spec that is a dict."""
    return type(event).__name__


class _Composer:
    """Builds the tree from the YAML parser's events, so that limits apply before anything large exists."""

    def __init__(self, events: Iterator[Any], lines: list[str], origin: str) -> None:
        self.events = events
        self.lines = lines
        self.origin = origin
        self.anchors: dict[str, tuple[Node, int]] = {}  # each with the number of nodes that it stands for
        self.count = 0

    def document(self) -> Node:
        documents = []
        for event in self.events:
            if _kind(event) == "DocumentStartEvent":
                root = self.node(next(self.events), 0)
                if not root.empty:
                    documents.append(root)
        if len(documents) > 1:
            raise documents[1].error("the file holds a second YAML document", "Remove the '---' above this line.")
        return documents[0] if documents else Node(Place(self.origin))

    def node(self, event: Any, depth: int) -> Node:
        """The node that begins with this event. The events up to its end are used up."""
        place = self.place_of(event)
        if _kind(event) == "AliasEvent":
            return self.alias(event.anchor, place, depth)
        count_before = self.count
        self.count += 1
        _check_size(place, depth, self.count)
        if event.tag is not None and not str(event.tag).endswith((":str", ":float", ":int")):
            raise SpecError(Problem("YAML tags have no meaning in a spec", place, "Remove the '!' and its word."))
        if _kind(event) == "ScalarEvent":
            is_null = event.style is None and event.value in ("", "~")
            node = Node(place, text=None if is_null else event.value, lines=self.lines)
        else:
            node = self.collection(event, place, depth)
        if event.anchor:
            self.anchors[event.anchor] = node, self.count - count_before
        return node

    def place_of(self, event: Any) -> Place:
        start = event.start_mark
        end = event.end_mark
        line = min(start.line, len(self.lines) - 1)
        width = end.column - start.column if end.line == line else 1
        return Place(self.origin, line + 1, start.column, max(width, 1), self.lines[line])

    def alias(self, anchor: str, place: Place, depth: int) -> Node:
        if anchor not in self.anchors:
            raise SpecError(Problem(f"the alias '*{anchor}' has no finished anchor above it", place))
        node, size = self.anchors[anchor]
        self.count += size
        _check_size(place, depth, self.count)
        return node

    def collection(self, opening: Any, place: Place, depth: int) -> Node:
        """A list or a mapping. In YAML's terms, it has the *flow style* if it is written in [...] or {...}."""
        parts = []
        for event in self.events:
            if _kind(event).endswith("EndEvent"):
                break
            parts.append(self.node(event, depth + 1))
        if _kind(opening) == "SequenceStartEvent":
            return Node(place, items=tuple(_rejoined_items(parts) if opening.flow_style else parts))
        pairs = list(zip(parts[::2], parts[1::2], strict=True))
        return Node(place, pairs=_merged(_rejoined_pairs(pairs) if opening.flow_style else pairs))


def _has_open_bracket(node: Node) -> bool:
    text = node.text or ""
    return len(text) <= limits.MAX_EXPRESSION_LENGTH and text.count("(") > text.count(")")


def _joined(first: Node, rest: Node) -> Node:
    return replace(first, text=f"{first.text}, {rest.text}")


def _rejoined_items(items: list[Node]) -> list[Node]:
    """Inside [...], YAML splits max(a, b) at the comma. This puts such pieces together again."""
    whole: list[Node] = []
    for item in items:
        if whole and _has_open_bracket(whole[-1]) and item.text is not None:
            whole[-1] = _joined(whole[-1], item)
        else:
            whole.append(item)
    return whole


def _rejoined_pairs(pairs: list[Pair]) -> list[Pair]:
    """Inside {...}, YAML takes the 'b)' of max(a, b) for a key without a value. This joins it to the value before."""
    whole = pairs[:1]
    for key, value in pairs[1:]:
        last_key, last_value = whole[-1]
        if _has_open_bracket(last_value) and key.text is not None and value.empty:
            whole[-1] = last_key, _joined(last_value, key)
        else:
            whole.append((key, value))
    return whole


def _merged(pairs: list[Pair]) -> tuple[Pair, ...]:
    """The pairs with YAML's merge key applied: '<<: *other' supplies the keys that the mapping lacks."""
    merged = [(key, value) for key, value in pairs if key.text != _MERGE_KEY]
    merges = [(key, value) for key, value in pairs if key.text == _MERGE_KEY]
    for merge_key, others in merges:
        for other in others.items or (others,):
            if other.pairs is None:
                raise merge_key.error("'<<' merges a mapping, and this is not one")
            present = {key.text for key, _ in merged}
            merged += [(key, value) for key, value in other.pairs if key.text not in present]
    return tuple(merged)
