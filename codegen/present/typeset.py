"""Formulas, equations and matrices, on lines of a page's width. All widths are in ems.

A sum breaks between its terms. Where one term is still too wide, its widest bracket gets a name of its own, k_1, k_2
and so on, as it would in a paper.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from epiforge.codegen.present import boxes
from epiforge.codegen.present.boxes import COMMA, Box, Fenced, Fraction, Glyphs, Grid, Script, row, width
from epiforge.codegen.present.document import Block, Display, Math, say
from epiforge.codegen.present.expression_boxes import ExpressionBoxes, number_box, number_text
from epiforge.codegen.present.notation import STAR, Notation, raised
from epiforge.codegen.present.terms import has_operator, split_sign, terms
from epiforge.codegen.spec.records import Spec
from epiforge.codegen.spec.syntax import Expression, Name, Number, rebuilt, walk
from epiforge.codegen.spec.unparse import unparse

Matrix: TypeAlias = Sequence[Sequence[Expression]]

LINE_WIDTH = 42.0
"""The width that a line of mathematics may take."""
R0 = Math("R0", Script(Glyphs("R", "script"), Glyphs("0", "number")))

_EQUALS_WIDTH = 1.5
_CONTINUATION_INDENT = 1.0
_TERM_MARGIN = 2.5  # A term on a line of its own leaves room for its sign and that indent.
_MIN_RIGHT_SIDE = LINE_WIDTH / 3
_MAX_MATRIX_WIDTH = LINE_WIDTH - 3  # The rest is for the matrix's name and the equals sign.
_MAX_MATRIX_COLUMNS = 10  # LaTeX's pmatrix takes no more.
_MAX_ABBREVIATIONS = 30  # In one equation.
_MAX_TEXT_MATRIX_WIDTH = 89  # Characters. With its name and brackets, the matrix then fits a line of plain text.


def number(value: float, digits: int = 6) -> Math:
    return Math(number_text(value, digits), number_box(value, digits))


def equal(left: Math, value: float) -> Math:
    """The equation left = value."""
    right = number(value)
    return Math(f"{left.text} = {right.text}", row(left.box, boxes.operator("="), right.box))


def partial_derivative(top: Math, bottom: Math) -> Math:
    d = boxes.letter("∂")
    return Math(f"d{top.text}/d{bottom.text}", Fraction(row(d, top.box), row(d, bottom.box)))


class Typesetter:
    """Sets the formulas of one document. It remembers the symbols and abbreviations that it has introduced."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.notation = Notation(spec)
        self._boxes = ExpressionBoxes(self.notation)
        self._abbreviations: dict[Expression, Name] = {}

    def math(self, node: Expression | str) -> Math:
        """An expression, a name or a label such as 'S[child]', as a formula within a sentence."""
        node = Name(node) if isinstance(node, str) else node
        return Math(unparse(self.spec, node), self._boxes.box(node))

    def starred(self, label: str) -> Math:
        """The symbol with a star, which marks a value at an equilibrium or at the optimum."""
        name, bracket, groups = label.partition("[")
        return Math(f"{name}_star{bracket}{groups}", raised(self.notation.symbol(label), STAR))

    def rate(self, node: Expression | str) -> Math:
        """The derivative by time, such as dS/dt."""
        quantity = self.math(node)
        d = boxes.letter("d")
        return Math(f"d{quantity.text}/dt", Fraction(row(d, quantity.box), row(d, boxes.letter("t"))))

    def at_time(self, node: Expression | str, time: Expression) -> Math:
        """The value at a time, such as S(100)."""
        quantity = self.math(node)
        moment = self.math(time)
        return Math(f"{quantity.text}({moment.text})", row(quantity.box, Fenced(moment.box)))

    def between(self, *nodes: Expression) -> Math:
        """The chain a <= b <= c."""
        parts = list(map(self.math, nodes))
        text = " <= ".join(part.text for part in parts)
        return Math(text, boxes.joined([part.box for part in parts], boxes.operator("≤")))

    def display(self, equations: Iterable[tuple[Math, Expression]], abridged: bool = False) -> Display:
        """Equations on lines of their own, followed by the definitions of any abbreviations that they need.

        If `abridged`, they also use the abbreviations that were introduced before. Plain text never has any.
        """
        pending = list(equations)
        plain = tuple(f"{left.text} = {unparse(self.spec, right)}" for left, right in pending)
        if abridged:
            for part, name in self._abbreviations.items():
                pending = [(left, _replaced(right, part, name)) for left, right in pending]
        widest_left = max((width(left.box) for left, _ in pending), default=0)
        room = max(LINE_WIDTH - _EQUALS_WIDTH - widest_left, _MIN_RIGHT_SIDE)
        lines: list[tuple[Box | None, Box]] = []
        # The list grows during the loop, so that the definition of an abbreviation is shortened in its turn.
        for left, right in pending:
            shortened, abbreviations = self._shortened(right, room - _TERM_MARGIN)
            for name, part in abbreviations.items():
                definition = (self.math(name), part)
                if definition not in pending:
                    pending.append(definition)
            first, *continuations = self._broken_into_lines(shortened, room)
            lines.append((left.box, row(boxes.operator("="), first)))
            lines.extend((None, line) for line in continuations)
        return Display(plain, tuple(lines))

    def matrix(self, name: Math, rows: Matrix, labels: Sequence[str]) -> list[Block]:
        """A square matrix as a grid where that fits, if need be with names for the sums on its diagonal.

        A wider matrix is listed entry by entry. `labels` names its rows, and its columns too.
        """
        entries = self._nonzero_entries(name, rows, labels) or [(name, Number(0))]
        if len(rows) <= _MAX_MATRIX_COLUMNS:
            diagonal = dict.fromkeys(line[k] for k, line in enumerate(rows))
            diagonal_sums = [entry for entry in diagonal if has_operator(entry, "+")]
            for abbreviated in ([], diagonal_sums):
                # The trial uses a stand-in, so that no abbreviation is introduced in vain.
                trial = self._grid(rows, dict.fromkeys(abbreviated, Name("k_1")))
                if width(trial) <= _MAX_MATRIX_WIDTH:
                    return [self._grid_display(name, rows, entries, abbreviated)]
        blocks: list[Block] = [self.display(entries)]
        if len(entries) < len(rows) ** 2:
            blocks.append(say("The other entries of ", name, " are 0."))
        return blocks

    def _grid_display(
        self, name: Math, rows: Matrix, entries: list[tuple[Math, Expression]], abbreviated: list[Expression]
    ) -> Display:
        names = {part: self._abbreviation(part) for part in abbreviated}
        plain = _matrix_as_text(name.text, [[unparse(self.spec, entry) for entry in line] for line in rows])
        if plain is None:
            plain = (*self.display(entries).plain, f"(the rest of {name.text} is 0)")
        definitions = self.display((self.math(short), part) for part, short in names.items())
        equation = (name.box, row(boxes.operator("="), self._grid(rows, names)))
        return Display(plain, (equation, *definitions.lines))

    def _grid(self, rows: Matrix, names: Mapping[Expression, Name]) -> Box:
        return Grid(tuple(tuple(self._boxes.box(names.get(entry, entry)) for entry in line) for line in rows))

    def _nonzero_entries(self, name: Math, rows: Matrix, labels: Sequence[str]) -> list[tuple[Math, Expression]]:
        entries = []
        for row_label, line in zip(labels, rows, strict=True):
            for column_label, entry in zip(labels, line, strict=True):
                if entry != Number(0):
                    indices = row(self.notation.symbol(row_label), COMMA, self.notation.symbol(column_label))
                    left = Math(f"{name.text}[{row_label}, {column_label}]", Script(name.box, indices))
                    entries.append((left, entry))
        return entries

    def _width(self, node: Expression) -> float:
        return width(self._boxes.box(node))

    def _shortened(self, node: Expression, room: float) -> tuple[Expression, dict[Name, Expression]]:
        """The expression with parts abbreviated until each term fits, and what each abbreviation stands for."""
        abbreviations: dict[Name, Expression] = {}
        for _ in range(_MAX_ABBREVIATIONS):
            wide_term = next((term for term in terms(node) if self._width(term) > room), None)
            part = wide_term and self._part_to_abbreviate(wide_term)
            if not part:
                break
            name = self._abbreviation(part)
            abbreviations[name] = part
            node = _replaced(node, part, name)
        return node, abbreviations

    def _abbreviation(self, part: Expression) -> Name:
        if part not in self._abbreviations:
            self._abbreviations[part] = self.notation.fresh(stem="k")
        return self._abbreviations[part]

    def _part_to_abbreviate(self, term: Expression) -> Expression | None:
        """The widest sum, or else product, that is inside the term and has no index whose meaning it would lose."""
        _, unsigned = split_sign(term)
        inside = [part for part in walk(term) if part is not term and part is not unsigned]
        without_indices = [part for part in inside if not _has_index(part)]
        for operator in "+", "*":
            if candidates := [part for part in without_indices if has_operator(part, operator)]:
                return max(candidates, key=self._width)
        return None

    def _broken_into_lines(self, node: Expression, room: float) -> list[Box]:
        if len(terms(node)) == 1:
            return [self._boxes.box(terms(node)[0])]
        first, *others = self._boxes.signed_terms(node)
        lines = [[first]]
        for term in others:
            indent = _CONTINUATION_INDENT if len(lines) > 1 else 0
            if sum(map(width, lines[-1])) + width(term) > room - indent:
                lines.append([])
            lines[-1].append(term)
        return [row(*line) for line in lines]


def _has_index(node: Expression) -> bool:
    return any(isinstance(part, Name) and part.index for part in walk(node))


def _replaced(node: Expression, part: Expression, name: Name) -> Expression:
    return name if node == part else rebuilt(node, lambda child: _replaced(child, part, name))


def _matrix_as_text(name: str, entries: list[list[str]]) -> tuple[str, ...] | None:
    """The lines of a matrix in columns of plain text, or None if it is too wide."""
    widths = [max(map(len, column)) for column in zip(*entries, strict=True)]
    first, *others = ("  ".join(map(str.ljust, line, widths)) for line in entries)
    if len(first) > _MAX_TEXT_MATRIX_WIDTH:
        return None
    lead = f"{name} = "
    return (f"{lead}[ {first} ]", *(f"{' ' * len(lead)}[ {line} ]" for line in others))
