"""A shorter way through numba's compiler, for the plain arithmetic that our loops are.

By default numba optimises every function three times and turns it into machine code, even one that only compiled code
calls, and then does it all again inside each caller. Here such a function stays LLVM code until its entry is compiled.

Each entry is then closed: it holds a private copy of all that it calls, and exports only symbols that bear its own
name. That matters for code from disk. numba names a function by its Python name and a count, which starts again in
every process, and links by those names. So two models' versions of one closure can get the same name, and if that
name were exported, whichever was loaded first would serve both.
"""

from __future__ import annotations

from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import TypeVar

from llvmlite import binding as llvm
from numba.core import codegen, compiler, ir_utils, ssa, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager, register_pass

from epiforge.runtime.compiled.jit.lowering import Lower
from epiforge.runtime.support import gc_pause

_Result = TypeVar("_Result")


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "epiforge_lowering"
    lowering_class = Lower


# numba's own versions of the next two passes end by working out which variables are live. Only generators and
# reference counts need that, and it takes a tenth of the time to compile.
@register_pass(mutates_CFG=True, analysis_only=False)
class _SingleAssignment(untyped_passes.ReconstructSSA):  # type: ignore[misc]
    """Gives each assignment a variable of its own, so that a name may hold values of several types."""

    _name = "epiforge_single_assignment"

    def run_pass(self, state: compiler.StateDict) -> bool:
        state.func_ir = ssa.reconstruct_ssa(state.func_ir)
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _WithoutPhis(typed_passes.PreLowerStripPhis):  # type: ignore[misc]
    """Replaces the nodes that join those variables by plain assignments, which is what lowering takes."""

    _name = "epiforge_without_phis"

    def run_pass(self, state: compiler.StateDict) -> bool:
        state.func_ir = self._strip_phi_nodes(state.func_ir)
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return True


# Our compiled code makes no closures, and has no `with` blocks, array expressions, reference counts, or indexing of
# tuples of mixed types. So numba's passes for those are left out.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.DeadBranchPrune,
    _SingleAssignment,
    typed_passes.NopythonTypeInference,
    _WithoutPhis,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class _Entry(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of a function that Python calls. It is optimised once, with all that it calls."""

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        """Only moves variables into registers and tidies branches, in place of a full optimisation."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        """Closes the entry, and then optimises it in full."""
        for symbol in self.foreign_exports():
            symbol.linkage = "internal"
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)

    def foreign_exports(self) -> list[llvm.ValueRef]:
        """The symbols that other code could link to, or replace, though they do not bear this entry's name."""
        symbols = [*self._final_module.functions, *self._final_module.global_variables]
        hidden = (llvm.Linkage.internal, llvm.Linkage.private)
        exported = [symbol for symbol in symbols if not symbol.is_declaration and symbol.linkage not in hidden]
        return [symbol for symbol in exported if self.name not in symbol.name]


class _Inner(_Entry):
    """The code of a function that only compiled code calls. It is never optimised or made machine code alone."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        """There is no machine code, so the address is null."""
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> SimpleNamespace:
        """A stand-in that does nothing when numba stores the function's Python environment in its machine code."""
        return SimpleNamespace(set_env=lambda name, environment: None)


def _on_roomy_stack(work: Callable[[FunctionType], _Result], function: FunctionType) -> _Result:
    """Calls `work`, below a frame that is large enough to give Python's stack of frames room for the whole compiler.

    Python takes that stack from the system in chunks of 16 kB, and gives a chunk back as soon as it is empty. numba
    recurses deeply, so a busy loop that lies at the end of a chunk would make two system calls on every turn.
    """
    return work(function)


# Python rounds a chunk up to a power of 2, so a frame of just over 2^16 words leaves almost as many free.
_on_roomy_stack.__code__ = _on_roomy_stack.__code__.replace(co_stacksize=2**16)


class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("epiforge")
        for step in _PASSES:
            manager.add_pass(step)
        manager.finalize()
        return [manager]

    def compile_extra(self, function: FunctionType) -> compiler.CompileResult:
        """Compiles the function into one of our two kinds of library, in place of numba's kind."""
        is_entry = not self.state.flags.no_cpython_wrapper
        library_class = _Entry if is_entry else _Inner
        library = library_class(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        with gc_pause.paused():
            compile_function = super().compile_extra
            result = _on_roomy_stack(compile_function, function) if is_entry else compile_function(function)
        # A release of numba that no longer called our overrides would otherwise go unnoticed.
        if is_entry and library.foreign_exports():
            raise RuntimeError(f"the machine code of {function.__name__} is not closed")
        return result
