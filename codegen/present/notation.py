"""The symbol of each name: beta_h is β with a subscript, unless the spec gives its own under `latex`."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from epiforge.codegen.present import boxes
from epiforge.codegen.present.boxes import ACCENTS, COMMA, GREEK, Accent, Box, Fenced, Glyphs, Script
from epiforge.codegen.spec.records import Declared, Spec
from epiforge.codegen.spec.syntax import Name
from epiforge.codegen.spec.values.layout import labels
from epiforge.errors import warn

_TOKEN = re.compile(r"\\[A-Za-z]+|\S")
_MARKS = {"*": "∗", r"\ast": "∗", r"\star": "∗", r"\prime": "′", r"\infty": "∞", "+": "+", "-": "−", ",": ","}
_MARKS |= {"(": "(", ")": ")"}
_UPRIGHT = (r"\mathrm", r"\text", r"\textrm", r"\mathit", r"\operatorname")
_LONGEST_LATEX = 100
STAR = Glyphs("∗", "sign")


class Notation:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        drawn = {name: _declared(item) for name, item in spec.declared.items()}
        uses = Counter(drawn.values())
        # N0 and N_0 would look the same, so both are spelled out.
        self._symbols = {name: box if uses[box] == 1 else Glyphs(name, "word") for name, box in drawn.items()}

    def define(self, name: str, box: Box) -> Name:
        self._symbols[name] = box
        return Name(name)

    def fresh(self, *wishes: str, stem: str = "") -> Name:
        """The first of these names that is free and looks like no other; failing that, the stem with a number."""
        taken = set(self._symbols.values())
        numbered = (f"{stem or wishes[-1]}_{k + 1}" for k in range(2 * len(taken) + 1))
        name = next(n for n in (*wishes, *numbered) if n not in self._symbols and spelled_out(n) not in taken)
        return self.define(name, spelled_out(name))

    def symbol(self, name: Name | str) -> Box:
        """Of a name with indices, or of a label such as 'S[child]'."""
        name = Name(name) if isinstance(name, str) else name
        plain, bracket, _ = name.name.partition("[")
        if name.name not in self._symbols and bracket and plain in self.spec.declared:
            self._write_out(self.spec.declared[plain])
        box = self._symbols.get(name.name) or spelled_out(name.name)
        if not name.index:
            return box
        pairs = zip(name.index, self.spec.declared[name.name].strata, strict=True)
        return subscripted(box, [group(self.spec.strata[s][i]) if isinstance(i, int) else _word(i) for i, s in pairs])

    def _write_out(self, item: Declared) -> None:
        groups = itertools.product(*(self.spec.strata[stratum] for stratum in item.strata))
        for label, index in zip(labels(self.spec, item.name, item.loops), groups, strict=True):
            self._symbols[label] = subscripted(self._symbols[item.name], list(map(group, index)))


def group(name: str) -> Box:
    return Glyphs(name, "word")


def subscripted(box: Box, indices: Sequence[Box]) -> Box:
    if not indices:
        return box
    script = box if isinstance(box, Script) else Script(box)
    return replace(script, below=boxes.joined([*([script.below] if script.below else []), *indices], COMMA))


def raised(box: Box, above: Box) -> Box:
    if isinstance(box, Script):
        return Script(Fenced(box), None, above) if box.above else replace(box, above=above)
    return Script(box, None, above)


def spelled_out(name: str) -> Box:
    parts = name.split("_")
    if not all(parts):
        return Glyphs(name, "word")
    numbered = re.fullmatch(r"(\D+)(\d+)", parts[0])
    if numbered and (len(numbered[1]) == 1 or numbered[1] in GREEK):
        parts[:1] = numbered.groups()
    # Short subscripts, as in beta_hv, are strings of indices rather than words.
    below = [
        boxes.row(*map(_word, part)) if len(part) == 2 and part not in GREEK else _word(part) for part in parts[1:]
    ]
    return subscripted(_word(parts[0]), below)


def _word(text: str) -> Box:
    if text.isascii() and text.isdigit():
        return Glyphs(text, "number")
    text = GREEK.get(text, text)
    return Glyphs(text, "letter" if len(text) == 1 and text.isalpha() else "word")


def _declared(item: Declared) -> Box:
    if written := item.notes.latex.strip().strip("$"):
        try:
            return _read_latex(written)
        except ValueError as fault:
            warn(f"{item.place}: the 'latex' of '{item.name}' is not used: {fault}")
    return spelled_out(item.name)


def _read_latex(text: str) -> Box:
    """Letters, scripts, accents and fonts. Nothing else is let through, so a spec cannot run commands in TeX."""
    if len(text) > _LONGEST_LATEX:
        raise ValueError(f"it has over {_LONGEST_LATEX} characters")
    tokens = ["}", *reversed(_TOKEN.findall(text))]

    def take() -> str:
        if not tokens:
            raise ValueError("its braces do not match")
        return tokens.pop()

    def braced() -> Box:
        parts: list[Box] = []
        while (token := take()) != "}":
            if token == "_" and parts:
                parts[-1] = subscripted(parts[-1], [atom(take())])
            elif token in ("^", "'") and parts:
                parts[-1] = raised(parts[-1], atom(take() if token == "^" else r"\prime"))
            else:
                parts.append(atom(token))
        if not parts:
            raise ValueError("it has empty braces")
        return boxes.row(*parts)

    def atom(token: str) -> Box:
        command = token[1:].removeprefix("wide").replace("overline", "bar")
        if token == "{":
            return braced()
        if token in _MARKS:
            return Glyphs(_MARKS[token], "sign")
        if command in ACCENTS:
            return Accent(atom(take()), command)
        if token in (*_UPRIGHT, r"\mathcal"):
            inner = atom(take())
            parts = inner.parts if isinstance(inner, boxes.Row) else (inner,)
            letters = "".join(part.text if isinstance(part, Glyphs) else "\0" for part in parts)
            if token == r"\mathcal":
                return Glyphs(letters, "script") if re.fullmatch("[A-Z]", letters) else inner
            return inner if "\0" in letters else Glyphs(letters, "word")
        if command in GREEK or token.isalnum():
            return _word(command or token)
        raise ValueError(f"'{token}' is not a letter, a script, an accent or a font")

    box = braced()
    if tokens:
        raise ValueError("its braces do not match")
    return box
