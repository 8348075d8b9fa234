"""MathML as expressions of a spec. Calls of function definitions are written out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

from epiforge.codegen.sbml.library import children_of, libsbml
from epiforge.codegen.sbml.read.document import Document
from epiforge.codegen.sbml.terms import ONE, ZERO, choice, inverse, negative, product, total
from epiforge.codegen.spec import limits
from epiforge.codegen.spec.syntax import Expression, Number, apply, is_condition, walk
from epiforge.errors import SpecError, suggestion, warn

# A spec has no words for true and false.
_TRUE = apply("==", ONE, ONE)
_FALSE = apply("==", ONE, ZERO)
_HALF = Number(0.5)
_TWO = Number(2)
_MAX_CHAINED_PIECES = 12  # a longer piecewise formula is halved, because the grammar bounds how deeply 'else' nests

_RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
# MathML's functions of one argument that a spec has too, each with the spec's name.
_SPEC_FUNCTIONS = {
    **{name: name for name in ("exp", "sin", "cos", "tan", "tanh", "abs", "floor")},
    "ln": "log",
    "ceiling": "ceil",
}


def _exp(x: Expression) -> Expression:
    return apply("exp", x)


def _log(x: Expression) -> Expression:
    return apply("log", x)


def _root_of_square_plus(x: Expression, shift: float) -> Expression:
    return apply("sqrt", total(apply("^", x, _TWO), Number(shift)))


def _quotient(a: Expression, b: Expression) -> Expression:
    """a / b, rounded towards zero."""
    ratio = product(a, inverse(b))
    return choice(apply("<", ratio, ZERO), apply("ceil", ratio), apply("floor", ratio))


# The functions that a spec lacks, in terms of those that it has.
_UNARY_FORMULAS: dict[str, Callable[[Expression], Expression]] = {
    "sinh": lambda x: product(_HALF, total(_exp(x), negative(_exp(negative(x))))),
    "cosh": lambda x: product(_HALF, total(_exp(x), _exp(negative(x)))),
    "sec": lambda x: inverse(apply("cos", x)),
    "csc": lambda x: inverse(apply("sin", x)),
    "cot": lambda x: product(apply("cos", x), inverse(apply("sin", x))),
    "sech": lambda x: inverse(_UNARY_FORMULAS["cosh"](x)),
    "csch": lambda x: inverse(_UNARY_FORMULAS["sinh"](x)),
    "coth": lambda x: inverse(apply("tanh", x)),
    "arcsinh": lambda x: _log(total(x, _root_of_square_plus(x, 1))),
    "arccosh": lambda x: _log(total(x, _root_of_square_plus(x, -1))),
    "arctanh": lambda x: product(_HALF, _log(product(total(ONE, x), inverse(total(ONE, negative(x)))))),
}
_BINARY_FORMULAS: dict[str, Callable[[Expression, Expression], Expression]] = {
    "divide": lambda a, b: product(a, inverse(b)),
    "power": lambda a, b: apply("^", a, b),
    "root": lambda degree, x: apply("sqrt", x) if degree == _TWO else apply("^", x, inverse(degree)),
    "log": lambda base, x: product(_log(x), inverse(_log(base))),
    "quotient": _quotient,
    "rem": lambda a, b: total(a, negative(product(b, _quotient(a, b)))),
}
# The supported functions that cannot take just any number of arguments.
_LIMITED_ARITY = {
    *_SPEC_FUNCTIONS,
    *_UNARY_FORMULAS,
    *_BINARY_FORMULAS,
    *_RELATIONS,
    *("piecewise", "not", "implies", "min", "max"),
}
# libSBML gives these nodes no name.
_OPERATOR_NAMES = {libsbml.AST_DIVIDE: "divide", libsbml.AST_POWER: "power"}
_REFUSALS = {
    libsbml.AST_FUNCTION_DELAY: "delays are not supported, and this formula uses 'delay'",
    libsbml.AST_UNKNOWN: "this formula has an empty or unknown element",
    libsbml.AST_LAMBDA: "'lambda' can stand only in a function definition",
    libsbml.AST_FUNCTION_RATE_OF: "the function 'rateOf' is not supported",
}


@dataclass(frozen=True)
class _Scope:
    local_names: Mapping[str, Expression]
    """What hides the model's ids: a kinetic law's local parameters or, inside a function, its arguments."""
    open_calls: tuple[str, ...] = ()
    """The functions that are being written out, by which recursion is found."""


class FormulaReader:
    """Translates the formulas of one model, and limits their total size.

    MathML lets numbers and conditions stand for each other, and a spec does not. So a condition is turned into 1 or 0
    where a number is needed, and a number is compared with 0 where a condition is needed.
    """

    def __init__(self, document: Document, meanings: Mapping[str, Expression], time: Expression) -> None:
        """`meanings` gives the expression for each id, and `time` the expression for SBML's time."""
        self.used_ids: set[str] = set()
        self._document = document
        self._meanings = meanings
        self._functions = {item.getId(): item for item in document.model.getListOfFunctionDefinitions()}
        self._symbols: dict[int, Expression] = {
            libsbml.AST_NAME_TIME: time,
            libsbml.AST_CONSTANT_E: _exp(ONE),
            # A model may have a 'pi' of its own, which would hide the constant.
            libsbml.AST_CONSTANT_PI: Number(math.pi) if "pi" in meanings else apply("pi"),
            libsbml.AST_CONSTANT_TRUE: _TRUE,
            libsbml.AST_CONSTANT_FALSE: _FALSE,
        }
        self._node_count = 0
        self._element: libsbml.SBase = None
        """The element whose formula is being read, for messages."""

    def number(self, element: libsbml.SBase, local_names: Mapping[str, Expression] | None = None) -> Expression:
        """The formula of an element such as a rule or a kinetic law."""
        return _as_number(self._read(element, local_names or {}))

    def condition(self, element: libsbml.SBase) -> Expression:
        """The formula of a trigger."""
        return _as_condition(self._read(element, {}))

    def _read(self, element: libsbml.SBase, local_names: Mapping[str, Expression]) -> Expression:
        self._element = element
        if not element.isSetMath():
            raise self._error(f"this <{element.getElementName()}> has no formula")
        return self._translate(element.getMath(), _Scope(local_names))

    def _error(self, message: str, hint: str = "") -> SpecError:
        return self._document.error(self._element, message, hint)

    def _count_node(self) -> None:
        self._node_count += 1
        if self._node_count > limits.MAX_EXPRESSION_NODES:
            raise self._error(f"written out, the formulas have over {limits.MAX_EXPRESSION_NODES:,} terms")

    def _counted(self, result: Expression) -> Expression:
        """The result, once all its nodes have been counted against the limit.

        This is needed wherever a translation repeats a part. The copies share their memory here, but each is written
        out in the end, so nested repeats would grow exponentially.
        """
        for _ in walk(result):
            self._count_node()
        return result

    def _translate(self, node: libsbml.ASTNode, scope: _Scope) -> Expression:
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return self._counted(self._meaning(node.getName(), scope))
        if kind in _REFUSALS:
            raise self._error(_REFUSALS[kind])
        if kind in (libsbml.AST_PLUS, libsbml.AST_MINUS, libsbml.AST_TIMES):
            return self._sum_or_product(node, scope)
        if node.isNumber() or node.isAvogadro():
            return self._counted(self._literal(node))
        if kind in self._symbols:
            return self._counted(self._symbols[kind])
        arguments = [self._translate(child, scope) for child in children_of(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._expand_call(node.getName(), arguments, scope)
        return self._builtin(_OPERATOR_NAMES.get(kind) or node.getName() or "", arguments)

    def _meaning(self, key: str, scope: _Scope) -> Expression:
        if key in scope.local_names:
            return scope.local_names[key]
        if key not in self._meanings:
            raise self._error(f"unknown id {key!r}", suggestion(key, self._meanings))
        self.used_ids.add(key)
        return self._meanings[key]

    def _literal(self, node: libsbml.ASTNode) -> Number:
        value = node.getValue()
        if node.getType() == libsbml.AST_REAL_E and math.isfinite(value):
            # libSBML multiplies by a power of ten, which makes 5.5e-5 into 5.500000000000001e-5.
            value = float(Decimal(repr(node.getMantissa())).scaleb(node.getExponent())) if value else 0.0
        if not math.isfinite(value):
            raise self._error("infinity and NaN are not supported in a formula")
        return Number(value)

    def _sum_or_product(self, node: libsbml.ASTNode, scope: _Scope) -> Expression:
        """A sum or a product as one flat node.

        libSBML holds a + b - c as (a + b) - c, so a long sum is too deep for recursion. A loop goes down the first
        operands instead, and collects the others from right to left.
        """
        is_product = node.getType() == libsbml.AST_TIMES
        kinds = (libsbml.AST_TIMES,) if is_product else (libsbml.AST_PLUS, libsbml.AST_MINUS)
        parts: list[Expression] = []
        while node is not None and node.getType() in kinds:
            self._count_node()
            children = children_of(node)
            is_minus = node.getType() == libsbml.AST_MINUS
            if is_minus and len(children) not in (1, 2):
                raise self._error("'minus' takes one or two arguments")
            node = children.pop(0) if len(children) > 1 else None
            for child in reversed(children):
                value = _as_number(self._translate(child, scope))
                parts.append(negative(value) if is_minus else value)
        if node is not None:
            parts.append(_as_number(self._translate(node, scope)))
        parts.reverse()
        return product(*parts) if is_product else total(*parts)

    def _expand_call(self, name: str, arguments: list[Expression], scope: _Scope) -> Expression:
        """The body of one of the file's functions, with the arguments put in."""
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise self._error(f"the function '{name}' is not defined", suggestion(name, self._functions))
        if name in scope.open_calls:
            raise self._error(f"the function '{name}' calls itself")
        names = [function.getArgument(index).getName() for index in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise self._error(f"the function '{name}' takes {len(names)} arguments, and is given {len(arguments)}")
        self._count_node()
        inner_scope = _Scope(dict(zip(names, arguments, strict=True)), (*scope.open_calls, name))
        return self._translate(function.getBody(), inner_scope)

    def _builtin(self, name: str, arguments: list[Expression]) -> Expression:
        """One of MathML's own functions, applied to translated arguments."""
        numbers = [_as_number(argument) for argument in arguments]
        conditions = [_as_condition(argument) for argument in arguments]
        count = len(arguments)
        if name == "piecewise" and count > 0:
            return self._piecewise(arguments)
        if name in ("and", "or"):
            return _joined(name, conditions)
        if name == "xor":
            true_count = total(*map(_as_number, conditions))
            return apply("==", apply("mod", true_count, _TWO), ONE)
        if name == "not" and count == 1:
            return apply("not", *conditions)
        if name == "implies" and count == 2:
            return apply("or", apply("not", conditions[0]), conditions[1])
        if name in ("min", "max") and count > 0:
            return apply(name, *numbers) if count > 1 else numbers[0]
        if name in _SPEC_FUNCTIONS and count == 1:
            return apply(_SPEC_FUNCTIONS[name], *numbers)
        if name in _UNARY_FORMULAS and count == 1:
            return self._counted(_UNARY_FORMULAS[name](*numbers))
        if name in _BINARY_FORMULAS and count == 2:
            value = _BINARY_FORMULAS[name](*numbers)
            repeats_arguments = name in ("quotient", "rem")
            return self._counted(value) if repeats_arguments else value
        if name in _RELATIONS and count > 1:
            # a < b < c means a < b and b < c.
            links = [apply(_RELATIONS[name], left, right) for left, right in pairwise(numbers)]
            return self._counted(_joined("and", links)) if count > 2 else links[0]
        if name in _LIMITED_ARITY:
            raise self._error(f"'{name}' cannot take {count} arguments")
        raise self._error(f"'{name}' is not supported")

    def _piecewise(self, arguments: list[Expression]) -> Expression:
        """A piecewise formula. Its arguments are a value and a condition for each piece, and then the 'otherwise'."""
        if len(arguments) % 2 == 1:
            otherwise = _as_number(arguments[-1])
        else:
            otherwise = ZERO
            place = self._document.place(self._element)
            warn(f"{place}: a piecewise formula has no 'otherwise'; it is taken as 0 where no piece holds")
        values = [_as_number(argument) for argument in arguments[:-1:2]]
        conditions = [_as_condition(argument) for argument in arguments[1::2]]
        result = _first_that_holds(conditions, values, otherwise)
        return self._counted(result) if len(conditions) > _MAX_CHAINED_PIECES else result


def _as_number(node: Expression) -> Expression:
    return choice(node, ONE, ZERO) if is_condition(node) else node


def _as_condition(node: Expression) -> Expression:
    return node if is_condition(node) else apply("!=", node, ZERO)


def _joined(operator: str, conditions: Sequence[Expression]) -> Expression:
    """The "and" or the "or" of any number of conditions."""
    if not conditions:
        return _TRUE if operator == "and" else _FALSE
    return conditions[0] if len(conditions) == 1 else apply(operator, *conditions)


def _first_that_holds(conditions: list[Expression], values: list[Expression], otherwise: Expression) -> Expression:
    """Nested choices that give the value of the first condition that holds."""
    if len(conditions) > _MAX_CHAINED_PIECES:
        half = len(conditions) // 2
        # Once some early condition is known to hold, the last of them needs no test.
        early = _first_that_holds(conditions[: half - 1], values[: half - 1], values[half - 1])
        late = _first_that_holds(conditions[half:], values[half:], otherwise)
        return choice(_joined("or", conditions[:half]), early, late)
    result = otherwise
    for condition, value in zip(reversed(conditions), reversed(values), strict=True):
        result = choice(condition, value, result)
    return result
