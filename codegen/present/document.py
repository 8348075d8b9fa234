"""A document, apart from its format. Every `str` in it is plain text, which each format escapes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from epiforge.codegen.present.boxes import Box


@dataclass(frozen=True)
class Math:
    """A formula in the spec's syntax, and typeset."""

    text: str
    box: Box


Inline: TypeAlias = str | Math


@dataclass(frozen=True)
class Paragraph:
    parts: tuple[Inline, ...]
    notice: bool = False
    """Whether the paragraph reports a failure or a caution, and so must stand out."""


@dataclass(frozen=True)
class Display:
    """Equations on lines of their own, aligned at their relations."""

    plain: tuple[str, ...]
    """The equations as plain text."""
    lines: tuple[tuple[Box | None, Box], ...]
    """The left and right side of each typeset line. A line that continues another has nothing on its left."""


@dataclass(frozen=True)
class Table:
    head: Sequence[Inline]
    rows: Sequence[Sequence[Inline]]


@dataclass(frozen=True)
class Picture:
    """A figure. `draw` takes "svg" for HTML or "pdf" for LaTeX, and gives the bytes of such a file."""

    name: str
    caption: Paragraph
    draw: Callable[[str], bytes]


@dataclass(frozen=True)
class Listing:
    """Text that keeps its lines and its indentation."""

    text: str


Block: TypeAlias = Paragraph | Display | Table | Picture | Listing


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    blocks: Sequence[Block]
    data: Mapping[str, object] = field(default_factory=dict)
    """The same content for programs to read."""


def say(*parts: Inline | Sequence[Inline]) -> Paragraph:
    """A paragraph of the parts, each of which is text, a formula or a sequence of those."""
    flat: list[Inline] = []
    for part in parts:
        flat += [part] if isinstance(part, str | Math) else part
    return Paragraph(tuple(flat))


def notice(text: str) -> Paragraph:
    return Paragraph((text,), notice=True)


def in_words(items: Sequence[Inline]) -> list[Inline]:
    """The items as a list within a sentence: a, b and c."""
    joints = {len(items) - 2: " and ", len(items) - 1: ""}
    parts: list[Inline] = []
    for k, item in enumerate(items):
        parts += [item, joints.get(k, ", ")]
    return parts


def plain(part: Inline) -> str:
    return part if isinstance(part, str) else part.text
