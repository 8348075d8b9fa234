"""Names as people type or paste them."""

from __future__ import annotations

import re
import unicodedata

KEYWORDS = frozenset({"if", "else", "and", "or", "not", "for", "in"})
_GREEK = re.compile(r"GREEK (?P<case>SMALL|CAPITAL) LETTER (?:FINAL )?(?P<word>\w+)$")


def is_hidden(name: str) -> bool:
    """Whether epiforge made this name for its own use, as in 'at#1'. A user's name cannot hold a '#'."""
    return "#" in name


def normal(name: str) -> str:
    """The name with one spelling for characters that look alike, such as the micro sign and mu (Unicode's NFKC)."""
    return name.strip() if name.isascii() else unicodedata.normalize("NFKC", name).strip()


def spelled(name: str) -> str:
    """The name with its Greek letters written out: Λ_h gives Lambda_h."""
    return name if name.isascii() else "".join(map(_spelled_letter, name))


def _spelled_letter(letter: str) -> str:
    greek = _GREEK.match(unicodedata.name(letter, ""))
    if not greek:
        return letter
    word = greek["word"].lower().replace("lamda", "lambda")  # Unicode spells it without the b
    return word if greek["case"] == "SMALL" else word.capitalize()


def split_index(text: str) -> tuple[str, ...]:
    """The entries of the text that stands between square brackets, without any quotes round them."""
    return tuple(entry.strip().strip("'\"") for entry in text.split(","))
