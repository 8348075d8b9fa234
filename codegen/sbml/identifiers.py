"""Words that are valid both as SBML ids and as names in a spec."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from epiforge.codegen.spec import limits
from epiforge.codegen.spec.names import KEYWORDS, spelled
from epiforge.codegen.spec.syntax import TIME

_INVALID_RUN = re.compile(r"[^A-Za-z0-9_]+")
_MAX_SUFFIX_LENGTH = 8  # the room that a long word leaves for a suffix such as _2


class Identifiers:
    """Gives each word a valid identifier of its own, and makes up further ones on request.

    A word that is valid already keeps its spelling, even if another word would be turned into the same.
    """

    def __init__(self, words: Iterable[str]) -> None:
        words = list(words)
        self._taken = {word for word in words if _valid_form(word) == word}
        self._last_suffix: dict[str, int] = {}
        self.of = {word: word if _valid_form(word) == word else self.fresh(word) for word in words}
        """The identifier of each of the given words."""

    def __contains__(self, identifier: str) -> bool:
        return identifier in self._taken

    def fresh(self, preferred: str) -> str:
        """A new identifier: the valid form of `preferred`, with _2, _3 and so on after it if that is taken."""
        stem = _valid_form(preferred)
        short_stem = stem[: limits.MAX_NAME_LENGTH - _MAX_SUFFIX_LENGTH].rstrip("_")
        identifier = stem
        while identifier in self._taken:
            self._last_suffix[stem] = self._last_suffix.get(stem, 1) + 1
            identifier = f"{short_stem}_{self._last_suffix[stem]}"
        self._taken.add(identifier)
        return identifier


def _valid_form(word: str) -> str:
    """S[5-14] gives S_5_14, β gives beta, and a word of the grammar such as 'in' gives 'in_'."""
    decomposed = unicodedata.normalize("NFKD", word)
    without_accents = "".join(character for character in decomposed if not unicodedata.combining(character))
    identifier = _INVALID_RUN.sub("_", spelled(without_accents).removesuffix("]"))
    if not identifier.isidentifier():
        identifier = f"_{identifier}"
    identifier = identifier[: limits.MAX_NAME_LENGTH]
    return f"{identifier}_" if identifier in KEYWORDS or identifier == TIME else identifier
