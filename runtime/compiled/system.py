"""What a compiled loop is specialised on: kernels and sizes, taken from a generated module.

A *builder* is a function of a system that returns compiled code. It copies the sizes and kernels that it needs into
local names, and defines a closure over them. numba treats those names as constants, so the kernels are inlined, and a
branch on a size that is 0 is removed. `system.built(builder)` calls a builder once, and keeps what it returns.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, is_dataclass, replace
from functools import cached_property
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

from epiforge.runtime.compiled.jit.identity import digest
from epiforge.runtime.compiled.kernel import Block, Kernel, Real, cache_folder, entry, inlined
from epiforge.runtime.compiled.layout import Layouts

_Built = TypeVar("_Built")
_lock = threading.RLock()


@inlined
def _absent(t: Real, state: Block, forcing: Block, const: Block, out: Block) -> None:
    """Stands for a kernel that the model has no need of."""


@dataclass(frozen=True)
class _Loop:
    function: Kernel
    activity: str


def loop(activity: str) -> Callable[[Kernel], Kernel]:
    """Decorates a loop that Python calls. Its builder returns it, and `System.built` names and compiles it."""
    return lambda function: cast(Kernel, _Loop(function, activity))


@dataclass(frozen=True, eq=False)
class System:
    """An ODE to integrate. Besides a model's own, it may be one with more states, such as the cost or sensitivities."""

    module: ModuleType
    name: str
    states: int
    parameters: int
    const: int
    """The size of the block `const`: the parameters, and then the terms that are made of them alone."""
    constants: Kernel
    """Computes those terms."""
    rhs: Kernel
    jacobian: Kernel
    jump: Kernel
    """Computes the state after an event."""
    levels: Kernel | None = None
    """Only a system that can slide has this kernel. It takes the place of the module's."""
    recipe: str = ""
    """Identifies the system's code: a digest of the module's text, then each builder that led to this system."""
    _built: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    @staticmethod
    def of(module: ModuleType) -> System:
        sizes = module.SIZES
        return System(
            module=module,
            name="model",
            states=len(module.STATES),
            parameters=sizes["parameters"],
            const=sizes["const"],
            constants=inner(module, "constants"),
            rhs=inner(module, "rhs"),
            jacobian=inner(module, "jacobian"),
            jump=inner(module, "jump"),
            recipe=digest(module.SOURCE),
        )

    def size(self, name: str) -> int:
        """An entry of the module's SIZES. It is 0 if it is missing, as it may be in the module of a stored result."""
        return int(self.module.SIZES.get(name, 0))

    @property
    def signals(self) -> int:
        return self.size("controls") + self.size("inputs")

    @property
    def can_slide(self) -> bool:
        return self.levels is not None

    @cached_property
    def layouts(self) -> Layouts:
        return Layouts.of(self.module)

    @property
    def folder(self) -> Path | None:
        """Where the machine code is kept."""
        return cache_folder(vars(self.module))

    def built(self, build: Callable[..., _Built], *options: object) -> _Built:
        """Returns build(self, *options), which is called only the first time."""
        key = build, options
        if key not in self._built:
            with _lock:
                if key not in self._built:
                    self._built[key] = self._build(build, options)
        return self._built[key]  # type: ignore[no-any-return]

    def _build(self, build: Callable[..., object], options: tuple[object, ...]) -> object:
        # A builder sees only its system and its options. So a recipe that names all three identifies its code.
        recipe = " ".join([self.recipe, *map(_described, (build, *options))])
        product = build(self, *options)
        if isinstance(product, _Loop):
            return entry(product.function, self.folder, recipe, product.activity)
        if isinstance(product, System):
            return replace(product, recipe=recipe)
        return product


def _described(option: object) -> str:
    """Describes an option by a text that is the same in every process, and that differs between options."""
    if isinstance(option, FunctionType) and option.__closure__ is None:
        return f"{option.__module__}.{option.__qualname__}"
    if isinstance(option, int | str) or is_dataclass(option):
        return repr(option)
    raise TypeError(f"{option!r} cannot be an option of compiled code")


def inner(module: ModuleType, name: str) -> Kernel:
    """The module's kernel in the form that compiled loops call, or one that does nothing if the module has none."""
    return getattr(module, name).inner if hasattr(module, name) else _absent
