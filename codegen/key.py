"""The key of a generated module: it changes exactly when the module, or the machine code made from it, would."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path

from epiforge.codegen.spec.records import Spec

# Whole folders, so that a new file cannot be forgotten. A test checks that generating imports nothing else that counts.
GENERATOR = ("*.py", "*.jinja", "derive/*.py", "lower/*.py", "spec/**/*.py")
_KEY_LENGTH = 24  # Hexadecimal digits, so 96 bits.


def digest(files: Iterable[Path]) -> str:
    """A checksum of the files' contents. Line ends do not count, since a checkout may change them."""
    contents = (path.read_bytes().replace(b"\r\n", b"\n") for path in files)
    return hashlib.sha256(b"\0".join(contents)).hexdigest()


@functools.cache
def _generator_digest() -> str:
    return digest(path for pattern in GENERATOR for path in sorted(Path(__file__).parent.glob(pattern)))


def module_key(spec: Spec, inlined_runtime: str) -> str:
    """The key of the spec's module. `inlined_runtime` is a digest of the runtime code that is compiled into it."""
    # The repr of a Spec holds its structure and none of its values.
    everything = f"{spec!r} {_generator_digest()} {inlined_runtime}"
    return hashlib.sha256(everything.encode(errors="backslashreplace")).hexdigest()[:_KEY_LENGTH]
