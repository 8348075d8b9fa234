"""MathML as expressions of a spec. Calls of function definitions are written out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from epiforge.codegen.sbml.library import libsbml
from epiforge.codegen.sbml.read.document import Document
from epiforge.codegen.sbml.terms import ONE, ZERO, choice, inverse, negative, product, total
from epiforge.codegen.spec import limits
from epiforge.codegen.spec.syntax import Apply, Expression, Number, apply, is_condition, walk
from epiforge.errors import SpecError, suggestion, warn

_TRUE, _FALSE = apply("==", ONE, ONE), apply("==", ONE, ZERO)
_HALF, _TWO = Number(0.5), Number(2)
_LONGEST_CHAIN = 12
_RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
_SAME = {name: name for name in ("exp", "sin", "cos", "tan", "tanh", "abs", "floor")} | {"ln": "log", "ceiling": "ceil"}


def _exp(x: Expression) -> Expression:
    return apply("exp", x)


def _log(x: Expression) -> Expression:
    return apply("log", x)


def _hypot(x: Expression, shift: float) -> Expression:
    return apply("sqrt", total(apply("^", x, _TWO), Number(shift)))


def _quotient(a: Expression, b: Expression) -> Expression:
    """Rounded towards zero."""
    ratio = product(a, inverse(b))
    return choice(apply("<", ratio, ZERO), apply("ceil", ratio), apply("floor", ratio))


_UNARY: dict[str, Callable[[Expression], Expression]] = {
    "sinh": lambda x: product(_HALF, total(_exp(x), negative(_exp(negative(x))))),
    "cosh": lambda x: product(_HALF, total(_exp(x), _exp(negative(x)))),
    "sec": lambda x: inverse(apply("cos", x)),
    "csc": lambda x: inverse(apply("sin", x)),
    "cot": lambda x: product(apply("cos", x), inverse(apply("sin", x))),
    "sech": lambda x: inverse(_UNARY["cosh"](x)),
    "csch": lambda x: inverse(_UNARY["sinh"](x)),
    "coth": lambda x: inverse(apply("tanh", x)),
    "arcsinh": lambda x: _log(total(x, _hypot(x, 1))),
    "arccosh": lambda x: _log(total(x, _hypot(x, -1))),
    "arctanh": lambda x: product(_HALF, _log(product(total(ONE, x), inverse(total(ONE, negative(x)))))),
}
_BINARY: dict[str, Callable[[Expression, Expression], Expression]] = {
    "divide": lambda a, b: product(a, inverse(b)),
    "power": lambda a, b: apply("^", a, b),
    "root": lambda degree, x: apply("sqrt", x) if degree == _TWO else apply("^", x, inverse(degree)),
    "log": lambda base, x: product(_log(x), inverse(_log(base))),
    "quotient": _quotient,
    "rem": lambda a, b: total(a, negative(product(b, _quotient(a, b)))),
}
_OPERATORS = {libsbml.AST_DIVIDE: "divide", libsbml.AST_POWER: "power"}
_REFUSED = {
    libsbml.AST_FUNCTION_DELAY: "delays are not supported, and this formula uses 'delay'",
    libsbml.AST_UNKNOWN: "this formula has an empty or unknown element",
    libsbml.AST_LAMBDA: "'lambda' can stand only in a function definition",
    libsbml.AST_FUNCTION_RATE_OF: "the function 'rateOf' is not supported",
}


@dataclass(frozen=True)
class _Within:
    """The names in force: local parameters or, inside a function, its arguments and nothing else."""

    names: Mapping[str, Expression]
    calls: tuple[str, ...] = ()


class Formulas:
    def __init__(self, document: Document, meanings: Mapping[str, Expression], time: Expression) -> None:
        self.document, self.meanings, self.time = document, meanings, time
        self.functions = {item.getId(): item for item in document.model.getListOfFunctionDefinitions()}
        self.used: set[str] = set()
        self._nodes = 0
        self._element: Any = None

    def number(self, element: Any, local: Mapping[str, Expression] | None = None) -> Expression:
        return _number(self._read(element, local or {}))

    def condition(self, element: Any) -> Expression:
        return _condition(self._read(element, {}))

    def _read(self, element: Any, local: Mapping[str, Expression]) -> Expression:
        self._element = element
        if not element.isSetMath():
            raise self._error(f"this <{element.getElementName()}> has no formula")
        return self._visit(element.getMath(), _Within(local))

    def _error(self, message: str, hint: str = "") -> SpecError:
        return self.document.error(self._element, message, hint)

    def _counted(self, result: Expression) -> Expression:
        """Charges for a tree that shares parts, since each is written out in the end."""
        for _ in walk(result):
            self._nodes += 1
            if self._nodes > limits.EXPRESSION_NODES:
                raise self._error(f"written out, the formulas have over {limits.EXPRESSION_NODES:,} terms")
        return result

    def _visit(self, node: Any, within: _Within) -> Expression:
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return self._counted(self._name(node.getName(), within))
        if kind in _REFUSED:
            raise self._error(_REFUSED[kind])
        if kind in (libsbml.AST_PLUS, libsbml.AST_MINUS, libsbml.AST_TIMES):
            return self._chain(node, within)
        if (atom := self._atom(node)) is not None:
            return self._counted(atom)
        parts = [self._visit(child, within) for child in _children(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), parts, within)
        return self._applied(_OPERATORS.get(kind) or node.getName() or "", parts)

    def _name(self, name: str, within: _Within) -> Expression:
        if name in within.names:
            return within.names[name]
        if name not in self.meanings:
            raise self._error(f"unknown id {name!r}", suggestion(name, self.meanings))
        self.used.add(name)
        return self.meanings[name]

    def _atom(self, node: Any) -> Expression | None:
        if node.isNumber() or node.isAvogadro():
            value = node.getValue()
            if node.getType() == libsbml.AST_REAL_E and math.isfinite(value):
                # libSBML multiplies by a power of ten, which makes 5.5e-5 into 5.500000000000001e-5.
                value = float(Decimal(repr(node.getMantissa())).scaleb(node.getExponent())) if value else 0.0
            if not math.isfinite(value):
                raise self._error("infinity and NaN are not supported in a formula")
            return Number(value)
        return {
            libsbml.AST_NAME_TIME: self.time,
            libsbml.AST_CONSTANT_E: _exp(ONE),
            # A model may have a 'pi' of its own, which would hide the constant.
            libsbml.AST_CONSTANT_PI: Number(math.pi) if "pi" in self.meanings else apply("pi"),
            libsbml.AST_CONSTANT_TRUE: _TRUE,
            libsbml.AST_CONSTANT_FALSE: _FALSE,
        }.get(node.getType())

    def _chain(self, node: Any, within: _Within) -> Expression:
        """A long sum or product leans to the left, so that side is followed in a loop."""
        times = node.getType() == libsbml.AST_TIMES
        kinds = (libsbml.AST_TIMES,) if times else (libsbml.AST_PLUS, libsbml.AST_MINUS)
        parts: list[Expression] = []
        while node is not None and node.getType() in kinds:
            self._counted(ONE)
            children, minus = _children(node), node.getType() == libsbml.AST_MINUS
            if minus and len(children) not in (1, 2):
                raise self._error("'minus' takes one or two arguments")
            node = children.pop(0) if len(children) > 1 else None
            values = [_number(self._visit(child, within)) for child in reversed(children)]
            parts += map(negative, values) if minus else values
        if node is not None:
            parts.append(_number(self._visit(node, within)))
        return (product if times else total)(*reversed(parts))

    def _call(self, name: str, arguments: list[Expression], within: _Within) -> Expression:
        function = self.functions.get(name)
        if function is None or function.getBody() is None:
            raise self._error(f"the function '{name}' is not defined", suggestion(name, self.functions))
        if name in within.calls:
            raise self._error(f"the function '{name}' calls itself")
        names = [function.getArgument(k).getName() for k in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise self._error(f"the function '{name}' takes {len(names)} arguments, and is given {len(arguments)}")
        self._counted(ONE)
        return self._visit(function.getBody(), _Within(dict(zip(names, arguments, strict=True)), (*within.calls, name)))

    def _applied(self, name: str, parts: list[Expression]) -> Expression:
        numbers, conditions = [_number(part) for part in parts], [_condition(part) for part in parts]
        match name, len(parts):
            case "piecewise", count if count:
                if count % 2 == 0:
                    place = self.document.place(self._element)
                    warn(f"{place}: a piecewise formula has no 'otherwise'; it is taken as 0 where no piece holds")
                pieces = list(zip(conditions[1::2], numbers[::2], strict=False))
                value = _piecewise(pieces, numbers[-1] if count % 2 else ZERO)
                return self._counted(value) if len(pieces) > _LONGEST_CHAIN else value
            case "and" | "or", _:
                return _joined(name, conditions)
            case "xor", _:
                return apply("==", apply("mod", total(*map(_number, conditions)), _TWO), ONE)
            case "not", 1:
                return apply("not", *conditions)
            case "implies", 2:
                return apply("or", apply("not", conditions[0]), conditions[1])
            case "min" | "max", count if count:
                return apply(name, *numbers) if count > 1 else numbers[0]
            case _, 1 if name in _SAME:
                return apply(_SAME[name], *numbers)
            case _, 1 if name in _UNARY:
                return self._counted(_UNARY[name](*numbers))
            case _, 2 if name in _BINARY:
                value = _BINARY[name](*numbers)
                return self._counted(value) if name in ("quotient", "rem") else value
            case _, count if name in _RELATIONS and count > 1:
                links = [apply(_RELATIONS[name], *numbers[k : k + 2]) for k in range(count - 1)]
                return self._counted(_joined("and", links)) if count > 2 else links[0]
        known = name in (*_SAME, *_UNARY, *_BINARY, *_RELATIONS, "piecewise", "not", "implies", "min", "max")
        raise self._error(f"'{name}' cannot take {len(parts)} arguments" if known else f"'{name}' is not supported")


def _children(node: Any) -> list[Any]:
    return [node.getChild(k) for k in range(node.getNumChildren())]


def _number(node: Expression) -> Expression:
    return choice(node, ONE, ZERO) if is_condition(node) else node


def _condition(node: Expression) -> Expression:
    return node if is_condition(node) else apply("!=", node, ZERO)


def _joined(operator: str, conditions: list[Expression] | list[Apply]) -> Expression:
    if len(conditions) > 1:
        return apply(operator, *conditions)
    return conditions[0] if conditions else _TRUE if operator == "and" else _FALSE


def _piecewise(pieces: list[tuple[Expression, Expression]], otherwise: Expression) -> Expression:
    """The first piece that holds. A long list is halved, because the grammar bounds how deeply 'else' nests."""
    if len(pieces) > _LONGEST_CHAIN:
        early, late = pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
        any_early = _joined("or", [condition for condition, _ in early])
        return choice(any_early, _piecewise(early[:-1], early[-1][1]), _piecewise(late, otherwise))
    for condition, value in reversed(pieces):
        otherwise = choice(condition, value, otherwise)
    return otherwise
