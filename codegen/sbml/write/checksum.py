"""A checksum on the last line of an export, by which a file that nobody has edited since may be replaced."""

from __future__ import annotations

import zlib
from pathlib import Path


def _checksum_line(content: bytes) -> str:
    return f"<!-- written by epiforge, checksum {zlib.crc32(content):08x} -->\n"


def with_checksum(text: str) -> str:
    """The text with its checksum as a last line."""
    return text + _checksum_line(text.encode())


def has_valid_checksum(path: Path) -> bool:
    """Whether the file ends with the checksum of the rest of it. A change to Windows' line ends is not an edit."""
    if not path.is_file():
        return False
    line_length = len(_checksum_line(b""))
    content = path.read_bytes().replace(b"\r\n", b"\n")
    return content[-line_length:] == _checksum_line(content[:-line_length]).encode()
