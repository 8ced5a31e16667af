"""A second process that gets ready for one job while the command works towards it.

It is only ever a saving: where there is none, or where it fails, the command does the job itself.
"""

import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, NoReturn, TypeVar

R = TypeVar("R")


class Helper:
    """As made here, it has no process."""

    def __init__(self) -> None:
        self._process: tuple[int, BinaryIO, BinaryIO] | None = None

    @classmethod
    @contextmanager
    def started(cls, prepare: Callable[[], None] | None) -> Iterator["Helper"]:
        """With a process that runs `prepare`, if that is given and the system forks safely.

        `prepare` and the job must take no lock that another thread may hold now.
        """
        helper = cls()
        try:
            if prepare and sys.platform == "linux":
                with suppress(OSError):
                    helper._fork(prepare)
            yield helper
        finally:
            helper._end()

    @contextmanager
    def running(self, job: Callable[..., R], *arguments: Any) -> Iterator[Callable[[], R]]:
        """Gives a function that waits for the result. The job must be safe to repeat."""

        def result() -> R:
            if self._process:
                with suppress(EOFError, pickle.UnpicklingError):
                    return pickle.load(self._process[2])  # type: ignore[no-any-return]
                self._end()
            return job(*arguments)

        try:
            if self._process:
                with suppress(BrokenPipeError), self._process[1] as jobs:
                    pickle.dump((job, arguments), jobs, pickle.HIGHEST_PROTOCOL)
            yield result
        finally:
            self._end()

    def _fork(self, prepare: Callable[[], None]) -> None:
        (job_out, job_in), (result_out, result_in) = _pipe(), _pipe()
        with job_out, result_in:
            if not (process := os.fork()):
                job_in.close()
                result_out.close()
                _serve(prepare, job_out, result_in)
            self._process = process, job_in, result_out

    def _end(self) -> None:
        if self._process:
            (process, jobs, results), self._process = self._process, None
            jobs.close()
            results.close()
            with suppress(ChildProcessError, ProcessLookupError):  # if SIGCHLD is ignored
                os.kill(process, signal.SIGTERM)
                os.waitpid(process, 0)


def _pipe() -> tuple[BinaryIO, BinaryIO]:
    reading, writing = os.pipe()
    return os.fdopen(reading, "rb"), os.fdopen(writing, "wb")


def _serve(prepare: Callable[[], None], jobs: BinaryIO, results: BinaryIO) -> NoReturn:
    try:
        # As an exception, SIGTERM also ends the tools that are running and removes their files.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        signal.signal(signal.SIGINT, lambda *_: None)  # the command decides
        prepare()
        job, arguments = pickle.load(jobs)
        pickle.dump(job(*arguments), results)
        results.flush()
    finally:
        os._exit(0)
