"""Machine code on disk.

numba's own cache cannot hold our loops: it keys a closure on its cells, which differ in every process, and it raises
on a damaged file. This one keeps a file for each function and signature, and treats any damage as a miss.

A file holds a mark, a checksum and the pickled code. The checksum covers the file's name too, so code cannot pass for
another's by being copied or renamed.
"""

from __future__ import annotations

import contextlib
import hashlib
import pickle
import sys
import time
from pathlib import Path

import llvmlite
import numba
from numba.core import caching, compiler, config, serialize

from epiforge.runtime.compiled.jit.extension import Context, Signature
from epiforge.runtime.compiled.jit.identity import Identity, digest
from epiforge.runtime.support import progress
from epiforge.runtime.support.atomic_write import write_atomically

_MARK = b"epiforge machine code\n"
_HEADER_LENGTH = len(_MARK) + hashlib.sha256().digest_size
_MAX_AGE_SECONDS = 60 * 24 * 3600  # every edit to a model leaves files behind that nothing will read again
_VARIANT_DIGITS = 16  # of the digest that tells apart the few files of one function


class MachineCodeCache(caching.NullCache):  # type: ignore[misc]
    """The cache of one entry. numba calls `load_overload` before it compiles, and `save_overload` afterwards."""

    def __init__(self, identity: Identity) -> None:
        self._identity = identity

    def load_overload(self, signature: Signature, context: Context) -> compiler.CompileResult | None:
        path = self._path(signature, context)
        code = _read(path) if path else None
        if code is None:
            progress.report(f"compiling {self._identity.activity}")
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: Signature, compiled: compiler.CompileResult) -> None:
        path = self._path(signature, compiled.target_context)
        # Code with dynamic globals holds addresses that mean nothing in another process.
        if path is None or compiled.library.has_dynamic_globals:
            return
        code = serialize.dumps(compiled._reduce())
        with contextlib.suppress(OSError):
            write_atomically(path, _header(path, code) + code)
            _remove_old_files(path.parent)

    def _path(self, signature: Signature, context: Context) -> Path | None:
        """The file for this signature, processor, set of versions and settings. None if the code is not kept."""
        if self._identity.folder is None:
            return None
        processor = context.codegen().magic_tuple()
        versions = numba.__version__, llvmlite.__version__, sys.version
        settings = config.OPT, config.LOOP_VECTORIZE, config.SLP_VECTORIZE, config.BOUNDSCHECK
        variant = digest(repr((signature, processor, versions, settings)))
        return self._identity.folder / f"{self._identity.name}.{variant[:_VARIANT_DIGITS]}.code"


def _header(path: Path, code: bytes) -> bytes:
    return _MARK + hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    """The pickled code in a file, or None if the file is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    code = content[_HEADER_LENGTH:]
    return code if content[:_HEADER_LENGTH] == _header(path, code) else None


def _remove_old_files(folder: Path) -> None:
    for path in folder.glob("*.code"):
        is_old = path.stat().st_mtime < time.time() - _MAX_AGE_SECONDS
        # The mark keeps us from deleting someone else's file that has the same ending.
        if is_old and path.read_bytes().startswith(_MARK):
            path.unlink()
