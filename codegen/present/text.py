"""A document as plain text. Formulas are in the spec's syntax, so that they can be pasted into a spec or claims."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable

from epiforge.codegen.present.document import Block, Display, Listing, Paragraph, Picture, Section, Table, plain

WIDTH = 100
_MIN_LINE_LENGTH = WIDTH // 3

# A formula may break before + or -, after a comma, between a bracket and * or /, and before "if" or "else".
_BREAK = re.compile(r" [-+] |(?<=,) |(?<=\))[*/]| if | else ")
# The cost of a break is 1 for each round bracket that is open there, and these besides.
_COST_IN_PRODUCT = 0.5
_COST_IN_INDEX = 100


def document(sections: Iterable[Section]) -> str:
    parts = []
    for section in sections:
        parts.append(f"{section.title}\n{'-' * len(section.title)}")
        parts.extend(text for text in map(_block, section.blocks) if text)
    # Text from a spec must not send control characters to a terminal.
    return "".join(c if c.isprintable() or c == "\n" else " " for c in "\n\n".join(parts)) + "\n"


def _block(block: Block) -> str:
    match block:
        case Paragraph(parts):
            return textwrap.fill("".join(map(plain, parts)), WIDTH, break_long_words=False, break_on_hyphens=False)
        case Display(equations):
            return "\n".join(wrapped(equation, "  ") for equation in equations)
        case Table(head, rows):
            cells = [list(map(plain, row)) for row in (head, *rows)]
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            lines = ("  ".join(map(str.ljust, row, widths)) for row in cells)
            return "\n".join(f"  {line}".rstrip() for line in lines)
        case Picture(_, caption):
            return _block(caption)
        case Listing(text):
            return text


def wrapped(formula: str, indent: str) -> str:
    """The formula on lines of the page's width. It breaks before operators, outside as many brackets as possible."""
    lines: list[str] = []
    rest = indent + formula
    while len(rest) > WIDTH:
        position = _best_break("".join(lines), rest)
        if position is None:
            break
        lines.append(rest[:position])
        rest = f"{indent}    {rest[position:].lstrip()}"
    return "\n".join([*lines, rest])


def _best_break(earlier: str, rest: str) -> int | None:
    """Where to break `rest`: at the last of the cheapest places that fit, or else at the first place past the width."""

    def cost(position: int) -> float:
        before = earlier + rest[:position]
        open_brackets = before.count("(") - before.count(")")
        open_indices = before.count("[") - before.count("]")
        in_product = _COST_IN_PRODUCT if rest[position] in "*/" else 0
        return open_brackets + _COST_IN_INDEX * open_indices + in_product

    positions = [match.start() for match in _BREAK.finditer(rest)]
    if fitting := [position for position in positions if _MIN_LINE_LENGTH < position <= WIDTH]:
        return min(reversed(fitting), key=cost)
    return next((position for position in positions if position > WIDTH), None)
