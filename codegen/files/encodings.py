"""The one reader of users' text. Every run passes through here, so it imports nothing heavy."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from epiforge.errors import Place, Problem, SpecError, suggestion

ZIP_SIGNATURE = b"PK\x03\x04"

_SAVE_AS_UTF8 = "Save the file as UTF-8."
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# The first bytes of formats that are mistaken for text.
_SIGNATURES = {
    ZIP_SIGNATURE: "a zip archive or an Office document",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office document",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich text document",
}
# ASCII's control characters, except white space and the escape, which text can hold.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_NON_ASCII_RUN = re.compile(r"[^\x00-\x7f]+")

# In ASCII text as UTF-16 or UTF-32, each of the shares below is 1. The limits leave room for other scripts.
_SAMPLE_BYTES = 4096
_MIN_UTF32_ZERO_SHARE = 0.5
_MIN_UTF16_ZERO_EXCESS = 0.3

_WESTERN_SIGNS = frozenset("\xa0\xad€£¥¢§©®™°±²³¹µ·×÷¼½¾ªº«»‘’“”„–—…•†‡‰¿¡´")
_SIGNS_THAT_ARE_LETTERS_IN_CP1250 = "£¥³¹¼¾"
_WESTERN_ONE_LETTER_WORDS = frozenset("àÀéÉèÈåÅ")
_MAX_ACCENTED_RUN = 3  # a longer run is likely to be a word in Greek or Cyrillic, where no letter is ASCII


def read_text(path: Path, *, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with `\\n` line ends and no byte-order mark."""
    return decode(read_bytes(path, limit=limit), str(path))


def read_bytes(path: Path, *, limit: int) -> bytes:
    """The content of a file, a pipe or a device. It is an error if the content is longer than `limit`."""
    try:
        with path.open("rb") as stream:
            if os.fstat(stream.fileno()).st_size <= limit:
                # A pipe or a device reports no size, so the read is bounded too.
                data = stream.read(limit + 1)
                if len(data) <= limit:
                    return data
    except (OSError, ValueError) as error:
        raise SpecError(_why_unreadable(path, error)) from None
    message = f"the file is larger than the limit of {limit:,} bytes"
    raise SpecError(Problem(message, Place(str(path)), "Check that it is the right file, or make it smaller."))


def _why_unreadable(path: Path, error: OSError | ValueError) -> Problem:
    place = Place(str(path))
    try:
        if path.is_dir():
            return Problem("this is a folder, not a file", place, "Name a file inside it.")
        neighbours = [entry.name for entry in path.parent.iterdir()]
    except (OSError, ValueError):
        neighbours = []
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        similar = suggestion(path.name, (name for name in neighbours if name != path.name))
        return Problem("no such file", place, similar or "Check the name and the folder.")
    if isinstance(error, PermissionError):
        hint = "Check its permissions, and close programs that lock it."
        return Problem("no permission to read the file", place, hint)
    return Problem(f"cannot read the file: {getattr(error, 'strerror', None) or error}", place, "Check the path.")


def decode(data: bytes, origin: str, *, encoding: str | None = None, remedy: str = _SAVE_AS_UTF8) -> str:
    """Bytes as text. The first of these rules that applies gives the encoding:

    1. A byte-order mark names it.
    2. The caller's `encoding` names it.
    3. A regular pattern of zero bytes shows UTF-16 or UTF-32.
    4. The bytes are valid UTF-8.
    5. As Windows-1252, the text reads like a Western European language.

    Anything else is an error about the file `origin`, with `remedy` as its hint.
    """
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise SpecError(Problem(f"this is {kind}, not plain text", Place(origin), remedy))
    known = _encoding_by_mark(data) or encoding or _encoding_by_zero_bytes(data)
    try:
        text = data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            line = data[: error.start].decode(known, "replace").count("\n") + 1
            raise SpecError(Problem(f"the text is not valid {known}", Place(origin, line), remedy)) from None
        return _decode_western(data, origin, remedy, first_invalid_line=data.count(b"\n", 0, error.start) + 1)
    except (LookupError, ValueError):
        hint = "Use a name such as utf-8, cp1250 or shift_jis."
        raise SpecError(Problem(f"unknown encoding '{known}'", Place(origin), hint)) from None
    return _plain_text(text, origin, remedy)


def _encoding_by_mark(data: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)


def _encoding_by_zero_bytes(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a byte-order mark, told by where the zero bytes of ASCII characters fall.

    The letter A is 41 00 00 00 in little-endian UTF-32, and 41 00 in little-endian UTF-16. Big-endian is the reverse.
    """
    sample = data[:_SAMPLE_BYTES]
    if b"\0" not in sample:
        return None
    # The share of zeros at each of the four positions in a group of four bytes.
    zeros = [sample[position::4].count(0) / (len(sample) / 4) for position in range(4)]
    if min(zeros[1], zeros[2]) > _MIN_UTF32_ZERO_SHARE:
        return "utf-32-le" if zeros[3] > zeros[0] else "utf-32-be"
    at_even = (zeros[0] + zeros[2]) / 2
    at_odd = (zeros[1] + zeros[3]) / 2
    if abs(at_even - at_odd) > _MIN_UTF16_ZERO_EXCESS:
        return "utf-16-le" if at_odd > at_even else "utf-16-be"
    return None


def _plain_text(text: str, origin: str, remedy: str) -> str:
    """The text with `\\n` line ends and no byte-order marks. It is an error if the text holds control characters."""
    # Joined files carry marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if found := _CONTROL_CHARACTER.search(text):
        message = f"this looks like a binary file, not text: it holds the control character {ord(found[0]):#04x}"
        line = text.count("\n", 0, found.start()) + 1
        raise SpecError(Problem(message, Place(origin, line), remedy))
    return text


def _decode_western(data: bytes, origin: str, remedy: str, first_invalid_line: int) -> str:
    """The text as Windows-1252, provided that it then reads like a Western European language.

    Nearly any bytes decode in any code page: the Greek page's β is the Western page's â. Statistical detectors
    need far more non-ASCII text than a model or a table holds, so a doubtful file is refused instead.
    `first_invalid_line` is the first line that is not valid UTF-8.
    """
    text = _plain_text(data.decode("cp1252", "replace"), origin, remedy)
    for run in _NON_ASCII_RUN.finditer(text):
        start, end = run.span()
        if _is_misread_utf8(run[0]):
            message = "the file mixes UTF-8 with another encoding, or is in an unknown code page"
            raise SpecError(Problem(message, Place(origin, first_invalid_line), remedy))
        if not _looks_western(run[0], before=text[start - 1 : start], after=text[end : end + 1]):
            message = "the file is not UTF-8 or Western European text, and does not say which code page it uses"
            raise SpecError(Problem(message, _place_of_span(text, start, end, origin), remedy))
    return text


def _place_of_span(text: str, start: int, end: int, origin: str) -> Place:
    line_start = text.rfind("\n", 0, start) + 1
    return Place(
        origin,
        line=text.count("\n", 0, start) + 1,
        column=start - line_start,
        width=end - start,
        text=text[line_start:].partition("\n")[0],
    )


def _is_misread_utf8(run: str) -> bool:
    """Whether characters that were read as Windows-1252 come from bytes that are valid UTF-8, as Ã© comes from é."""
    if run.startswith("ß"):
        # ß before a closing quotation mark happens to be valid UTF-8, for a script that is far less likely.
        return False
    try:
        run.encode("cp1252").decode("utf-8")
    except UnicodeError:
        return False
    return True


def _looks_western(run: str, before: str, after: str) -> bool:
    """Whether a run of non-ASCII characters is common signs, or a few accented letters in a Latin word.

    `before` and `after` are the characters on either side of the run.
    """
    letters = "".join(character for character in run if character not in _WESTERN_SIGNS)
    if not letters:
        return not (after.islower() and run[-1] in _SIGNS_THAT_ARE_LETTERS_IN_CP1250)
    capital_inside_word = before.islower() and run[0] in letters and run[0].isupper()
    if not letters.isalpha() or len(letters) > _MAX_ACCENTED_RUN or capital_inside_word:
        return False
    return before.isalpha() or after.isalpha() or letters in _WESTERN_ONE_LETTER_WORDS
