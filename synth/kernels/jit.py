"""Compiles kernels with numba, keeps them between runs, and spreads them over the cores."""

import hashlib
import inspect
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, update_wrapper
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, cast

import numpy as np

from empc.base.progress import Notice, Progress
from empc.synth.kernels.native.signature import TupleType, guards, type_of

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")

# About what it takes to link the first kernel from the cache, and to compile it.
_LINKING_SECONDS, _COMPILING_SECONDS = 0.03, 1.0
_INTERPRETED_SAMPLES = 16  # between two looks at the clock
# Items count as quick while they take so long on average, give or take so many of them.
_QUICK_SECONDS, _QUICK_LEAD = 3e-4, 30
_LINKING = threading.RLock()
_listeners: list[Callable[[], None]] = []
_is_mapping = ContextVar("is_mapping", default=False)
_thread_limits: list[int] = []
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


def thread_count() -> int:
    """The usable cores, or NUMBA_NUM_THREADS where that is set."""
    if _thread_limits:
        return min(_thread_limits)
    if (chosen := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal() and int(chosen):
        return int(chosen)
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def at_most_threads(count: int) -> Iterator[None]:
    """Lowers `thread_count` for the whole process."""
    _thread_limits.append(count)
    try:
        yield
    finally:
        _thread_limits.remove(count)


@cache
def _pool(process: int) -> "ThreadPoolExecutor":
    from concurrent.futures import ThreadPoolExecutor

    # Threads do not survive a fork, so each process has its own pool.
    return ThreadPoolExecutor(thread_count(), "empc-kernels")


def parallel_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`function` of each item, in order, so that no result depends on the thread count.

    The calling thread takes its share, since to wake a thread can take longer than an item does.
    """
    items = list(items)
    threads = min(thread_count(), len(items))
    if threads < 2 or _is_mapping.get():
        return [function(item) for item in items]
    turns, results, failures = iter(range(len(items))), dict[int, R](), dict[int, Exception]()

    def work() -> None:
        mark = _is_mapping.set(True)
        try:
            for turn in turns:
                results[turn] = function(items[turn])
        except Exception as error:
            failures[turn] = error
        finally:
            _is_mapping.reset(mark)
            deque(turns, 0)  # after a failure or Ctrl-C, the others take no more

    others = [_pool(os.getpid()).submit(work) for _ in range(threads - 1)]
    work()
    for other in others:
        if not other.cancel():
            other.result()
    if failures:
        raise failures[min(failures)]
    return [results[turn] for turn in range(len(items))]


def parallel_if_slow(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`parallel_map` for many items that may be quick. Threads would then only wait for Python."""
    results, start, rest = [], time.perf_counter(), iter(items)
    for item in rest:
        results.append(function(item))
        if time.perf_counter() - start > _QUICK_SECONDS * (len(results) + _QUICK_LEAD):
            break
    return results + parallel_map(function, rest)


def chunks(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
