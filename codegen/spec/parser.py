"""The grammar of expressions, by recursive descent. Nothing is ever evaluated as Python.

Each rule is a method of `_Parser` with the same name:

    conditional = disjunction ["if" disjunction "else" conditional]
    disjunction = conjunction {"or" conjunction}
    conjunction = negation {"and" negation}
    negation    = "not" negation | comparison
    comparison  = sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum}
    sum         = product {("+" | "-") product}
    product     = signed {("*" | "/") signed}
    signed      = ("+" | "-") signed | atom ["^" signed]
    atom        = number | date | name ["[" indices "]"] | name "(" call | "(" conditional ")"
    call        = conditional {"," conditional} ")" | conditional sum_loops
    sum_loops   = {"for" name "in" name} ")"

The parser takes any name for a function. `syntax.FUNCTIONS` lists those that exist.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from epiforge.codegen.spec import limits
from epiforge.codegen.spec.names import KEYWORDS, normal, split_index
from epiforge.codegen.spec.syntax import COMPARISONS, Apply, Expression, Name, Number, Span, Sum

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
# Each is replaced by one character, so that a span means the same in the text before and after.
_LOOK_ALIKES = str.maketrans(
    {**dict.fromkeys("−–—‐‑", "-"), **dict.fromkeys("×·⋅∙•∗", "*"), **dict.fromkeys("÷∕⁄", "/")}
)
_SYNONYMS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!="}
# Pasted text may hold spaces of zero width, and a name may hold combining accents (U+0300 to U+036F).
_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b\u2060\ufeff]+)
      | (?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<power>[⁺⁻]?[{_SUPERSCRIPTS}]+)
      | (?P<name>[^\W\d{_SUPERSCRIPTS}](?:[^\W{_SUPERSCRIPTS}]|[\u0300-\u036f])*)
      | (?P<index>\[[^\[\]]*\])
      | (?P<sign>\*\*|<=|>=|==|!=|[-+*/^(),<>≤≥≠])""",
    re.VERBOSE,
)
_HINTS_FOR_CHARACTERS = {
    "=": "Compare with '=='.",
    "%": "Write a share as a fraction, such as 0.05, and a remainder as mod(a, b).",
    "[": "Close the bracket. Square brackets hold groups; use round ones for arithmetic.",
    "&": "Join conditions with 'and'.",
    "|": "Join conditions with 'or'; the absolute value is abs(x).",
    "#": "A comment needs a space before the '#'.",
}
_INVERSE_OF_SIGN = {"-": "neg", "/": "inv"}
"""In the tree, a - b is a + neg(b), and a/b is a * inv(b)."""


class BadExpression(Exception):
    """A fault at a span of an expression's text. The caller knows where that text stands."""

    def __init__(self, message: str, span: Span, hint: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.span = span
        self.hint = hint


class _Token(NamedTuple):
    kind: str
    """One of "number", "date", "name", "index" and "end". For a sign or a keyword, it is that sign or keyword."""
    text: str
    span: Span


def parse(text: str, dates: Mapping[Span, float] | None = None) -> Expression:
    """The tree of an expression, not yet resolved. `dates` gives the time for each span of the text that is a date."""
    if len(text) > limits.MAX_EXPRESSION_LENGTH:
        message = f"the expression is longer than the limit of {limits.MAX_EXPRESSION_LENGTH:,} characters"
        raise BadExpression(message, (0, 1), "Move parts of it to 'definitions'.")
    parser = _Parser(text, dates or {})
    tree = parser.conditional()
    parser.expect("end", "an operator")
    return tree


def parse_name(text: str) -> Name | None:
    """The name, with any indices, that the text consists of. None if the text is anything else."""
    try:
        tree = parse(text)
    except BadExpression:
        return None
    return tree if isinstance(tree, Name) else None


def _tokens(text: str, date_ends: Mapping[int, int]) -> Iterator[_Token]:
    """The tokens of the text. `date_ends` gives the end of each date, by its start."""
    plain = text.translate(_LOOK_ALIKES)
    position = 0
    while position < len(text):
        if position in date_ends:
            end = date_ends[position]
            yield _Token("date", text[position:end], (position, end))
            position = end
            continue
        match = _TOKEN.match(plain, position)
        if not match:
            character = text[position]
            hint = _HINTS_FOR_CHARACTERS.get(character, "")
            raise BadExpression(f"unexpected character {character!r}", (position, position + 1), hint)
        kind = match.lastgroup or ""
        word = match[0]
        span = match.span()
        if kind == "power":
            yield _Token("^", word, span)
            yield _Token("number", unicodedata.normalize("NFKC", word).translate(_LOOK_ALIKES), span)
        elif kind == "sign" or word in KEYWORDS:
            yield _Token(_SYNONYMS.get(word, word), word, span)
        elif kind == "index":
            # A label such as 5–14 must keep its own dash, so it comes from the text as written.
            yield _Token(kind, text[match.start() : match.end()], span)
        elif kind != "space":
            yield _Token(kind, word, span)
        position = match.end()
    yield _Token("end", "", (max(len(text) - 1, 0), len(text)))


def _hint_for_unexpected(token: _Token, before: _Token) -> str:
    if token.kind in (",", "number") and before.kind == "number":
        return "Write numbers with a decimal point and no thousands separator, such as 1250.5."
    if token.kind == "index":
        return "Square brackets hold groups; use round ones for arithmetic."
    if token.kind in ("name", "number", "(") and before.kind in ("name", "number", ")", "index"):
        return "Write a product with '*'."
    return ""


class _Parser:
    def __init__(self, text: str, dates: Mapping[Span, float]) -> None:
        self.dates = dates
        self.tokens = list(_tokens(text, date_ends=dict(dates.keys())))
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    @property
    def previous(self) -> _Token:
        return self.tokens[self.position - 1]

    def take(self, *kinds: str) -> _Token | None:
        """Moves past the next token and returns it, if it is of one of these kinds."""
        token = self.next
        if token.kind not in kinds:
            return None
        self.position += 1
        return token

    def expect(self, kind: str, wanted: str) -> _Token:
        """Takes the next token, which must be of this kind. `wanted` describes it for the error."""
        if token := self.take(kind):
            return token
        token = self.next
        found = "the end of the expression" if token.kind == "end" else f"'{token.text}'"
        raise BadExpression(f"expected {wanted}, found {found}", token.span, _hint_for_unexpected(token, self.previous))

    def nested(self, rule: Callable[[], Expression]) -> Expression:
        """Applies a rule one level deeper. Every recursion goes through here, so that its depth is limited."""
        self.depth += 1
        if self.depth > limits.MAX_EXPRESSION_DEPTH:
            message = f"the expression is nested deeper than the limit of {limits.MAX_EXPRESSION_DEPTH}"
            raise BadExpression(message, self.next.span, "Move parts of it to 'definitions'.")
        tree = rule()
        self.depth -= 1
        return tree

    def span_from(self, first: _Token) -> Span:
        """The span from the token `first` to the last token that was taken."""
        return first.span[0], self.previous.span[1]

    def chain(self, rule: Callable[[], Expression], operator: str, inverse_sign: str = "") -> Expression:
        """One or more operands that follow the rule, joined by the operator or by its inverse."""
        first = self.next
        operands = [rule()]
        while sign := self.take(operator, inverse_sign):
            operand = rule()
            if sign.kind == inverse_sign:
                operand = Apply(_INVERSE_OF_SIGN[inverse_sign], (operand,), self.span_from(sign))
            operands.append(operand)
        if len(operands) == 1:
            return operands[0]
        return Apply(operator, tuple(operands), self.span_from(first))

    def conditional(self) -> Expression:
        first = self.next
        then = self.disjunction()
        if not self.take("if"):
            return then
        condition = self.disjunction()
        self.expect("else", "'else'")
        otherwise = self.nested(self.conditional)
        return Apply("if", (condition, then, otherwise), self.span_from(first))

    def disjunction(self) -> Expression:
        return self.chain(self.conjunction, "or")

    def conjunction(self) -> Expression:
        return self.chain(self.negation, "and")

    def negation(self) -> Expression:
        first = self.next
        if not self.take("not"):
            return self.comparison()
        operand = self.nested(self.negation)
        return Apply("not", (operand,), self.span_from(first))

    def comparison(self) -> Expression:
        """A chain such as `a < b < c` becomes `a < b and b < c`."""
        first = self.next
        left = self.sum()
        comparisons: list[Expression] = []
        while sign := self.take(*COMPARISONS):
            right = self.sum()
            comparisons.append(Apply(sign.kind, (left, right), self.span_from(first)))
            left = right
        if not comparisons:
            return left
        if len(comparisons) == 1:
            return comparisons[0]
        return Apply("and", tuple(comparisons), self.span_from(first))

    def sum(self) -> Expression:
        return self.chain(self.product, "+", "-")

    def product(self) -> Expression:
        return self.chain(self.signed, "*", "/")

    def signed(self) -> Expression:
        first = self.next
        if sign := self.take("+", "-"):
            operand = self.nested(self.signed)
            return operand if sign.kind == "+" else Apply("neg", (operand,), self.span_from(first))
        base = self.atom()
        if not self.take("^"):
            return base
        exponent = self.nested(self.signed)
        return Apply("^", (base, exponent), self.span_from(first))

    def atom(self) -> Expression:
        if token := self.take("number"):
            value = float(token.text)
            if not math.isfinite(value):
                raise BadExpression("the number is too large", token.span)
            return Number(value)
        if token := self.take("date"):
            return Number(self.dates[token.span])
        if self.take("("):
            inner = self.nested(self.conditional)
            self.expect(")", "')'")
            return inner
        token = self.expect("name", "a number, a name or '('")
        name = normal(token.text)
        if self.take("("):
            return self.call(name, token.span)
        brackets = self.take("index")
        index = split_index(brackets.text[1:-1]) if brackets else ()
        return Name(name, index, self.span_from(token))

    def call(self, function: str, span: Span) -> Expression:
        arguments = [self.nested(self.conditional)]
        if function == "sum" and self.next.kind == "for":
            return self.sum_loops(arguments[0])
        while self.take(","):
            arguments.append(self.nested(self.conditional))
        self.expect(")", "')'")
        # A call keeps its bracket until it is resolved, so that 'neg(x)' cannot pass for an operator.
        return Apply(f"{function}(", tuple(arguments), span)

    def sum_loops(self, body: Expression) -> Expression:
        """The body inside one Sum for each `for`. The first `for` is the outermost."""
        if not self.take("for"):
            self.expect(")", "')'")
            return body
        variable = self.expect("name", "the name of an index")
        self.expect("in", "'in'")
        stratum = self.expect("name", "the name of a stratum")
        inner = self.nested(lambda: self.sum_loops(body))
        return Sum(inner, normal(variable.text), normal(stratum.text), stratum.span)
