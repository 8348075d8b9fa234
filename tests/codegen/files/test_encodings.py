import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epiforge.codegen.files.encodings import decode, read_text
from epiforge.errors import SpecError


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_unicode_in_any_form(tmp_path: Path, mark: str, encoding: str, end: str) -> None:
    path = tmp_path / "model.yaml"
    path.write_bytes(f"{mark}β: 0.5{end}name: 疟疾{end}".encode(encoding))
    assert read_text(path, limit=1000) == "β: 0.5\nname: 疟疾\n"


@pytest.mark.parametrize("text", ["Thiès à São Tomé", "µ: 2 × 3 · 4 – 5 °C", "população, Größe, „Fuß“", "1\xa0000 €"])
def test_western_code_page(text: str) -> None:
    assert decode(text.encode("cp1252"), "f") == text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("β_h: 1", "cp1253"), ("случаи", "cp1251"), ("Łódź", "cp1250"), ("année", "mac_roman"), ("感染者", "shift_jis")],
)
def test_other_code_pages_are_refused_unless_named(text: str, encoding: str) -> None:
    data = f"a\n{text}".encode(encoding)
    with pytest.raises(SpecError, match=r"f:2: .*code page"):
        decode(data, "f")
    assert decode(data, "f", encoding=encoding) == f"a\n{text}"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("café\n".encode() + "café".encode("cp1252"), "mixes UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (b"PK\x03\x04", "zip archive"),
        ("abc".encode("utf-16")[:-1], "not valid utf-16"),
        (b"x" * 101, "limit of 100 bytes"),
    ],
)
def test_bad_content(tmp_path: Path, data: bytes, cause: str) -> None:
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(SpecError, match=cause):
        read_text(tmp_path / "f", limit=100)


def test_bad_paths(tmp_path: Path) -> None:
    (tmp_path / "seir.yaml").touch()
    with pytest.raises(SpecError, match=r"sier.yaml: no such file\nDid you mean 'seir.yaml'"):
        read_text(tmp_path / "sier.yaml", limit=10)
    with pytest.raises(SpecError, match="folder"):
        read_text(tmp_path, limit=10)
    with pytest.raises(SpecError, match="cannot read"):
        read_text(tmp_path / "a\0b", limit=10)


def test_no_permission(tmp_path: Path) -> None:
    path = tmp_path / "f"
    path.touch(0)
    if os.access(path, os.R_OK):
        pytest.skip("this user can read any file")
    with pytest.raises(SpecError, match="no permission"):
        read_text(path, limit=10)


@pytest.mark.skipif(sys.platform == "win32", reason="needs named pipes")
def test_the_limit_holds_for_pipes(tmp_path: Path) -> None:
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    writer = threading.Thread(target=pipe.write_text, args=("x" * 50,))
    writer.start()
    with pytest.raises(SpecError, match="limit"):
        read_text(pipe, limit=10)
    writer.join()


def test_readers_import_only_what_the_source_needs(tmp_path: Path) -> None:
    (tmp_path / "t.csv").write_text("a,b\n1,2\n")
    script = (
        "import sys; from epiforge.codegen.files.tables import read_table; read_table(sys.argv[1]).numbers('a');"
        "assert not {'pandas', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, str(tmp_path / "t.csv")], check=True)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.binary(max_size=40))
def test_any_bytes_give_clean_text_or_a_message(data: bytes) -> None:
    try:
        text = decode(data, "f")
    except SpecError:
        return
    assert not set(text) & set("\r\0\ufeff")
