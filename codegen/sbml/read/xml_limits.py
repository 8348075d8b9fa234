"""Decodes an XML file and bounds it before libSBML sees it, whose reader expands entities and recurses unchecked."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from xml.parsers import expat

from epiforge.codegen.files.encodings import decode, read_bytes
from epiforge.codegen.sbml.read.numerals import misread_attribute, misread_cn
from epiforge.errors import Place, Problem, SpecError

FILE_BYTES = 20_000_000
ELEMENTS = 300_000
DEPTH = 300
ATTRIBUTES = 200  # on one element, and namespaces in force
OPERANDS = 2000  # along one branch of a formula: libSBML makes a long sum into a tree as deep

_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)["']""")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+ (\w+)")
_MATHML = "http://www.w3.org/1998/Math/MathML "
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level\d(?:/version\d+)?(?:/core)? \w+")
_DRAWING = ("layout", "render")


@dataclass(frozen=True)
class Screened:
    text: str
    """Declared as UTF-8, with the lines of the file."""
    packages: dict[str, int]
    """The packages that bear on the model, each with the line of its first use."""


def screened(path: Path) -> Screened:
    data = read_bytes(path, limit=FILE_BYTES)
    declared = _ENCODING.match(data[:1000])
    encoding = declared[1].decode() if declared else ""
    # Editors keep a declaration of Unicode whatever they save, so for those the bytes decide.
    text = decode(data, str(path), encoding=None if encoding.lower().startswith("utf") else encoding or None)
    old = _DECLARATION.match(text)
    body = "\n" * old[0].count("\n") + text[old.end() :] if old else text
    if not body.strip():
        raise SpecError(Problem("the file is empty", Place(str(path))))
    text = f'<?xml version="1.0" encoding="UTF-8"?>{body}'
    return Screened(text, _Screen(str(path)).run(text))


class _Screen:
    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.parser = expat.ParserCreate("utf-8", " ")
        self.open: list[list[int]] = [[0, 0]]
        """For each open element, its number of children and the most operands along a branch below it."""
        self.elements = self.namespaces = 0
        self.packages: dict[str, int] = {}
        self.cn_attributes: dict[str, str] = {}
        self.cn_parts: list[list[str]] = []
        """Inside a <cn>, the pieces of text of each of its parts. Empty elsewhere."""

    def run(self, text: str) -> dict[str, int]:
        parser = self.parser
        parser.StartDoctypeDeclHandler = self.doctype
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end
        parser.StartNamespaceDeclHandler = lambda *_: self.count_namespace(1)
        parser.EndNamespaceDeclHandler = lambda *_: self.count_namespace(-1)
        try:
            parser.Parse(text.encode(errors="replace"), True)
        except expat.ExpatError as error:
            message = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
            raise SpecError(Problem(message, Place(self.origin, error.lineno))) from None
        return self.packages

    def error(self, message: str, hint: str = "") -> SpecError:
        return SpecError(Problem(message, Place(self.origin, self.parser.CurrentLineNumber), hint))

    def doctype(self, name: str, system: str | None, public: str | None, has_subset: bool) -> None:
        if system or public or has_subset:
            raise self.error("a DOCTYPE with entities or an outside definition is not read", "SBML needs none.")

    def count_namespace(self, change: int) -> None:
        self.namespaces += change
        if self.namespaces > ATTRIBUTES:
            raise self.error(f"more than the limit of {ATTRIBUTES} namespaces are declared here")

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if not self.elements and (root := name.rpartition(" ")[2]) != "sbml":
            raise self.error(f"this is not SBML: the document is <{root[:40]}>, not <sbml>")
        self.elements += 1
        self.open[-1][0] += 1
        self.open.append([0, 0])
        if self.elements > ELEMENTS:
            raise self.error(f"the file has more than the limit of {ELEMENTS:,} elements")
        if len(self.open) > DEPTH:
            raise self.error(f"the file is nested deeper than the limit of {DEPTH} levels")
        if len(attributes) > ATTRIBUTES:
            raise self.error(f"this element has more than the limit of {ATTRIBUTES} attributes")
        self.start_number(name, attributes)
        for word, value in (name, ""), *attributes.items():
            used = _PACKAGE.fullmatch(word)
            if used and used[1] not in _DRAWING and (used[2], value) != ("required", "false"):
                self.packages.setdefault(used[1], self.parser.CurrentLineNumber)

    def start_number(self, name: str, attributes: dict[str, str]) -> None:
        if self.cn_parts and name != f"{_MATHML}sep":
            raise self.error(f"a <cn> holds a number, and cannot hold <{name.rpartition(' ')[2][:40]}>")
        if self.cn_parts or name == f"{_MATHML}cn":
            if not self.cn_parts:
                self.cn_attributes = attributes
            self.cn_parts.append([])
            self.parser.CharacterDataHandler = self.cn_parts[-1].append
        elif _CORE.fullmatch(name):
            for word, text in attributes.items():
                if fault := misread_attribute(word, text):
                    raise self.error(*fault)

    def end_number(self) -> None:
        if fault := misread_cn(self.cn_attributes, ["".join(pieces) for pieces in self.cn_parts]):
            raise self.error(*fault)
        self.cn_parts.clear()
        self.parser.CharacterDataHandler = None

    def end(self, name: str) -> None:
        if name == f"{_MATHML}cn":
            self.end_number()
        children, below = self.open.pop()
        operands = below + children * name.startswith(_MATHML)
        if operands > OPERANDS:
            raise self.error(f"this formula has more than the limit of {OPERANDS:,} terms in a row")
        self.open[-1][1] = max(self.open[-1][1], operands)
