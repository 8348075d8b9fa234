"""A numba target of our own: its typing context, its context for lowering, and its store of machine code.

Nothing here is shared with the target that `numba.njit` uses, so we change nothing about how other code compiles.
Ours loads only what plain arithmetic needs. numba's imports its support for strings, containers, random numbers and
linear algebra, and with that much of SciPy, which takes as long as compiling a loop.
"""

from __future__ import annotations

import importlib
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numba import types
from numba.core import cpu, dispatcher, fastmathpass, registry, typing
from numba.core.typing import templates
from numba.core.utils import threadsafe_cached_property

from epiforge.runtime.compiled.jit.cache import MachineCodeCache
from epiforge.runtime.compiled.jit.extension import NumbaType, Signature
from epiforge.runtime.compiled.jit.identity import Identity
from epiforge.runtime.compiled.jit.lowering import builtin_signature
from epiforge.runtime.compiled.jit.pipeline import Pipeline
from epiforge.runtime.support import gc_pause

# Importing each of these registers its operations.
_NEEDED_MODULES = (
    "numba.cpython.builtins",
    "numba.cpython.iterators",
    "numba.cpython.numbers",
    "numba.cpython.rangeobj",
    "numba.cpython.slicing",
    "numba.cpython.tupleobj",
    "numba.np.arrayobj",
)

# An option that is left out would be taken from the environment, or from whichever function happened to call first.
_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",  # a division by 0 gives infinity or NaN, and does not raise
    "fastmath": {"contract"},  # a product and a sum may be fused, but nothing is reordered
    "debug": False,
    "boundscheck": False,
    "forceinline": False,
    "no_cfunc_wrapper": True,
    "_nrt": False,  # nothing of ours allocates through numba
}


def _registry_of(module: str) -> Any:
    """Imports the parts of numba that we need, and returns the operations that the named module registers."""
    with gc_pause.importing():
        for needed in _NEEDED_MODULES:
            importlib.import_module(needed)
        return importlib.import_module(module).registry


def _without_overloaded_attributes(declarations: templates.Registry) -> templates.Registry:
    """A view of a registry, without the attributes that numba writes in Python. We use none of those.

    The view shares the lists of functions, so it also holds those that are registered later.
    """
    view = templates.Registry()
    view.functions = declarations.functions
    view.globals = declarations.globals
    # Installing one of these would load all of numba's own target.
    overloaded = templates._OverloadAttributeTemplate
    view.attributes = [template for template in declarations.attributes if not issubclass(template, overloaded)]
    return view


class _TypingContext(typing.Context):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self._signatures: dict[object, Signature | None] = {}
        self._views: dict[templates.Registry, templates.Registry] = {}

    def install_registry(self, declarations: templates.Registry) -> None:
        if declarations not in self._views:
            self._views[declarations] = _without_overloaded_attributes(declarations)
        super().install_registry(self._views[declarations])

    def load_additional_registries(self) -> None:
        self.install_registry(_registry_of("numba.core.typing.mathdecl"))

    def resolve_function_type(
        self, function: Any, arguments: Sequence[NumbaType], keywords: Mapping[str, NumbaType]
    ) -> Signature | None:
        """Remembers the type of each call, since inference asks again for every call on each of its rounds."""
        if function is operator.getitem and isinstance(arguments[0], types.UniTuple):
            # For an index that is a literal, numba would compile a function of its own.
            arguments = [types.unliteral(kind) for kind in arguments]
        call = function, tuple(arguments), tuple(dict(keywords).items())
        if self._signatures.get(call) is None:
            known = builtin_signature(function, arguments)
            self._signatures[call] = known or super().resolve_function_type(function, arguments, keywords)
        return self._signatures[call]


class _LoweringContext(cpu.CPUContext):  # type: ignore[misc]
    def load_additional_registries(self) -> None:
        self.install_registry(_registry_of("numba.cpython.mathimpl"))

    def get_function(self, function: Any, signature: Signature, _firstcall: bool = True) -> Any:
        """Finds the code of an operation, on numba's own target if ours lacks it.

        numba writes some operations in Python, and compiles those on its own target. That is slow, but right.
        """
        try:
            return super().get_function(function, signature, _firstcall)
        except NotImplementedError:
            if not isinstance(function, types.Callable):
                raise
            return registry.cpu_target.target_context.get_function(function, signature)

    def post_lowering(self, module: Any, library: Any) -> None:
        """As numba's, but without linking in its memory manager."""
        fastmathpass.rewrite_module(module, self.fastmath)


class _Target(registry.CPUTarget):  # type: ignore[misc]
    """The two contexts, each made when it is first needed."""

    @threadsafe_cached_property  # type: ignore[untyped-decorator]
    def typing_context(self) -> _TypingContext:
        return _TypingContext()

    @threadsafe_cached_property  # type: ignore[untyped-decorator]
    def target_context(self) -> _LoweringContext:
        return _LoweringContext(self.typing_context)


class _Inner(dispatcher.Dispatcher):
    """A function that is compiled on our target, once for each set of types with which it is called."""

    targetdescr = _Target("cpu")


class _Entry(_Inner):
    """Such a function that Python can call too."""

    _cache: MachineCodeCache

    def get_call_template(self, arguments: Sequence[NumbaType], keywords: Any) -> Any:
        """numba asks for this when a user's own code calls a kernel. Its target must then learn of the kernel."""
        template = super().get_call_template(arguments, keywords)
        for result in self.overloads.values():
            registry.cpu_target.target_context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return template


def inner(function: Callable[..., Any], *, inline: bool) -> Any:
    options = _OPTIONS | {"forceinline": inline, "no_cpython_wrapper": True}
    return _Inner(function, targetoptions=options, pipeline_class=Pipeline)


def entry(function: Callable[..., Any], identity: Identity) -> Any:
    # numba names the exported symbols after these two. Stored code imports the module when it is loaded.
    function.__qualname__ = identity.name
    function.__module__ = __name__
    compiled = _Entry(function, targetoptions=_OPTIONS | {"nogil": True}, pipeline_class=Pipeline)
    compiled._cache = MachineCodeCache(identity)
    return compiled
