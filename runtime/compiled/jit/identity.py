"""What tells one piece of machine code from every other, in memory and on disk."""

from __future__ import annotations

import functools
import hashlib
from dataclasses import dataclass
from pathlib import Path

_DIGITS = 32  # 128 bits, so that no two recipes ever share a name


@dataclass(frozen=True)
class Identity:
    label: str
    """A word for people who list the cache."""
    recipe: str
    """Says all that the code depends on, apart from the source in `runtime/compiled`."""
    folder: Path | None
    """Where the code is kept between processes, if anywhere."""
    activity: str
    """What the user is told that we are compiling."""

    @property
    def name(self) -> str:
        """The name of the code's exported symbols and of its file. It changes whenever the code could."""
        dependencies = f"{self.recipe} {source_digest()}"
        return f"{self.label}_{digest(dependencies)}"


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:_DIGITS]


@functools.cache
def source_digest() -> str:
    """The digest of all the code in `runtime/compiled`, any of which may be compiled into a model's loops."""
    root = Path(__file__).parent.parent
    paths = sorted(root.rglob("*.py"), key=Path.as_posix)
    # Reading as text makes the line ends alike, which a checkout may have changed.
    return digest("\0".join(path.read_text(encoding="utf-8") for path in paths))
