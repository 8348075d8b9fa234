"""Generated modules on disk and in memory. A file is used only if it is whole and has the wanted key."""

from __future__ import annotations

import copyreg
import hashlib
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import platformdirs

from epiforge.runtime.compiled.jit.identity import digest
from epiforge.runtime.compiled.system import System

_CHECKSUM_PREFIX = "\n# checksum: "
_CHECKSUM_DIGITS = 24
_systems: dict[str, System] = {}
"""The system of each module that this process has run, by the module's text."""
_lock = threading.Lock()


def with_checksum(source: str) -> str:
    """The source, with a last line that holds its checksum."""
    checksum = hashlib.sha256(source.encode()).hexdigest()[:_CHECKSUM_DIGITS]
    return f"{source}{_CHECKSUM_PREFIX}{checksum}\n"


def read_if_current(path: Path, key: str) -> str | None:
    """The text of a generated module, or None if the file is missing, is damaged or has another key."""
    try:
        text = path.read_text(encoding="utf-8")
    except (OSError, ValueError):
        return None
    if f"\nKEY = '{key}'\n" not in text:
        return None
    source, _, _ = text.rpartition(_CHECKSUM_PREFIX)
    return text if with_checksum(source) == text else None


def activate(text: str, path: Path | None) -> System:
    """The system of a generated module. Its machine code is kept beside the path, if there is one.

    The module is made from the text, and not from the file, which another process may have replaced by now.
    """
    with _lock:
        if text not in _systems:
            _systems[text] = System.of(_run_module(text, path))
        return _systems[text]


def _run_module(text: str, path: Path | None) -> ModuleType:
    module = ModuleType(f"epiforge_generated_{digest(text)}")
    file = str(path) if path else None
    vars(module).update(__file__=file, SOURCE=text)
    sys.modules[module.__name__] = module
    exec(compile(text, file or module.__name__, "exec"), vars(module))
    _rename_old_parts(module)
    return module


def _rename_old_parts(module: ModuleType) -> None:
    """A result that release 0.1.0 stored carries a module in which two things have other names."""
    sizes = module.SIZES
    if "forcing" in sizes:
        return
    sizes["forcing"] = sizes["drive"]
    sizes["stop_times"] = sizes["landmarks"]
    if hasattr(module, "landmarks"):
        vars(module)["stop_times"] = module.landmarks


def cache_path(name: str) -> Path:
    """Where a generated module with this file name goes in the user's cache folder."""
    return platformdirs.user_cache_path("epiforge") / "generated" / name


def _received(text: str, key: str, runtime: str = "") -> System:
    """Rebuilds a pickled system. Stored results call this function by its name.

    Those of an earlier release also pass a digest of their runtime, which is ignored.
    """
    return activate(text, cache_path(f"model_{key}.py"))


def _reduce_system(system: System) -> tuple[Callable[..., System], tuple[str, str]]:
    """A system is pickled as the text of its module, so a worker needs no shared folder and no SymPy."""
    return _received, (system.module.SOURCE, system.module.KEY)


copyreg.pickle(System, _reduce_system)
