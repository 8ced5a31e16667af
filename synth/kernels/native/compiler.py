"""Has numba translate a kernel and all that it calls, and LLVM make object files of that.

Left to itself, numba optimises each function and makes machine code of it, and then does both again
within each of its callers. It also compiles a function anew for every constant that it is given.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target

from empc.base.garbage import collecting_seldom
from empc.synth.kernels.native.entry import entry_module
from empc.synth.kernels.native.linker import Objects, symbol_for
from empc.synth.kernels.native.signature import ArrayType, TupleType, Type
from empc.synth.kernels.native.vectors import define_lanes

_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
# No two threads ever share an array that a kernel made, so its count needs no atomic operations.
_COUNTING = """
declare void @NRT_MemInfo_call_dtor(ptr)
define void @NRT_incref(ptr %memory) alwaysinline {
  %lent = icmp eq ptr %memory, null
  br i1 %lent, label %done, label %count
count:
  %old = load i64, ptr %memory
  %new = add i64 %old, 1
  store i64 %new, ptr %memory
  br label %done
done:
  ret void
}
define void @NRT_decref(ptr %memory) alwaysinline {
  %lent = icmp eq ptr %memory, null
  br i1 %lent, label %done, label %count
count:
  %old = load i64, ptr %memory
  %new = sub i64 %old, 1
  store i64 %new, ptr %memory
  %last = icmp eq i64 %new, 0
  br i1 %last, label %free, label %done
free:
  call void @NRT_MemInfo_call_dtor(ptr %memory)
  br label %done
done:
  ret void
}
"""


# A public kernel with more LLVM blocks than this is never worth inlining. It gets an object file of
# its own, which its callers share.
_LARGE = 60
# By numba's name for such a kernel, its symbol and the object files that it needs.
_shared: dict[str, tuple[str, Objects]] = {}


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    identity: str

    def get_call_template(self, args: Any, kws: Any) -> Any:
        plain = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), plain)

    def add_overload(self, compiled: Any) -> None:
        super().add_overload(compiled)
        library, name = compiled.library, compiled.fndesc.llvm_func_name
        if self.__name__.startswith("_") or not isinstance(library, _UnfinishedLibrary):
            return
        module = library._get_module_for_linking()
        if sum(1 for function in module.functions for _ in function.blocks) > _LARGE:
            symbol, own = symbol_for(f"{self.identity} {compiled.signature}"), module.clone()
            own.get_function(name).linkage = "external"
            own.get_function(name).name = symbol
            _shared[name] = symbol, _objects(own, symbol)
            library._shared_module = llvm.parse_assembly("")


class _UnfinishedLibrary(JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is only there to be linked into its callers."""

    @property
    def codegen(self) -> Any:
        # numba would store a Python object in the machine code, of which there is none.
        return SimpleNamespace(set_env=lambda *_: None)

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.add_refprune_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def numba_type(function: Callable[..., Any], identity: str) -> Any:
    """What numba takes a kernel for. `identity` changes with the sources of all that it calls."""
    return types.Dispatcher(_dispatcher(function, identity))


@cache
def _dispatcher(function: Callable[..., Any], identity: str) -> _Dispatcher:
    dispatcher = _Dispatcher(function, targetoptions=dict(_OPTIONS))
    dispatcher.identity = identity
    return dispatcher


def compile_entry(
    function: Callable[..., Any], identity: str, arguments: TupleType, symbol: str
) -> Objects:
    """Machine code for this processor, in which `symbol` is the entry to `function`."""
    context, dispatcher = cpu_target.target_context, _dispatcher(function, identity)
    signature = tuple(map(_as_numba, arguments.items))
    with global_compiler_lock, collecting_seldom():
        define_lanes()
        context.refresh()
        with _unfinished(context.codegen()):
            dispatcher.compile(signature)
        compiled = dispatcher.overloads[signature]
        module = llvm.parse_assembly(str(entry_module(context, compiled, symbol)))
        module.link_in(compiled.library._get_module_for_linking(), preserve=True)
        return _objects(module, symbol)


def _objects(module: llvm.ModuleRef, symbol: str) -> Objects:
    """The object file that defines `symbol` alone, after those that it calls."""
    module.link_in(llvm.parse_assembly(_COUNTING))
    objects: Objects = {}
    for value in (*module.functions, *module.global_variables):
        if value.name in _shared and value.is_declaration:
            value.name, needed = _shared[value.name]
            objects |= needed
        elif not value.is_declaration and value.name != symbol:
            value.linkage = "internal"
    module.verify()
    machine = cpu_target.target_context.codegen()._tm
    tuning = llvm.create_pipeline_tuning_options(3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    tuning.loop_unrolling = tuning.loop_interleaving = False  # most loops run a handful of times
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return objects | {symbol: machine.emit_object(module)}


@contextmanager
def _unfinished(codegen: Any) -> Iterator[None]:
    codegen._library_class = _UnfinishedLibrary
    try:
        yield
    finally:
        del codegen._library_class


def _as_numba(kind: Type) -> Any:
    if isinstance(kind, ArrayType):
        entry = _as_numba(kind.dtype)
        return types.Array(entry, kind.dimensions, kind.layout, readonly=not kind.is_writable)
    if isinstance(kind, TupleType):
        return types.BaseTuple.from_types([_as_numba(item) for item in kind.items], kind.named)
    return types.none if kind == "none" else numba.from_dtype(np.dtype(kind))
