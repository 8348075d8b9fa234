"""Runs a generated kernel on symbols, which unrolls its loops and leaves a list of operations.

The kernel runs as plain Python. Its numbers are `Node`s, whose operators record an operation instead of doing it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from types import FunctionType

_RECORDED_PRIMITIVES = (
    "exp",
    "log",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "tanh",
    "floor",
    "absolute",
    "power",
    "maximum",
    "minimum",
    "positive",
    "non_negative",
    "select",
)


class TooLong(Exception):
    """The kernel has more operations than were allowed."""


class Dependence(IntEnum):
    """What a value depends on. A result has the highest dependence of its operands. Controls count as constants."""

    CONSTANT = 0
    TIME = 1
    STATE = 2


@dataclass(eq=False)
class Node:
    """An operation on earlier nodes, or a leaf, which has no operands."""

    trace: Trace
    name: str
    """An operation is 'fadd', 'fsub', 'fmul', 'fdiv' or the name of a primitive.

    A leaf is 'number', 'time', or the argument of the kernel from which it comes: 'state', 'forcing' or 'const'.
    """
    operands: tuple[Node, ...]
    value: float
    """The value of a number, or the index of an entry in its argument."""
    dependence: Dependence
    uses: int = 0
    """How many times the node is an operand or an output."""

    def __add__(self, other: Node | float) -> Node:
        return self.trace.apply("fadd", self, other)

    def __radd__(self, other: float) -> Node:
        return self.trace.apply("fadd", other, self)

    def __sub__(self, other: Node | float) -> Node:
        return self.trace.apply("fsub", self, other)

    def __rsub__(self, other: float) -> Node:
        return self.trace.apply("fsub", other, self)

    def __mul__(self, other: Node | float) -> Node:
        return self.trace.apply("fmul", self, other)

    def __rmul__(self, other: float) -> Node:
        return self.trace.apply("fmul", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return self.trace.apply("fdiv", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return self.trace.apply("fdiv", other, self)

    def __neg__(self) -> Node:
        return -1.0 * self

    def __pow__(self, exponent: int) -> Node:
        """Records the power as products, by repeated squaring.

        The exponent is positive: kernels divide by a power, and call `power` for one that is not whole.
        """
        if exponent == 1:
            return self
        root = self ** (exponent // 2)
        square = root * root
        return square * self if exponent % 2 else square


class Trace:
    """The operations that have been recorded."""

    def __init__(self, max_nodes: int) -> None:
        self.nodes: dict[object, Node] = {}
        """They are in an order of evaluation. An operation that is repeated appears once."""
        self._max_nodes = max_nodes

    def as_node(self, value: Node | float) -> Node:
        return value if isinstance(value, Node) else self._leaf("number", value)

    def apply(self, name: str, *arguments: Node | float) -> Node:
        """Records an operation, and returns its node."""
        operands = tuple(self.as_node(argument) for argument in arguments)
        dependence = max(operand.dependence for operand in operands)
        return self._node(name, operands, 0, dependence)

    def record(self, kernel: FunctionType, count: int) -> list[Node]:
        """Records kernel(t, state, forcing, const, out), and returns the first `count` entries of `out`."""
        time = self._leaf("time", 0, Dependence.TIME)
        state = _Block({}, partial(self._leaf, "state", dependence=Dependence.STATE))
        forcing = _Block({}, partial(self._leaf, "forcing"))
        const = _Block({}, partial(self._leaf, "const"))
        out = _Block({})
        recording_kernel = FunctionType(kernel.__code__, kernel.__globals__ | self._stand_ins())
        recording_kernel(time, state, forcing, const, out)

        outputs = [self.as_node(out[i]) for i in range(count)]
        for output in outputs:
            output.uses += 1
        return outputs

    def _stand_ins(self) -> dict[str, Callable[..., object]]:
        """Python functions to take the place of the primitives, which work in compiled code only."""

        def new_block(like: object, size: int) -> _Block:
            return _Block({})

        return {
            **{name: partial(self.apply, name) for name in _RECORDED_PRIMITIVES},
            "add_up": partial(self.apply, "fadd"),
            "view": _Block.view,
            "scratch": new_block,
            "allocate": new_block,
            "release": lambda block: None,
        }

    def _leaf(self, name: str, value: float, dependence: Dependence = Dependence.CONSTANT) -> Node:
        return self._node(name, (), value, dependence)

    def _node(self, name: str, operands: tuple[Node, ...], value: float, dependence: Dependence) -> Node:
        key = name, operands, value
        if key not in self.nodes:
            if len(self.nodes) >= self._max_nodes:
                raise TooLong
            self.nodes[key] = Node(self, name, operands, value, dependence)
            for operand in operands:
                operand.uses += 1
        return self.nodes[key]


@dataclass(frozen=True)
class _Block:
    """Stands for a pointer to numbers. Its views share its entries."""

    entries: dict[int, Node | float]
    make_leaf: Callable[[int], Node] | None = None
    """An input of the kernel has this function, which gives the node for an index."""
    offset: int = 0

    def view(self, offset: int) -> _Block:
        return _Block(self.entries, self.make_leaf, self.offset + offset)

    def __getitem__(self, index: int) -> Node | float:
        position = self.offset + index
        return self.make_leaf(position) if self.make_leaf else self.entries[position]

    def __setitem__(self, index: int, value: Node | float) -> None:
        self.entries[self.offset + index] = value
