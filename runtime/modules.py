"""Generated modules on disk and in memory. A file is used only if it is whole and has the wanted key."""

from __future__ import annotations

import copyreg
import hashlib
import sys
import threading
from pathlib import Path
from types import ModuleType

import platformdirs

from epiforge.runtime.compiled.jit.identity import digest
from epiforge.runtime.compiled.system import System

_SEAL = "\n# checksum: "
_systems: dict[str, System] = {}
"""By the text of their modules."""
_lock = threading.Lock()


def sealed(source: str) -> str:
    return f"{source}{_SEAL}{hashlib.sha256(source.encode()).hexdigest()[:24]}\n"


def read_if_current(path: Path, key: str) -> str | None:
    try:
        text = path.read_text(encoding="utf-8")
    except (OSError, ValueError):
        return None
    return text if f"\nKEY = '{key}'\n" in text and sealed(text.rpartition(_SEAL)[0]) == text else None


def activate(text: str, path: Path | None) -> System:
    """Runs the text, not the file, which another process may have replaced by now. Machine code is kept beside it."""
    with _lock:
        if text not in _systems:
            module = ModuleType(f"epiforge_generated_{digest(text)}")
            vars(module).update(__file__=path and str(path), SOURCE=text)
            sys.modules[module.__name__] = module
            exec(compile(text, str(path or module.__name__), "exec"), vars(module))
            _rename_old_parts(module)
            _systems[text] = System.of(module)
        return _systems[text]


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
    return platformdirs.user_cache_path("epiforge") / "generated" / name


def _received(text: str, key: str, runtime: str = "") -> System:
    """The text may come from an earlier release, in a stored result. That release also gave a digest of its runtime."""
    return activate(text, cache_path(f"model_{key}.py"))


# A system travels as the text of its module, so a worker needs no shared folder and no SymPy.
copyreg.pickle(System, lambda system: (_received, (system.module.SOURCE, system.module.KEY)))
