"""The grammar of expressions, by recursive descent. Nothing is ever evaluated as Python.

choice     = either ["if" either "else" choice]
either     = both {"or" both}
both       = negation {"and" negation}
negation   = "not" negation | comparison
comparison = sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum}
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-") signed | atom ["^" signed]
atom       = number | date | name ["[" indices "]"] | name "(" arguments ")" | "(" choice ")"
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from epiforge.codegen.spec import limits
from epiforge.codegen.spec.names import KEYWORDS, normal
from epiforge.codegen.spec.syntax import COMPARISONS, Apply, Expression, Name, Number, Span, Sum

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOOK_ALIKES = str.maketrans(
    {**dict.fromkeys("−–—‐‑", "-"), **dict.fromkeys("×·⋅∙•∗", "*"), **dict.fromkeys("÷∕⁄", "/")}
)
_SYNONYMS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!="}
_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b\u2060\ufeff]+)
      | (?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<power>[⁺⁻]?[{_SUPERSCRIPTS}]+)
      | (?P<name>[^\W\d{_SUPERSCRIPTS}](?:[^\W{_SUPERSCRIPTS}]|[\u0300-\u036f])*)
      | (?P<index>\[[^\[\]]*\])
      | (?P<sign>\*\*|<=|>=|==|!=|[-+*/^(),<>≤≥≠])""",
    re.VERBOSE,
)
_STRAY = {
    "=": "Compare with '=='.",
    "%": "Write a share as a fraction, such as 0.05, and a remainder as mod(a, b).",
    "[": "Close the bracket. Square brackets hold groups; use round ones for arithmetic.",
    "&": "Join conditions with 'and'.",
    "|": "Join conditions with 'or'; the absolute value is abs(x).",
    "#": "A comment needs a space before the '#'.",
}


class BadExpression(Exception):
    """A fault at a span of an expression's text. The caller knows where that text stands."""

    def __init__(self, message: str, span: Span, hint: str = "") -> None:
        super().__init__(message)
        self.message, self.span, self.hint = message, span, hint


class _Token(NamedTuple):
    kind: str
    text: str
    span: Span


def parse(text: str, dates: Mapping[Span, float] | None = None) -> Expression:
    """`dates` gives the time for each span of the text that is a date."""
    if len(text) > limits.EXPRESSION_LENGTH:
        message = f"the expression is longer than the limit of {limits.EXPRESSION_LENGTH:,} characters"
        raise BadExpression(message, (0, 1), "Move parts of it to 'definitions'.")
    parser = _Parser(text, dates or {})
    tree = parser.choice()
    parser.expect("end", "an operator")
    return tree


def _tokens(text: str, date_ends: Mapping[int, int]) -> Iterator[_Token]:
    plain = text.translate(_LOOK_ALIKES)
    position = 0
    while position < len(text):
        if end := date_ends.get(position):
            yield _Token("date", text[position:end], (position, end))
            position = end
            continue
        found = _TOKEN.match(plain, position)
        if not found:
            stray = text[position]
            raise BadExpression(f"unexpected character {stray!r}", (position, position + 1), _STRAY.get(stray, ""))
        kind, word, span = found.lastgroup or "", found[0], found.span()
        if kind == "power":
            yield _Token("^", word, span)
            yield _Token("number", unicodedata.normalize("NFKC", word).translate(_LOOK_ALIKES), span)
        elif kind == "sign" or word in KEYWORDS:
            yield _Token(_SYNONYMS.get(word, word), word, span)
        elif kind != "space":
            yield _Token(kind, text[span[0] : span[1]] if kind == "index" else word, span)
        position = found.end()
    yield _Token("end", "", (max(len(text) - 1, 0), len(text)))


class _Parser:
    def __init__(self, text: str, dates: Mapping[Span, float]) -> None:
        self.dates = dates
        self.tokens = list(_tokens(text, dict(dates.keys())))
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *kinds: str) -> _Token | None:
        token = self.next
        if token.kind not in kinds:
            return None
        self.position += 1
        return token

    def expect(self, kind: str, wanted: str) -> _Token:
        token = self.take(kind)
        if token:
            return token
        token, before = self.next, self.tokens[self.position - 1]
        hint = ""
        if token.kind in (",", "number") and before.kind == "number":
            hint = "Write numbers with a decimal point and no thousands separator, such as 1250.5."
        elif token.kind == "index":
            hint = "Square brackets hold groups; use round ones for arithmetic."
        elif token.kind in ("name", "number", "(") and before.kind in ("name", "number", ")", "index"):
            hint = "Write a product with '*'."
        found = "the end of the expression" if token.kind == "end" else f"'{token.text}'"
        raise BadExpression(f"expected {wanted}, found {found}", token.span, hint)

    def nested(self, rule: Callable[[], Expression]) -> Expression:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            message = f"the expression is nested deeper than the limit of {limits.EXPRESSION_DEPTH}"
            raise BadExpression(message, self.next.span, "Move parts of it to 'definitions'.")
        tree = rule()
        self.depth -= 1
        return tree

    def since(self, start: int) -> Span:
        return start, self.tokens[self.position - 1].span[1]

    def choice(self) -> Expression:
        start = self.next.span[0]
        value = self.either()
        if not self.take("if"):
            return value
        condition = self.either()
        self.expect("else", "'else'")
        return Apply("if", (condition, value, self.nested(self.choice)), self.since(start))

    def series(self, operator: str, rule: Callable[[], Expression], opposite: tuple[str, str] = ("", "")) -> Expression:
        start = self.next.span[0]
        operands = [rule()]
        while token := self.take(operator, opposite[0]):
            operand = rule()
            wrapped = token.kind != operator
            operands.append(Apply(opposite[1], (operand,), self.since(token.span[0])) if wrapped else operand)
        return Apply(operator, tuple(operands), self.since(start)) if len(operands) > 1 else operands[0]

    def either(self) -> Expression:
        return self.series("or", self.both)

    def both(self) -> Expression:
        return self.series("and", self.negation)

    def negation(self) -> Expression:
        if token := self.take("not"):
            return Apply("not", (self.nested(self.negation),), self.since(token.span[0]))
        start = self.next.span[0]
        left = self.sum()
        links: list[Expression] = []
        while token := self.take(*COMPARISONS):
            right = self.sum()
            links.append(Apply(token.kind, (left, right), self.since(start)))
            left = right
        return Apply("and", tuple(links), self.since(start)) if len(links) > 1 else (links or [left])[0]

    def sum(self) -> Expression:
        return self.series("+", self.product, ("-", "neg"))

    def product(self) -> Expression:
        return self.series("*", self.signed, ("/", "inv"))

    def signed(self) -> Expression:
        start = self.next.span[0]
        if token := self.take("+", "-"):
            operand = self.nested(self.signed)
            return operand if token.kind == "+" else Apply("neg", (operand,), self.since(start))
        base = self.atom()
        return Apply("^", (base, self.nested(self.signed)), self.since(start)) if self.take("^") else base

    def atom(self) -> Expression:
        if token := self.take("number"):
            value = float(token.text)
            if not math.isfinite(value):
                raise BadExpression("the number is too large", token.span)
            return Number(value)
        if token := self.take("date"):
            return Number(self.dates[token.span])
        if self.take("("):
            inner = self.nested(self.choice)
            self.expect(")", "')'")
            return inner
        token = self.expect("name", "a number, a name or '('")
        name = normal(token.text)
        if self.take("("):
            return self.call(name, token.span)
        brackets = self.take("index")
        index = tuple(part.strip().strip("'\"") for part in brackets.text[1:-1].split(",")) if brackets else ()
        return Name(name, index, self.since(token.span[0]))

    def call(self, function: str, span: Span) -> Expression:
        first = self.nested(self.choice)
        if function == "sum" and self.next.kind == "for":
            return self.loops(first)
        arguments = [first]
        while self.take(","):
            arguments.append(self.nested(self.choice))
        self.expect(")", "')'")
        # A call keeps its bracket until it is resolved, so that 'neg(x)' cannot pass for an operator.
        return Apply(f"{function}(", tuple(arguments), span)

    def loops(self, body: Expression) -> Expression:
        if not self.take("for"):
            self.expect(")", "')'")
            return body
        variable = self.expect("name", "the name of an index")
        self.expect("in", "'in'")
        stratum = self.expect("name", "the name of a stratum")
        return Sum(self.nested(lambda: self.loops(body)), normal(variable.text), normal(stratum.text), stratum.span)
