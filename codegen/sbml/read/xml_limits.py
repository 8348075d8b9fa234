"""Decodes an XML file and checks its size before libSBML sees it.

libSBML's reader expands entities and recurses without a limit, so a bad file could exhaust the memory or the stack.
The same pass checks the numbers, and notes which SBML packages the file uses.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from xml.parsers import expat

from epiforge.codegen.files.encodings import decode, read_bytes
from epiforge.codegen.sbml.read.numerals import MAX_SHOWN_LENGTH, misread_attribute, misread_cn
from epiforge.errors import Place, Problem, SpecError

MAX_FILE_BYTES = 20_000_000
MAX_ELEMENTS = 300_000
MAX_DEPTH = 300
MAX_ATTRIBUTES = 200  # on one element; it is also the limit on the namespaces in force
MAX_OPERANDS = 2000  # along one branch of a formula: libSBML makes a long sum into a tree as deep
_MAX_DECLARATION_BYTES = 1000

_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")  # <?xml version="1.0"?>
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)["']""")  # <?xml encoding="latin-1"

# expat gives each name as its namespace, a space, and the local name.
_MATHML = "http://www.w3.org/1998/Math/MathML "
# http://www.sbml.org/sbml/level3/version2/core species
_CORE_NAME = re.compile(r"http://www\.sbml\.org/sbml/level\d(?:/version\d+)?(?:/core)? \w+")
# http://www.sbml.org/sbml/level3/version1/comp/version1 submodel
_PACKAGE_NAME = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(?P<package>\w+)/version\d+ (?P<local>\w+)")
_DRAWING_PACKAGES = ("layout", "render")


@dataclass(frozen=True)
class CheckedXml:
    text: str
    """The file's text with a declaration of UTF-8. Every line keeps its number."""
    packages: dict[str, int]
    """The packages that bear on the model, each with the line of its first use."""


def read_checked_xml(path: Path) -> CheckedXml:
    body = _without_declaration(_decoded(path))
    if not body.strip():
        raise SpecError(Problem("the file is empty", Place(str(path))))
    text = f'<?xml version="1.0" encoding="UTF-8"?>{body}'
    checker = _Checker(str(path))
    checker.check(text)
    return CheckedXml(text, checker.packages)


def _decoded(path: Path) -> str:
    data = read_bytes(path, limit=MAX_FILE_BYTES)
    declared = _DECLARED_ENCODING.match(data[:_MAX_DECLARATION_BYTES])
    # Editors keep a declaration of Unicode whatever they save, so for those the bytes decide.
    if declared is None or declared[1].lower().startswith(b"utf"):
        return decode(data, str(path))
    return decode(data, str(path), encoding=declared[1].decode())


def _without_declaration(text: str) -> str:
    """The text without its XML declaration, but with that declaration's line ends."""
    declaration = _DECLARATION.match(text)
    if declaration is None:
        return text
    return "\n" * declaration[0].count("\n") + text[declaration.end() :]


def _local_name(name: str) -> str:
    """An element's name without its namespace, cut short for a message."""
    return name.rpartition(" ")[2][:MAX_SHOWN_LENGTH]


class _OpenElement:
    """An element whose end the parser has not yet reached."""

    def __init__(self) -> None:
        self.child_count = 0
        self.most_operands_below = 0
        """The largest number of MathML operands along one branch below the element."""


class _Checker:
    """Handlers for expat, which raise an error as soon as the file passes a limit."""

    def __init__(self, origin: str) -> None:
        self.packages: dict[str, int] = {}
        self._origin = origin
        self._parser = expat.ParserCreate("utf-8", " ")
        self._open = [_OpenElement()]  # the first stands for the document itself
        self._element_count = 0
        self._namespace_count = 0
        self._cn_attributes: dict[str, str] = {}
        self._cn_parts: list[list[str]] = []
        """Inside a number <cn>, the pieces of text of each of its parts. Empty elsewhere."""

    def check(self, text: str) -> None:
        parser = self._parser
        parser.StartDoctypeDeclHandler = self._start_doctype
        parser.StartElementHandler = self._start_element
        parser.EndElementHandler = self._end_element
        parser.StartNamespaceDeclHandler = lambda *_: self._count_namespaces(1)
        parser.EndNamespaceDeclHandler = lambda *_: self._count_namespaces(-1)
        try:
            parser.Parse(text.encode(errors="replace"), True)
        except expat.ExpatError as error:
            message = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
            raise SpecError(Problem(message, Place(self._origin, error.lineno))) from None

    def _error(self, message: str, hint: str = "") -> SpecError:
        return SpecError(Problem(message, Place(self._origin, self._parser.CurrentLineNumber), hint))

    def _start_doctype(self, name: str, system: str | None, public: str | None, has_subset: bool) -> None:
        if system or public or has_subset:
            raise self._error("a DOCTYPE with entities or an outside definition is not read", "SBML needs none.")

    def _count_namespaces(self, change: int) -> None:
        self._namespace_count += change
        if self._namespace_count > MAX_ATTRIBUTES:
            raise self._error(f"more than the limit of {MAX_ATTRIBUTES} namespaces are declared here")

    def _start_element(self, name: str, attributes: dict[str, str]) -> None:
        if self._element_count == 0 and _local_name(name) != "sbml":
            raise self._error(f"this is not SBML: the document is <{_local_name(name)}>, not <sbml>")
        self._element_count += 1
        self._open[-1].child_count += 1
        self._open.append(_OpenElement())
        if self._element_count > MAX_ELEMENTS:
            raise self._error(f"the file has more than the limit of {MAX_ELEMENTS:,} elements")
        if len(self._open) > MAX_DEPTH:
            raise self._error(f"the file is nested deeper than the limit of {MAX_DEPTH} levels")
        if len(attributes) > MAX_ATTRIBUTES:
            raise self._error(f"this element has more than the limit of {MAX_ATTRIBUTES} attributes")
        if self._cn_parts:
            if name != f"{_MATHML}sep":
                raise self._error(f"a <cn> holds a number, and cannot hold <{_local_name(name)}>")
            self._start_cn_part()
        elif name == f"{_MATHML}cn":
            self._cn_attributes = attributes
            self._start_cn_part()
        elif _CORE_NAME.fullmatch(name):
            self._check_numeric_attributes(attributes)
        self._note_packages(name, attributes)

    def _end_element(self, name: str) -> None:
        if name == f"{_MATHML}cn":
            self._end_cn()
        element = self._open.pop()
        operands = element.most_operands_below
        if name.startswith(_MATHML):
            operands += element.child_count
        if operands > MAX_OPERANDS:
            raise self._error(f"this formula has more than the limit of {MAX_OPERANDS:,} terms in a row")
        parent = self._open[-1]
        parent.most_operands_below = max(parent.most_operands_below, operands)

    def _note_packages(self, element_name: str, attributes: dict[str, str]) -> None:
        """Notes the packages of an element and its attributes. The attribute required="false" does not count."""
        for name in element_name, *attributes:
            found = _PACKAGE_NAME.fullmatch(name)
            if found is None or found["package"] in _DRAWING_PACKAGES:
                continue
            if found["local"] != "required" or attributes.get(name) != "false":
                self.packages.setdefault(found["package"], self._parser.CurrentLineNumber)

    def _check_numeric_attributes(self, attributes: dict[str, str]) -> None:
        for name, text in attributes.items():
            if misreading := misread_attribute(name, text):
                raise self._error(misreading.message, misreading.hint)

    def _start_cn_part(self) -> None:
        pieces: list[str] = []
        self._cn_parts.append(pieces)
        self._parser.CharacterDataHandler = pieces.append

    def _end_cn(self) -> None:
        parts = ["".join(pieces) for pieces in self._cn_parts]
        if misreading := misread_cn(self._cn_attributes, parts):
            raise self._error(misreading.message, misreading.hint)
        self._cn_parts.clear()
        self._parser.CharacterDataHandler = None
