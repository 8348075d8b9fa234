"""Typed reading of the tree, with errors gathered so that one run reports several."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

from epiforge.codegen.spec.parser import BadExpression, parse
from epiforge.codegen.spec.read.yaml_tree import Node
from epiforge.codegen.spec.records import Notes
from epiforge.codegen.spec.syntax import Expression, Span
from epiforge.errors import Problem, SpecError, unknown

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

NOTES = ("description", "unit", "latex", "source", "assumed")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_ENOUGH = 200


class Problems:
    def __init__(self) -> None:
        self.found: list[Problem] = []

    def add(self, error: SpecError) -> None:
        self.found += error.problems
        if len(self.found) >= _ENOUGH:
            self.stop_if_any()

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except SpecError as error:
            if len(self.found) >= _ENOUGH:
                raise
            self.add(error)

    def each(self, items: Iterable[_Item], read: Callable[[_Item], _Result]) -> list[_Result]:
        """`read` of the items that have no fault."""
        results = []
        for item in items:
            with self.gathered():
                results.append(read(item))
        return results

    def stop_if_any(self) -> None:
        if self.found:
            raise SpecError(*sorted(dict.fromkeys(self.found), key=lambda p: p.place.line if p.place else 0))

    def pairs(self, node: Node | None, what: str, example: str) -> list[tuple[Node, Node]]:
        """The entries of a mapping, without those whose key is repeated or is not text."""
        if node is None or node.empty:
            return []
        if node.pairs is None:
            self.add(node.error(f"{what} must be a mapping", f"For example: {example}"))
            return []
        seen: dict[str, tuple[Node, Node]] = {}
        for key, value in node.pairs:
            if key.text is None:
                self.add(key.error(f"a key of {what} must be text"))
            elif key.text in seen:
                line = seen[key.text][0].place.line
                self.add(key.error(f"duplicate key '{key.text}'", f"It is also on line {line}." if line else ""))
            else:
                seen[key.text] = key, value
        return list(seen.values())

    def fields(self, node: Node, what: str, known: Sequence[str]) -> dict[str, Node]:
        """The non-empty entries of a mapping with fixed keys, in any letter case."""
        found: dict[str, Node] = {}
        for key, value in self.pairs(node, what, f"{known[0]}: ..."):
            word = (key.text or "").strip().lower()
            if word in found:
                self.add(key.error(f"duplicate key '{word}'"))
            elif word in known:
                found[word] = value
            elif value.empty and "{" in key.place.text:
                self.add(key.error(f"'{key.text}' has no value", "Inside {...}, quote text that holds a comma."))
            else:
                self.add(unknown("key", key.text, known, key.place))
        return {word: value for word, value in found.items() if not value.empty}


def required(found: dict[str, Node], key: str, owner: Node, what: str) -> Node:
    if key not in found:
        raise owner.error(f"{what} needs '{key}'")
    return found[key]


def text(node: Node | None, what: str) -> str:
    if node is not None and node.text is None:
        raise node.error(f"{what} must be text", "Quote it if it starts with a bracket or holds ': '.")
    return (node.text or "").strip() if node else ""


def flag(node: Node | None, what: str, default: bool = False) -> bool:
    if node is None:
        return default
    if text(node, what).lower() not in _FLAGS:
        raise node.error(f"{what} must be true or false")
    return _FLAGS[text(node, what).lower()]


def choice(node: Node | None, what: str, options: Sequence[str]) -> str:
    """One of the options; the first by default."""
    word = text(node, what).lower() if node else options[0]
    if word not in options:
        raise unknown(what, word, options, node.place if node else None)
    return word


def items(node: Node | None) -> tuple[Node, ...]:
    """A list; anything else is a list of one."""
    if node is None or node.empty:
        return ()
    return node.items if node.items is not None else (node,)


def pair(node: Node, what: str) -> tuple[Node, Node]:
    if node.items is None or len(node.items) != 2:
        raise node.error(f"{what} must be a list of two, [low, high]", "Write decimals with a point.")
    return node.items[0], node.items[1]


def notes(found: dict[str, Node]) -> Notes:
    description, unit, latex, source = (text(found.get(key), f"'{key}'") for key in NOTES[:-1])
    return Notes(description, unit, latex, source, flag(found.get("assumed"), "'assumed'"))


@contextmanager
def located(node: Node) -> Iterator[None]:
    """Turns a fault in the node's expression into an error at its place in the file."""
    try:
        yield
    except BadExpression as fault:
        raise node.error(fault.message, fault.hint, fault.span) from None


def parsed(node: Node, dates: Mapping[Span, float] | None = None) -> Expression:
    if node.text is None:
        raise node.error("a number or an expression is missing" if node.empty else "expected a number or an expression")
    with located(node):
        return parse(node.text, dates)
