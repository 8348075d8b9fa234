"""How a spec's numbers follow one another: forward differentiation of derived parameters, initial values and controls.

It works on the syntax tree, so that it needs no SymPy.
"""

from __future__ import annotations

from collections.abc import Callable, Container

import numpy as np
from numpy.typing import NDArray

from epiforge.codegen.spec.records import Array, Loops, Value
from epiforge.codegen.spec.syntax import Apply, Expression, Name, Number, Sum, apply, difference
from epiforge.codegen.spec.values.evaluate import evaluate
from epiforge.codegen.spec.values.evaluator import Evaluator

_ZERO, _ONE = Number(0.0), Number(1.0)
_SLOPES: dict[str, Callable[[Expression], Expression]] = {
    "neg": lambda x: Number(-1.0),
    "inv": lambda x: apply("neg", apply("^", x, Number(-2.0))),
    "exp": lambda x: apply("exp", x),
    "log": lambda x: apply("inv", x),
    "sqrt": lambda x: apply("*", Number(0.5), apply("^", x, Number(-0.5))),
    "sin": lambda x: apply("cos", x),
    "cos": lambda x: apply("neg", apply("sin", x)),
    "tan": lambda x: apply("^", apply("cos", x), Number(-2.0)),
    "tanh": lambda x: difference(_ONE, apply("^", apply("tanh", x), Number(2.0))),
    "abs": lambda x: apply("if", apply("<", x, _ZERO), Number(-1.0), _ONE),
}


def followed(values: Evaluator, vector: Array, changes: Array, fixed: NDArray[np.bool_]) -> Array:
    """Each column of changes to the vector of numbers, with the changes of all that is derived from them.

    Entries that are `fixed` were given by the caller, and follow nothing.
    """
    spec, total = values.spec, changes.copy()
    layouts = values.parameters, values.compartments, values.controls
    starts = 0, values.parameters.size, values.parameters.size + values.states.size
    places = {
        name: layout.positions(name) + start
        for layout, start in zip(layouts, starts, strict=True)
        for name in layout.items
    }
    formulas = {name: values._formulas[name] for name in values._order}
    for control in spec.controls:
        formulas[control.name] = _ZERO if control.default is None else control.default
        if control.default is None and not isinstance(control.lower, tuple | np.ndarray):
            formulas[control.name] = apply("max", _ZERO, control.lower)
    known: dict[str, Array] = {}
    for name, formula in formulas.items():
        loops = spec.declared[name].loops
        slope = _slope_of(formula, loops, known, values)
        if name in places:
            at = places[name]
            total[at] += np.where(fixed[at][..., None], 0.0, slope)
            known[name], slope = vector[at][..., None], total[at]
        else:
            known[name] = evaluate(formula, loops, known, spec.strata)
        if slope.any():
            known[f"d#{name}"] = slope
    return total


def _slope_of(formula: Value, loops: Loops, known: dict[str, Array], values: Evaluator) -> Array:
    if isinstance(formula, tuple):
        return evaluate(tuple(_slope(entry, known) for entry in formula), loops, known, values.spec.strata)
    slope = _ZERO if isinstance(formula, np.ndarray) else _slope(formula, known)
    return evaluate(slope, loops, known, values.spec.strata)


def _times(factor: Expression, slope: Expression) -> Expression:
    """0 where the slope is, even if the factor is infinite."""
    return _ZERO if slope == _ZERO else apply("if", apply("==", slope, _ZERO), _ZERO, apply("*", factor, slope))


def _slope(node: Expression, known: Container[str]) -> Expression:
    match node:
        case Number():
            return _ZERO
        case Name(name, index):
            return Name(f"d#{name}", index) if f"d#{name}" in known else _ZERO
        case Sum(body, variable, stratum):
            return Sum(_slope(body, known), variable, stratum)
    slopes = [_slope(operand, known) for operand in node.operands]
    return _ZERO if all(slope == _ZERO for slope in slopes) else _chain(node, slopes)


def _chain(node: Apply, slopes: list[Expression]) -> Expression:
    parts = node.operands
    match node.operator:
        case "+":
            return apply("+", *slopes)
        case "*":
            others = (apply("*", _ONE, *parts[:k], *parts[k + 1 :]) for k in range(len(parts)))
            return apply("+", *(apply("*", a, b) for a, b in zip(others, slopes, strict=True) if b != _ZERO))
        case "^":
            by_base = apply("*", parts[1], apply("^", parts[0], difference(parts[1], _ONE)))
            by_exponent = apply("if", apply("==", node, _ZERO), _ZERO, apply("*", node, apply("log", parts[0])))
            return apply("+", _times(by_base, slopes[0]), _times(by_exponent, slopes[1]))
        case "if":
            return apply("if", parts[0], *slopes[1:])
        case "mod":
            return difference(
                slopes[0], _times(apply("floor", apply("*", parts[0], apply("inv", parts[1]))), slopes[1])
            )
        case "min" | "max":
            chosen = slopes[-1]
            for part, slope in zip(parts[-2::-1], slopes[-2::-1], strict=True):
                chosen = apply("if", apply("==", part, node), slope, chosen)
            return chosen
    return _times(_SLOPES[node.operator](parts[0]), slopes[0]) if node.operator in _SLOPES else _ZERO
