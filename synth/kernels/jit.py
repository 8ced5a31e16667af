"""Compiles kernels with numba, and keeps them between runs."""

import hashlib
import inspect
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, update_wrapper
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from empc.base.progress import Notice, Progress
from empc.synth.kernels.native.signature import TupleType, guards, type_of

P = ParamSpec("P")
R = TypeVar("R")

# About what it takes to link the first kernel from the cache, and to compile it.
_LINKING_SECONDS, _COMPILING_SECONDS = 0.03, 1.0
_INTERPRETED_SAMPLES = 16  # between two looks at the clock
_LINKING = threading.RLock()
_listeners: list[Callable[[], None]] = []
linked: list[tuple[Callable[..., Any], TupleType]] = []  # in the order of their first calls


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` at its first call. It releases the GIL and never raises on x / 0.

    From Python it takes and returns arrays, numbers, None and tuples of them.
    """
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return function
    return cast(Callable[P, R], Kernel(function))


def optional_kernel(batched: int) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """A kernel that Python interprets, until that has cost as much as getting its machine code.

    Its last `batched` arguments and its result have a row for each sample.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        return cast(Callable[P, R], _OptionalKernel(function, batched))

    return decorate


def part_of_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A function for optional kernels to call. It is compiled only as a part of them."""
    return cast(Callable[P, R], _Part(function))


class Kernel:
    """A function with machine code for each combination of types that it was called with."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        # A change to any source that is involved must give new code.
        self._identity = f"{_source_digest(function.__module__)} {function.__qualname__}"
        self._entries: dict[TupleType, Callable[..., Any]] = {}
        self._calls: list[tuple[Callable[..., Any], tuple[object, ...], object]] = []

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != self._function.__code__.co_argcount:
            bound = inspect.signature(self._function).bind(*arguments, **named)
            bound.apply_defaults()
            arguments = bound.args
        for entry, expected, fail in self._calls:
            if (result := entry(arguments, expected, fail)) is not NotImplemented:
                return result
        entry, expected, fail = self._call_for(arguments)
        return entry(arguments, expected, fail)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    @property
    def _numba_type_(self) -> Any:
        from empc.synth.kernels.native.compiler import numba_type

        return numba_type(self._function, self._identity)

    def prepare(self, signature: TupleType) -> None:
        """Put its code into the cache, unless it is there or another process is seeing to that."""
        from empc.synth.kernels.native import linker

        with linker.claim(symbol := self._symbol(signature), wait=False) as is_ours:
            if is_ours and linker.stored(symbol) is None:
                self._compile(signature)

    def _symbol(self, signature: TupleType) -> str:
        from empc.synth.kernels.native.linker import symbol_for

        return symbol_for(f"{self._identity} {signature}")

    def _compile(self, signature: TupleType) -> dict[str, bytes]:
        from empc.synth.kernels.native.compiler import compile_entry
        from empc.synth.kernels.native.linker import store

        symbol = self._symbol(signature)
        store(symbol, code := compile_entry(self._function, self._identity, signature, symbol))
        return code

    def _call_for(
        self, arguments: tuple[Any, ...]
    ) -> tuple[Callable[..., Any], tuple[object, ...], object]:
        from empc.synth.kernels.native import linker  # LLVM is slow to load

        signature = TupleType(tuple(map(type_of, arguments)))
        with _LINKING:
            if signature not in self._entries:
                if (code := linker.stored(symbol := self._symbol(signature))) is None:
                    for listener in _listeners:
                        listener()
                    with linker.claim(symbol, wait=True):
                        code = linker.stored(symbol) or self._compile(signature)
                self._entries[signature] = linker.link(symbol, code)
                linked.append((self._function, signature))
            self._calls.append((self._entries[signature], tuple(guards(arguments)), linker.fail))
            return self._calls[-1]


class _Part(Kernel):
    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._function(*arguments, **named)


class _OptionalKernel(Kernel):
    def __init__(self, function: Callable[..., Any], batched: int) -> None:
        super().__init__(function)
        self._batched, self._seconds = batched, 0.0

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if self._calls or named:
            return super().__call__(*arguments, **named)
        tables, batches = arguments[: -self._batched], arguments[-self._batched :]
        parts = []
        for rows in range(0, max(len(batches[0]), 1), _INTERPRETED_SAMPLES):
            if self._is_worth_its_code(arguments):
                return super().__call__(*arguments)
            start, some = time.thread_time(), slice(rows, rows + _INTERPRETED_SAMPLES)
            with np.errstate(over="ignore"):
                parts.append(self._function(*tables, *(batch[some] for batch in batches)))
            self._seconds += time.thread_time() - start
        return np.concatenate(parts)

    def _is_worth_its_code(self, arguments: tuple[Any, ...]) -> bool:
        if sys.modules.get("numba"):
            return True
        is_near = self._seconds > _LINKING_SECONDS or "llvmlite.binding" in sys.modules
        if not (is_near and _can_compile()):
            return False
        from empc.synth.kernels.native.linker import stored

        symbol = self._symbol(TupleType(tuple(map(type_of, arguments))))
        return self._seconds > _COMPILING_SECONDS or stored(symbol) is not None


@cache
def _can_compile() -> bool:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return False
    try:
        return bool(find_spec("numba") and find_spec("llvmlite"))
    except ImportError:
        return False


@cache
def _source_digest(module_name: str) -> str:
    """A hash of a module's source and of the empc modules that it has imported."""
    module = sys.modules[module_name]
    imported = {_home(value) for value in vars(module).values()} - {module_name}
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    for name in sorted(name for name in imported if name.startswith("empc.")):
        digest.update(_source_digest(name).encode())
    return digest.hexdigest()[:16]


def _home(value: Any) -> str:
    return value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")


@contextmanager
def announcing_compilation(progress: Progress) -> Iterator[None]:
    """Tell the user why the first run is slow."""
    notice = Notice("compiling numerical kernels (first run only, under a minute)")
    with on_compilation(lambda: progress(notice, 0, None)):
        yield


@contextmanager
def on_compilation(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` before each kernel that is not in the cache is compiled."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
