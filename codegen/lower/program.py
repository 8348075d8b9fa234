"""The form that kernels take before any text exists: variables, each the sum of its statements.

A variable is a scalar or an array over groups. A statement adds a SymPy expression to one entry at every turn of its
loops. A reference such as C[i0,i1] is a plain symbol, so SymPy differentiates a statement without knowing of loops,
and a model without groups is the case of no loops.
"""

from __future__ import annotations

import enum
import functools
import keyword
import math
import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import sympy

from epiforge.codegen.derive.algebra import Expr, sorted_symbols, symbols_in
from epiforge.codegen.spec.names import spelled
from epiforge.codegen.spec.syntax import Index

Loops: TypeAlias = tuple[tuple[str, int], ...]
"""Loop variables with their lengths, outermost first."""

PRIMITIVES = frozenset({
    "absolute", "add_up", "allocate", "cos", "exp", "floor", "inf", "log", "maximum", "minimum", "non_negative", "pi",
    "positive", "power", "release", "scratch", "select", "sin", "sqrt", "tan", "tanh", "view",
})  # fmt: skip
_RESERVED = PRIMITIVES | {
    "t", "state", "forcing", "const", "costate", "weight", "d_state", "d_const", "lower", "upper", "out", "work", "total",
    "range", "bounds",
}  # fmt: skip


class Stage(enum.IntEnum):
    """How often a variable can change."""

    CONSTANT = 0
    FROZEN = 1  # only when the solver restarts: the levels of switches
    TIME = 2
    STATE = 3


@dataclass(frozen=True)
class Statement:
    index: tuple[Index, ...]
    value: Expr
    loops: Loops = ()


def reference(variable: str, index: Iterable[Index] = ()) -> Expr:
    inside = ",".join(map(str, index))
    return sympy.Symbol(f"{variable}[{inside}]" if inside else variable)


@functools.lru_cache(maxsize=50_000)
def parts(symbol: Expr) -> tuple[str, tuple[Index, ...]]:
    """The variable and the index of a reference."""
    variable, _, inside = symbol.name.rstrip("]").partition("[")
    return variable, tuple(int(word) if word.isdigit() else word for word in inside.split(",") if word)


def variables_in(value: Expr) -> list[str]:
    return list(dict.fromkeys(parts(symbol)[0] for symbol in sorted_symbols(value)))


def indices_in(value: Expr) -> frozenset[str]:
    return frozenset(i for symbol in symbols_in(value) for i in parts(symbol)[1] if isinstance(i, str))


def reindexed(value: Expr, change: Mapping[str, Index]) -> Expr:
    def moved(symbol: Expr) -> Expr:
        variable, index = parts(symbol)
        return reference(variable, (change.get(i, i) if isinstance(i, str) else i for i in index))

    return value.xreplace({symbol: moved(symbol) for symbol in symbols_in(value) if "[" in symbol.name})


class Program:
    def __init__(self) -> None:
        self.shapes: dict[str, tuple[int, ...]] = {"t": ()}
        self.stages: dict[str, Stage] = {"t": Stage.TIME}
        self.rules: dict[str, list[Statement]] = {}
        self.shared: dict[tuple[object, ...], str] = {}

    def fork(self) -> Program:
        """A copy to which one kernel can add its own variables."""
        copy = Program()
        copy.shapes, copy.stages, copy.rules = dict(self.shapes), dict(self.stages), dict(self.rules)
        return copy

    def new(self, hint: str, shape: tuple[int, ...] = (), stage: Stage = Stage.CONSTANT) -> str:
        """A new variable, named as near to the hint as is safe in Python source. A hint ending in '_' gets a number."""
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", spelled(hint)).lstrip("_0123456789") or "v"
        if keyword.iskeyword(stem) or stem in _RESERVED or re.fullmatch(r"i\d+", stem):
            stem += "_"
        name, count = (stem, 1) if not hint.endswith("_") else (f"{stem}1", 1)
        while name in self.shapes:
            count += 1
            name = f"{stem.rstrip('_')}_{count}"
        self.shapes[name], self.stages[name] = shape, stage
        return name

    def size(self, variable: str) -> int:
        return math.prod(self.shapes[variable])

    def whole(self, variable: str) -> tuple[tuple[Index, ...], Loops]:
        """The index and the loops that run over every entry."""
        loops = tuple((f"i{k}", length) for k, length in enumerate(self.shapes[variable]))
        return tuple(dict(loops)), loops

    def entry(self, variable: str) -> Expr:
        return reference(variable, self.whole(variable)[0])

    def stage(self, value: Expr) -> Stage:
        return max((self.stages[parts(symbol)[0]] for symbol in symbols_in(value)), default=Stage.CONSTANT)

    def add(self, variable: str, index: tuple[Index, ...], value: Expr, loops: Loops = ()) -> None:
        """Adds the value to an entry at each turn of the loops."""
        statements = self.rules[variable] = list(self.rules.get(variable, ()))
        if value == 0:
            return
        self.stages[variable] = max(self.stages[variable], self.stage(value))
        statement = _canonical(index, value, loops)
        for k, other in enumerate(statements):
            if (other.index, other.loops) == (statement.index, statement.loops):
                statements[k] = Statement(other.index, other.value + statement.value, other.loops)
                return
        statements.append(statement)

    def assign(self, hint: str, value: Expr, loops: Loops = ()) -> str:
        """A new variable with an entry for each turn of the loops."""
        variable = self.new(hint, tuple(length for _, length in loops))
        self.add(variable, tuple(dict(loops)), value, loops)
        return variable

    def name(self, hint: str, value: Expr, loops: Loops, over: Loops = ()) -> Expr:
        """A reference to the value, summed `over` more loops. Equal values share one variable."""
        used = tuple(loop for loop in loops if loop[0] in indices_in(value))
        index = tuple(dict(used))
        key = (_canonical(index, value, used + over),)
        if key not in self.shared:
            self.shared[key] = self.new(hint, tuple(length for _, length in used))
            self.add(self.shared[key], index, value, used + over)
        return reference(self.shared[key], index)

    def schedule(self, outputs: Iterable[str], given: Container[str] = ()) -> list[str]:
        """The variables to compute for the outputs, each after those that it reads."""
        order: dict[str, None] = {}
        pending = [(variable, False) for variable in reversed(list(outputs))]
        while pending:
            variable, ready = pending.pop()
            if ready:
                order[variable] = None
            elif variable not in order and variable in self.rules and variable not in given:
                reads = [name for statement in self.rules[variable] for name in variables_in(statement.value)]
                pending += [(variable, True), *((name, False) for name in reversed(reads))]
        return list(order)


def _canonical(index: tuple[Index, ...], value: Expr, loops: Loops) -> Statement:
    names = {variable: f"i{k}" for k, (variable, _) in enumerate(loops)}
    if all(old == new for old, new in names.items()):
        return Statement(index, value, loops)
    renamed = tuple(names[i] if isinstance(i, str) else i for i in index)
    return Statement(renamed, reindexed(value, names), tuple((names[variable], length) for variable, length in loops))
