"""Keeps the kernels' object files, and links them into the running process."""

import ctypes
import hashlib
import marshal
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any, NoReturn

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from platformdirs import user_cache_path

Entry = Callable[[tuple[Any, ...], tuple[object, ...], Callable[[bytes], NoReturn]], Any]
Objects = dict[str, bytes]  # object files, each by the symbol that it defines

_ENTRY = ctypes.PYFUNCTYPE(*[ctypes.py_object] * 4)
_NUMPY_API = {"PyArray_Type": 2, "PyArray_New": 93, "PyArray_SetBaseObject": 282}
_HASH_BYTES = 32
_PATIENCE_SECONDS = 60
_linked: set[str] = set()


def symbol_for(description: str) -> str:
    """A name for machine code and for its file. It changes with all that the code rests on."""
    return "empc_" + hashlib.sha256((description + _toolchain()).encode()).hexdigest()[:32]


def stored(symbol: str) -> Objects | None:
    """All that the entry needs, unless its file is missing or damaged."""
    with suppress(OSError):
        content = _path(symbol).read_bytes()
        if hashlib.sha256(code := content[_HASH_BYTES:]).digest() == content[:_HASH_BYTES]:
            return dict(marshal.loads(code))
    return None


def store(symbol: str, objects: Objects) -> None:
    """A cache that cannot be written costs only time."""
    path, code = _path(symbol), marshal.dumps(objects)
    draft = path.with_suffix(f".{os.getpid()}")
    with suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def claim(symbol: str, *, wait: bool) -> Iterator[bool]:
    """Keeps other processes from compiling the same. Gives False where it could not."""
    from filelock import FileLock

    with ExitStack() as held:
        is_ours = False
        with suppress(OSError, NotImplementedError):  # a time-out is the first
            lock = FileLock(_path(symbol).with_suffix(".lock"), _PATIENCE_SECONDS * wait)
            is_ours = bool(held.enter_context(lock))
        yield is_ours


def link(symbol: str, objects: Objects) -> Entry:
    engine = _engine()
    for name, code in objects.items():
        if name not in _linked:
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            _linked.add(name)
    engine.finalize_object()
    return _ENTRY(engine.get_function_address(symbol))


def fail(pickled: bytes) -> NoReturn:
    """Raise the error of a kernel, such as that it found no memory."""
    kind, arguments, _ = pickle.loads(pickled)
    raise kind(*(argument for argument in arguments or () if isinstance(argument, str)))


def _path(symbol: str) -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return (Path(chosen) if chosen else user_cache_path("empc") / "kernels") / symbol


@cache
def _numba_folder() -> Path:
    spec = find_spec("numba")
    if not (spec and spec.origin):
        raise ModuleNotFoundError("No module named 'numba'", name="numba")
    return Path(spec.origin).parent


@cache
def _toolchain() -> str:
    sources = [_numba_folder() / "_version.py", *sorted(Path(__file__).parent.glob("*.py"))]
    settings = sorted(
        setting
        for setting in os.environ.items()
        if setting[0].startswith("NUMBA_") and not setting[0].endswith(("_THREADS", "_CACHE_DIR"))
    )
    processor = [llvm.get_process_triple(), llvm.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM cannot tell on some systems
        processor.append(llvm.get_host_cpu_features().flatten())
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    return repr([digest, settings, processor, sys.version, np.__version__, llvmlite.__version__])


@cache
def _engine() -> llvm.ExecutionEngine:
    if sys.platform != "linux":  # untried there, so let numba name whatever else its code calls
        import_module("numba.core.registry").cpu_target.target_context.refresh()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    for name, address in _symbols().items():
        llvm.add_symbol(name, address)
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


def _symbols() -> dict[str, int]:
    """What compiled code calls, besides Python and the C library."""
    memory = _extension("core.runtime._nrt_python")
    memory.memsys_use_cpython_allocator()
    symbols = {n if n[0] == "_" else f"NRT_{n}": at for n, at in memory.c_helpers.items()}
    for name, address in _extension("_helperlib").c_helpers.items():
        symbols[f"numba_{name}"] = address
    contents = ctypes.PYFUNCTYPE(ctypes.POINTER(ctypes.c_size_t), ctypes.py_object, ctypes.c_char_p)
    capsule = sys.modules["numpy._core._multiarray_umath"]._ARRAY_API
    table = contents(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, None)
    return symbols | {f"empc_{name}": table[index] for name, index in _NUMPY_API.items()}


def _extension(name: str) -> Any:
    """One of numba's C libraries, without the import of numba that its name would bring."""
    if module := sys.modules.get(f"numba.{name}"):
        return module
    folder = _numba_folder().joinpath(*name.split(".")[:-1])
    if not (spec := PathFinder.find_spec(f"numba.{name}", [str(folder)])):
        raise ModuleNotFoundError(f"No module named 'numba.{name}'", name=name)
    module = module_from_spec(spec)
    sys.modules.pop(spec.name, None)  # so that a later import binds it to its package
    return module
