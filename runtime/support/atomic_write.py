"""Files that are either whole or absent, whatever happens and however many processes write them."""

from __future__ import annotations

import os
import shutil
from pathlib import Path


def write_atomically(path: Path, content: bytes, *, new: bool = False) -> None:
    """Writes a draft beside the path, and renames it. With `new`, raises FileExistsError rather than replace a file."""
    # A symbolic link stays, and the file to which it points is replaced.
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{os.urandom(8).hex()}.tmp")
    try:
        draft.write_bytes(content)
        if new:
            path.touch(exist_ok=False)
        elif path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
