"""Spreads calls of kernels over the cores. Kernels release the GIL, so threads suffice."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

T = TypeVar("T")
R = TypeVar("R")

# Items count as quick while they take so long on average, give or take so many of them.
_QUICK_SECONDS, _QUICK_LEAD = 3e-4, 30
_is_mapping = ContextVar("is_mapping", default=False)
_thread_limits: list[int] = []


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
