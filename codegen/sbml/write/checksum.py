"""A checksum on the last line of an export, by which a file that nobody has edited since may be replaced."""

from __future__ import annotations

import zlib
from pathlib import Path


def _seal(content: bytes) -> str:
    return f"<!-- written by epiforge, checksum {zlib.crc32(content):08x} -->\n"


def sealed(text: str) -> str:
    return text + _seal(text.encode())


def is_sealed(path: Path) -> bool:
    if not path.is_file():
        return False
    size = len(_seal(b""))
    content = path.read_bytes().replace(b"\r\n", b"\n")
    return content[-size:] == _seal(content[:-size]).encode()
