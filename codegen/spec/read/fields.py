"""Reads nodes of the tree as text, flags, lists and mappings, and gathers errors so that one run reports several.

In each function, `what` names the node in an error.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeAlias, TypeVar

from epiforge.codegen.spec.parser import BadExpression, parse
from epiforge.codegen.spec.read.yaml_tree import Node, Pair
from epiforge.codegen.spec.records import Notes
from epiforge.codegen.spec.syntax import Expression, Span
from epiforge.errors import Problem, SpecError, unknown

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

Fields: TypeAlias = dict[str, Node]
"""The values of a mapping whose keys are fixed, by the key in lower case. Empty values are left out."""

NOTES = ("description", "unit", "latex", "source", "assumed")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_MAX_PROBLEMS = 200  # reading stops here, so that a file which is wrong throughout is refused quickly


class Problems:
    """The problems that were found so far. Reading goes on after one, and `stop_if_any` raises them together."""

    def __init__(self) -> None:
        self.found: list[Problem] = []

    def add(self, error: SpecError) -> None:
        self.found += error.problems
        if len(self.found) >= _MAX_PROBLEMS:
            self.stop_if_any()

    @contextmanager
    def gathered(self) -> Iterator[None]:
        """An error ends the block and is noted, and the code after the block goes on."""
        try:
            yield
        except SpecError as error:
            if len(self.found) >= _MAX_PROBLEMS:  # the error is then the one that `add` raised to stop reading
                raise
            self.add(error)

    def each(self, items: Iterable[_Item], read: Callable[[_Item], _Result]) -> list[_Result]:
        """The result of `read` for each item. An item that has an error is noted and left out."""
        results = []
        for item in items:
            with self.gathered():
                results.append(read(item))
        return results

    def stop_if_any(self) -> None:
        """Raises one error with all the problems, each once, in the order of their lines."""
        if self.found:
            distinct = dict.fromkeys(self.found)
            raise SpecError(*sorted(distinct, key=lambda problem: problem.place.line if problem.place else 0))

    def pairs(self, node: Node | None, what: str, example: str) -> list[Pair]:
        """The entries of a mapping. An entry whose key is repeated, or is not text, is noted and left out."""
        if node is None or node.empty:
            return []
        if node.pairs is None:
            self.add(node.error(f"{what} must be a mapping", f"For example: {example}"))
            return []
        seen: dict[str, Pair] = {}
        for key, value in node.pairs:
            if key.text is None:
                self.add(key.error(f"a key of {what} must be text"))
            elif key.text in seen:
                earlier_key, _ = seen[key.text]
                line = earlier_key.place.line
                self.add(key.error(f"duplicate key '{key.text}'", f"It is also on line {line}." if line else ""))
            else:
                seen[key.text] = key, value
        return list(seen.values())

    def fields(self, node: Node, what: str, known: Sequence[str]) -> Fields:
        """The values of a mapping that may have only the `known` keys, in any letter case."""
        found: Fields = {}
        for key, value in self.pairs(node, what, f"{known[0]}: ..."):
            word = field_name(key)
            if word in found:
                self.add(key.error(f"duplicate key '{word}'"))
            elif word in known:
                found[word] = value
            elif value.empty and "{" in key.place.text:
                self.add(key.error(f"'{key.text}' has no value", "Inside {...}, quote text that holds a comma."))
            else:
                self.add(unknown("key", key.text, known, key.place))
        return {word: value for word, value in found.items() if not value.empty}


def field_name(key: Node) -> str:
    return (key.text or "").strip().lower()


def required(found: Fields, key: str, owner: Node, what: str) -> Node:
    """The value of a key that must be there. Otherwise the error points at the mapping, `owner`."""
    if key not in found:
        raise owner.error(f"{what} needs '{key}'")
    return found[key]


def text(node: Node | None, what: str) -> str:
    """The node's text. It is empty if there is no node."""
    if node is None:
        return ""
    if node.text is None:
        raise node.error(f"{what} must be text", "Quote it if it starts with a bracket or holds ': '.")
    return node.text.strip()


def text_of(found: Fields, key: str) -> str:
    """The text under a key. It is empty if the key is absent."""
    return text(found.get(key), f"'{key}'")


def flag(node: Node | None, what: str, default: bool = False) -> bool:
    if node is None:
        return default
    word = text(node, what).lower()
    if word not in _FLAGS:
        raise node.error(f"{what} must be true or false")
    return _FLAGS[word]


def choice(node: Node | None, what: str, options: Sequence[str]) -> str:
    """The option that the node names. If there is no node, it is the first option."""
    if node is None:
        return options[0]
    word = text(node, what).lower()
    if word not in options:
        raise unknown(what, word, options, node.place)
    return word


def items(node: Node | None) -> tuple[Node, ...]:
    """The items of a list. Anything else counts as a list of one."""
    if node is None or node.empty:
        return ()
    return node.items if node.items is not None else (node,)


def low_and_high(node: Node, what: str) -> tuple[Node, Node]:
    if node.items is None or len(node.items) != 2:
        raise node.error(f"{what} must be a list of two, [low, high]", "Write decimals with a point.")
    return node.items[0], node.items[1]


def notes(found: Fields) -> Notes:
    return Notes(
        description=text_of(found, "description"),
        unit=text_of(found, "unit"),
        latex=text_of(found, "latex"),
        source=text_of(found, "source"),
        assumed=flag(found.get("assumed"), "'assumed'"),
    )


@contextmanager
def located(node: Node) -> Iterator[None]:
    """Turns a fault in the node's expression into an error at its place in the file."""
    try:
        yield
    except BadExpression as fault:
        raise node.error(fault.message, fault.hint, fault.span) from None


def parsed(node: Node, dates: Mapping[Span, float] | None = None) -> Expression:
    """The tree of the node's expression, not yet resolved. `dates` gives the time of each date in its text."""
    if node.text is None:
        raise node.error("a number or an expression is missing" if node.empty else "expected a number or an expression")
    with located(node):
        return parse(node.text, dates)
