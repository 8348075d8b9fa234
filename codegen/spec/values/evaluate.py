"""The value of an expression, with NumPy. The last axis of every array runs over the runs of an ensemble."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from epiforge.codegen.spec.records import Array, Loops, Value
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, Sum


def _folded(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *operands: functools.reduce(function, operands)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "abs", "floor", "ceil")},
    "+": _folded(np.add),
    "min": _folded(np.minimum),
    "max": _folded(np.maximum),
    "and": _folded(np.logical_and),
    "or": _folded(np.logical_or),
    "not": np.logical_not,
    "neg": np.negative,
    "inv": np.reciprocal,
    "^": np.power,
    "mod": np.mod,
    "if": np.where,
    "pi": lambda: math.pi,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def evaluate(value: Value, loops: Loops, known: Mapping[str, Array], strata: Mapping[str, Sequence[str]]) -> Array:
    """An array of shape (*groups, runs), with one run where nothing varies. Undefined values come out as NaN."""
    shape = tuple(len(strata[stratum]) for _, stratum in loops)
    if isinstance(value, np.ndarray):
        return value.reshape(*shape, 1)
    if isinstance(value, tuple):
        entries = np.broadcast_arrays(*(evaluate(entry, (), known, strata) for entry in value))
        return np.reshape(entries, (*shape, -1))

    def visit(node: Expression, axes: dict[str, Any], depth: int) -> Any:
        match node:
            case Number(number):
                return np.float64(number)
            case Name(name, index):
                return known[name][tuple(axes[i] if isinstance(i, str) else i for i in index)]
            case Sum(body, variable, stratum):
                size = len(strata[stratum])
                terms = visit(body, {**axes, variable: _along(size, depth)}, depth + 1)
                return (terms * np.ones_like(_along(size, depth + 1))).sum(axis=0)
            case Apply("*", operands):
                product = np.float64(1)
                for operand in operands:
                    if isinstance(operand, Apply) and operand.operator == "inv":
                        product = product / visit(operand.operands[0], axes, depth)
                    else:
                        product = product * visit(operand, axes, depth)
                return product
            case Apply(operator, operands):
                return _OPERATIONS[operator](*(visit(operand, axes, depth) for operand in operands))

    axes = {variable: _along(shape[k], len(shape) - 1 - k) for k, (variable, _) in enumerate(loops)}
    with np.errstate(all="ignore"):
        result = np.atleast_1d(np.asarray(visit(value, axes, len(shape)), dtype=np.float64))
    return np.broadcast_to(result, (*shape, result.shape[-1]))


def _along(size: int, trailing: int) -> Any:
    return np.arange(size).reshape(size, *[1] * trailing)


def constant(expression: Expression) -> float:
    """The value of an expression that has no names."""
    return float(evaluate(expression, (), {}, {})[0])
