"""Machine code on disk.

numba's own cache cannot hold our loops: it keys a closure on its cells, which differ in every process, and it raises
on a damaged file. This one keeps a checksummed file for each function, and treats any trouble as a miss.
"""

from __future__ import annotations

import contextlib
import hashlib
import pickle
import sys
import time
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from epiforge.runtime import progress
from epiforge.runtime.atomic import write_atomically

_KEPT_SECONDS = 60 * 24 * 3600


class Store(caching.NullCache):  # type: ignore[misc]
    def __init__(self, folder: Path | None, name: str, activity: str) -> None:
        self.folder, self.name, self.activity = folder, name, activity

    def _path(self, folder: Path, signature: object, context: Any) -> Path:
        target = signature, context.codegen().magic_tuple(), numba.__version__, sys.version
        return folder / f"{self.name}.{hashlib.sha256(repr(target).encode()).hexdigest()[:16]}.code"

    def load_overload(self, signature: object, context: Any) -> Any:
        if self.folder is not None:
            with contextlib.suppress(OSError):
                content = self._path(self.folder, signature, context).read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    rtsys.initialize(context)
                    return compiler.CompileResult._rebuild(context, *pickle.loads(content[32:]))
        progress.report(f"compiling {self.activity}")
        return None

    def save_overload(self, signature: object, compiled: Any) -> None:
        if self.folder is None or compiled.library.has_dynamic_globals:
            return
        content = serialize.dumps(compiled._reduce())
        with contextlib.suppress(OSError):
            path = self._path(self.folder, signature, compiled.target_context)
            write_atomically(path, hashlib.sha256(content).digest() + content)
            for other in self.folder.glob("*.code"):
                if other.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    other.unlink()
