"""Runs a generated kernel on symbols, which unrolls its loops and leaves a list of operations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial, partialmethod
from types import FunctionType
from typing import Any

_FUNCTIONS = (
    *("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "floor", "absolute", "power"),
    *("maximum", "minimum", "positive", "non_negative", "select"),
)


class TooLong(Exception):
    """The kernel has more operations than were allowed."""


class Stage(IntEnum):
    """What a value depends on. Controls count as constants here."""

    CONSTANT = 0
    TIME = 1
    STATE = 2


@dataclass(eq=False)
class Node:
    """An operation on earlier nodes. Without operands it is a number, the time, or entry `value` of an argument."""

    trace: Trace
    name: str
    operands: tuple[Node, ...]
    value: float
    stage: Stage
    uses: int = 0

    def _left(self, name: str, other: Node | float) -> Node:
        return self.trace.apply(name, self, other)

    def _right(self, name: str, other: float) -> Node:
        return self.trace.apply(name, other, self)

    __add__, __radd__ = partialmethod(_left, "fadd"), partialmethod(_right, "fadd")
    __sub__, __rsub__ = partialmethod(_left, "fsub"), partialmethod(_right, "fsub")
    __mul__, __rmul__ = partialmethod(_left, "fmul"), partialmethod(_right, "fmul")
    __truediv__, __rtruediv__ = partialmethod(_left, "fdiv"), partialmethod(_right, "fdiv")

    def __neg__(self) -> Node:
        return self.trace.apply("fmul", -1.0, self)

    def __pow__(self, exponent: int) -> Node:
        """The exponent is positive: kernels divide by a power, and call `power` for one that is not whole."""
        if exponent == 1:
            return self
        half = self ** (exponent // 2)
        square = self.trace.apply("fmul", half, half)
        return self.trace.apply("fmul", square, self) if exponent % 2 else square


class Trace:
    def __init__(self, longest: int) -> None:
        self.nodes: dict[object, Node] = {}
        """In an order of evaluation. An operation that is repeated appears once."""
        self.longest = longest

    def leaf(self, name: str, value: float, stage: Stage = Stage.CONSTANT) -> Node:
        return self._node(name, (), value, stage)

    def known(self, value: Node | float) -> Node:
        return value if isinstance(value, Node) else self.leaf("number", value)

    def apply(self, name: str, *given: Node | float) -> Node:
        operands = tuple(map(self.known, given))
        return self._node(name, operands, 0, max(operand.stage for operand in operands))

    def _node(self, name: str, operands: tuple[Node, ...], value: float, stage: Stage) -> Node:
        key = name, operands, value
        if key not in self.nodes:
            if len(self.nodes) >= self.longest:
                raise TooLong
            self.nodes[key] = Node(self, name, operands, value, stage)
            for operand in operands:
                operand.uses += 1
        return self.nodes[key]

    def outputs(self, kernel: FunctionType, count: int) -> list[Node]:
        """What kernel(t, state, forcing, const, out) writes to the first entries of out."""
        stand_ins: dict[str, Any] = {name: partial(self.apply, name) for name in _FUNCTIONS}
        stand_ins |= dict.fromkeys(("scratch", "allocate"), lambda like, size: _Block({}))
        stand_ins |= {"view": _Block.view, "add_up": partial(self.apply, "fadd"), "release": lambda block: None}
        state = _Block({}, partial(self.leaf, "state", stage=Stage.STATE))
        forcing, const, out = (
            _Block({}, partial(self.leaf, "forcing")),
            _Block({}, partial(self.leaf, "const")),
            _Block({}),
        )
        time = self.leaf("time", 0, Stage.TIME)
        FunctionType(kernel.__code__, kernel.__globals__ | stand_ins)(time, state, forcing, const, out)
        results = [self.known(out[i]) for i in range(count)]
        for result in results:
            result.uses += 1
        return results


@dataclass(frozen=True)
class _Block:
    entries: dict[int, Node | float]
    given: Callable[[int], Node] | None = None
    offset: int = 0

    def view(self, offset: int) -> _Block:
        return _Block(self.entries, self.given, self.offset + offset)

    def __getitem__(self, index: int) -> Node | float:
        return self.given(self.offset + index) if self.given else self.entries[self.offset + index]

    def __setitem__(self, index: int, value: Node | float) -> None:
        self.entries[self.offset + index] = value
