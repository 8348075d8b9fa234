"""The one reader of users' text. Every run passes through here, so it imports nothing heavy."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from epiforge.errors import Place, Problem, SpecError, suggestion

SAVE_AS_UTF8 = "Save the file as UTF-8."

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or an Office document",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office document",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich text document",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]+")
_WESTERN_SIGNS = frozenset("\xa0\xad€£¥¢§©®™°±²³¹µ·×÷¼½¾ªº«»‘’“”„–—…•†‡‰¿¡´")
_WESTERN_WORDS = frozenset("àÀéÉèÈåÅ")


def read_text(path: Path, *, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with `\\n` line ends and no byte-order mark."""
    return decode(read_bytes(path, limit=limit), str(path))


def read_bytes(path: Path, *, limit: int) -> bytes:
    """The content of a file, a pipe or a device, refused where it is longer than `limit`."""
    try:
        with path.open("rb") as stream:
            # A pipe or a device reports no size, so the read is bounded too.
            if os.fstat(stream.fileno()).st_size <= limit and len(data := stream.read(limit + 1)) <= limit:
                return data
    except (OSError, ValueError) as error:
        raise SpecError(_unreadable(path, error)) from None
    message = f"the file is larger than the limit of {limit:,} bytes"
    raise SpecError(Problem(message, Place(str(path)), "Check that it is the right file, or make it smaller."))


def decode(data: bytes, origin: str, *, encoding: str | None = None, remedy: str = SAVE_AS_UTF8) -> str:
    """Bytes as text. A byte-order mark outranks `encoding`, which outranks detection."""
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise SpecError(Problem(f"this is {kind}, not plain text", Place(origin), remedy))
    known = next((name for mark, name in _MARKS if data.startswith(mark)), None) or encoding or _wide_encoding(data)
    try:
        text = data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            place = Place(origin, data[: error.start].decode(known, "replace").count("\n") + 1)
            raise SpecError(Problem(f"the text is not valid {known}", place, remedy)) from None
        return _western(data, origin, remedy, data.count(b"\n", 0, error.start) + 1)
    except (LookupError, ValueError):
        hint = "Use a name such as utf-8, cp1250 or shift_jis."
        raise SpecError(Problem(f"unknown encoding '{known}'", Place(origin), hint)) from None
    return _plain(text, origin, remedy)


def _unreadable(path: Path, error: OSError | ValueError) -> Problem:
    place = Place(str(path))
    try:
        if path.is_dir():
            return Problem("this is a folder, not a file", place, "Name a file inside it.")
        neighbours = [entry.name for entry in path.parent.iterdir()]
    except (OSError, ValueError):
        neighbours = []
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        near = suggestion(path.name, (name for name in neighbours if name != path.name))
        return Problem("no such file", place, near or "Check the name and the folder.")
    if isinstance(error, PermissionError):
        return Problem(
            "no permission to read the file", place, "Check its permissions, and close programs that lock it."
        )
    return Problem(f"cannot read the file: {getattr(error, 'strerror', None) or error}", place, "Check the path.")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of ASCII characters fall."""
    head = data[:4096]
    if b"\0" not in head:
        return None
    zeros = [head[start::4].count(0) / (len(head) / 4) for start in range(4)]
    if min(zeros[1:3]) > 0.5:
        return "utf-32-le" if zeros[3] > zeros[0] else "utf-32-be"
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    if abs(even - odd) > 0.3:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _plain(text: str, origin: str, remedy: str) -> str:
    # Joined files carry marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if found := _CONTROL.search(text):
        message = f"this looks like a binary file, not text: it holds the control character {ord(found[0]):#04x}"
        raise SpecError(Problem(message, Place(origin, text.count("\n", 0, found.start()) + 1), remedy))
    return text


def _western(data: bytes, origin: str, remedy: str, first_fault: int) -> str:
    """The text as Windows-1252, provided that it then reads like a Western European language.

    Nearly any bytes decode in any code page: the Greek page's β is the Western page's â. Statistical detectors
    need far more non-ASCII text than a model or a table holds, so a doubtful file is refused instead.
    """
    text = _plain(data.decode("cp1252", "replace"), origin, remedy)
    for run in _BEYOND_ASCII.finditer(text):
        start, end = run.span()
        if _is_utf8(run[0]):
            message = "the file mixes UTF-8 with another encoding, or is in an unknown code page"
            raise SpecError(Problem(message, Place(origin, first_fault), remedy))
        if _reads_western(text[start - 1 : start], run[0], text[end : end + 1]):
            continue
        message = "the file is not UTF-8 or Western European text, and does not say which code page it uses"
        first = text.rfind("\n", 0, start) + 1
        line = text[first:].partition("\n")[0]
        raise SpecError(
            Problem(message, Place(origin, text.count("\n", 0, start) + 1, start - first, end - start, line), remedy)
        )
    return text


def _is_utf8(run: str) -> bool:
    try:
        # ß before a closing quotation mark happens to be valid UTF-8, for a script that is far less likely.
        return not run.startswith("ß") and bool(run.encode("cp1252").decode("utf-8"))
    except UnicodeError:
        return False


def _reads_western(before: str, run: str, after: str) -> bool:
    """Whether a run of non-ASCII characters is common signs, or a few accented letters in a Latin word."""
    letters = "".join(character for character in run if character not in _WESTERN_SIGNS)
    if not letters:
        # Central European pages keep letters where these signs are.
        return not (after.islower() and run[-1] in "£¥³¹¼¾")
    if not letters.isalpha() or len(letters) > 3 or (before.islower() and run[0] in letters and run[0].isupper()):
        return False
    return before.isalpha() or after.isalpha() or letters in _WESTERN_WORDS
