"""What a compiled loop is specialised on: kernels and sizes, taken from a generated module."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from epiforge.runtime.compiled.kernel import Block, Kernel, Real, cache_folder, entry, inlined, source_digest

_Built = TypeVar("_Built")
_Function = TypeVar("_Function", bound=Callable[..., Any])
_lock = threading.RLock()


@inlined
def _absent(t: Real, state: Block, drive: Block, const: Block, out: Block) -> None:
    """Stands for a kernel that the model has no need of."""


@dataclass(frozen=True, eq=False)
class System:
    """An ODE to integrate. Besides a model's own, it may be one with more states, such as the cost or sensitivities.

    drive holds the controls, the inputs, the switches' levels, the triggers' levels and the number of an event.
    """

    module: ModuleType
    name: str
    states: int
    parameters: int
    const: int
    constants: Kernel
    rhs: Kernel
    jacobian: Kernel
    jump: Kernel
    levels: Kernel | None = None
    """In place of the module's."""
    _built: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    @staticmethod
    def of(module: ModuleType) -> System:
        sizes = module.SIZES
        kernels = (inner(module, name) for name in ("constants", "rhs", "jacobian", "jump"))
        return System(module, "model", len(module.STATES), sizes["parameters"], sizes["const"], *kernels)

    def size(self, name: str) -> int:
        """The module of a stored result may predate a size."""
        return int(self.module.SIZES.get(name, 0))

    @property
    def signals(self) -> int:
        return self.size("controls") + self.size("inputs")

    @property
    def folder(self) -> Path | None:
        return cache_folder(vars(self.module))

    def built(self, build: Callable[..., _Built], *options: object) -> _Built:
        """build(self, *options), made once."""
        key = build, options
        if key not in self._built:
            with _lock:
                if key not in self._built:
                    self._built[key] = build(self, *options)
        return self._built[key]  # type: ignore[no-any-return]

    def entry(self, name: str, activity: str) -> Callable[[_Function], _Function]:
        """Decorates a loop that Python calls. The name must tell it from every other loop on this system."""
        full = f"{name}_{self.name}_{self.module.KEY}_{source_digest()[:8]}"
        return lambda function: entry(function, self.folder, full, activity)


def inner(module: ModuleType, name: str) -> Kernel:
    """A kernel in the form that compiled loops call."""
    return getattr(module, name).inner if hasattr(module, name) else _absent
