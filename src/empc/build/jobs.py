"""Runs independent jobs on local processes, or on a Dask cluster.

A job whose worker dies is run again, so it must be safe to repeat. Functions, items and results
are pickled. Functions of a script or a notebook travel by value, and the caller's script is never
run again, so it needs no `__main__` guard.
"""

import logging
import multiprocessing
import os
import re
import signal
import threading
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from importlib import import_module
from typing import Any, Protocol, TypeVar

from empc.base.errors import InputError, ToolError
from empc.base.tools import require_extra
from empc.synth.kernels.threads import at_most_threads, thread_count

R = TypeVar("R")

_ATTEMPTS = 3
_CONNECT_SECONDS = 10.0
_WORKER_SECONDS = 120.0
_ADDRESS = re.compile(r"((tcp|tls|wss?)://)?([\w.-]+|\[[\w:.%]+\]):(?P<port>[0-9]{1,5})")
_BLAS_THREADS = ("OMP", "OPENBLAS", "MKL")


class JobLost(ToolError):
    """Every worker that took the job died."""

    def __init__(self, cause: str = "every worker that took this job died") -> None:
        super().__init__(cause, "It probably ran out of memory: make the design smaller.")


class Runner(Protocol):
    def __call__(self, jobs: Sequence[Callable[[], R]], /) -> Iterator[tuple[int, R | JobLost]]:
        """Each job's index and result, as they finish."""


def in_order(run: Runner, jobs: Sequence[Callable[[], R]]) -> list[R]:
    """Each job's result. The first job that raises or is lost ends the others with its error."""
    results: dict[int, R] = {}
    for index, result in run(jobs):
        if isinstance(result, JobLost):
            raise result
        results[index] = result
    return [results[index] for index in range(len(jobs))]


@contextmanager
def workers(most_jobs: int, scheduler: str | None = None) -> Iterator[Runner]:
    """Workers that serve several rounds of jobs. Leaving the block abandons unfinished ones."""
    if scheduler is not None:
        with _without_reconnection_log(), closing(_connect(scheduler)) as client:
            yield partial(_on_dask, client, scheduler)
    elif multiprocessing.current_process().daemon:  # which may not have children
        yield lambda jobs: enumerate(job() for job in jobs)
    else:
        with closing(_Processes(most_jobs)) as processes:
            yield processes.run


def check_scheduler(address: str) -> None:
    """Refuse an incomplete address, for which Dask would guess the missing parts."""
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(
            f"{address!r} is not the address of a Dask scheduler",
            "Give it as tcp://HOST:PORT, as `dask scheduler` prints it.",
            key="--scheduler",
        )
    require_extra("cluster", "distributed")


class _Processes:
    """One pool for each worker: a process that dies breaks its pool, and so only its own job."""

    def __init__(self, most_jobs: int) -> None:
        count = max(1, min(most_jobs, thread_count()))
        self._env = {f"{library}_NUM_THREADS": "1" for library in _BLAS_THREADS}
        self._env["NUMBA_NUM_THREADS"] = str(thread_count() // count)
        self._pools = [self._new_pool() for _ in range(count)]

    def run(self, jobs: Sequence[Callable[[], R]]) -> Iterator[tuple[int, R | JobLost]]:
        waiting, deaths = deque(range(len(jobs))), Counter[int]()
        running: dict[Future[R], tuple[int, int]] = {}
        while waiting or running:
            idle = set(range(len(self._pools))) - {worker for worker, _ in running.values()}
            for worker in sorted(idle)[: len(waiting)]:
                index = waiting.popleft()
                running[_submit(self._pools[worker], jobs[index])] = worker, index
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, index = running.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    yield index, future.result()
                    continue
                self._pools[worker].shutdown(kill_workers=True)
                self._pools[worker] = self._new_pool()
                deaths[index] += 1
                if deaths[index] < _ATTEMPTS:
                    waiting.appendleft(index)
                else:
                    yield index, JobLost()

    def close(self) -> None:
        for pool in self._pools:
            pool.shutdown(kill_workers=True)

    def _new_pool(self) -> Any:
        """Its process starts with the first job."""
        from loky import ProcessPoolExecutor  # type: ignore[import-untyped]

        parent = (os.getpid(),)
        return ProcessPoolExecutor(1, initializer=_follow_parent, initargs=parent, env=self._env)


def _submit(pool: Any, job: Callable[[], R]) -> Future[R]:
    future: Future[R] = Future()
    try:
        future = pool.submit(job)
    except BrokenExecutor as error:  # the worker died while it was idle
        future.set_exception(error)
    return future


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    check_scheduler(address)
    dask: Any = import_module("distributed")
    try:
        return dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ToolError(
            f"no Dask scheduler answers at {address}",
            "Start one with `dask scheduler`, or leave out --scheduler to use this machine.",
        ) from error


@contextmanager
def _without_reconnection_log() -> Iterator[None]:
    """A client that is closed after it lost its scheduler logs an error. We give the cause."""
    from asyncio import CancelledError

    def is_worth_showing(record: logging.LogRecord) -> bool:
        # Which of the two it logs depends on where the close catches the reconnection.
        cancelled = record.exc_info and isinstance(record.exc_info[1], CancelledError)
        return not (cancelled or str(record.msg).startswith("Failed to reconnect"))

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_worth_showing)
    try:
        yield
    finally:
        logger.removeFilter(is_worth_showing)


def _on_dask(
    client: Any, address: str, jobs: Sequence[Callable[[], R]]
) -> Iterator[tuple[int, R | JobLost]]:
    from importlib.metadata import version

    dask: Any = import_module("distributed")
    if not jobs:
        return
    with _blaming_cluster(address, "has no workers", f"Start some with `dask worker {address}`."):
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    remedy = f"Check that it still runs, and that it and its workers have empc {version('empc')}."
    with _blaming_cluster(address, "takes no jobs", remedy):
        # Inside a partial, Dask takes no part of an item for a task of its own.
        futures = {
            client.submit(partial(_dask_job, job, version("empc")), pure=False): index
            for index, job in enumerate(jobs)
        }
    for future in dask.as_completed(futures, loop=client.loop):
        with _blaming_cluster(address, "did not finish a job", remedy):
            try:
                result, failure = future.result()
            except dask.KilledWorker:
                result, failure = JobLost(), None
        if failure is not None:
            raise failure
        future.release()
        yield futures[future], result


@contextmanager
def _blaming_cluster(address: str, cause: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = f"the Dask scheduler at {address} {cause} ({type(error).__name__})"
        raise ToolError(cause, remedy) from error


def _dask_job(job: Callable[[], R], wanted: str) -> tuple[R | None, Exception | None]:
    """The result or the error, so that a job's failure is not taken for the cluster's."""
    from importlib.metadata import version

    if (found := version("empc")) != wanted:
        cause = f"a Dask worker has empc {found}, and this machine has {wanted}"
        return None, ToolError(cause, "Install the same version on both.")
    try:
        with _ONE_THREAD.held():
            return job(), None
    except Exception as error:
        error.add_note(f"On the worker:\n{traceback.format_exc()}")
        return None, error


class _SharedLimit:
    """Dask gives each job one thread. The limits are the process's, so the last job lifts them."""

    def __init__(self) -> None:
        self._lock, self._holders, self._limits = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        from empc.synth.sets.threads import one_thread

        with self._lock:
            if not self._holders:
                self._limits.enter_context(one_thread())
                self._limits.enter_context(at_most_threads(1))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limits.close()


_ONE_THREAD = _SharedLimit()
