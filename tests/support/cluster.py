"""A real Dask scheduler and workers, each in a process of its own, on loopback alone.

Unless it is told every address, Dask finds its own by aiming a socket at a public one. So all are
given here, and an audit hook stops and records any use of another.
"""

import asyncio
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass

from tests.support.paths import ROOT

LOOPBACK = "127.0.0.1"


@dataclass
class Cluster:
    address: str
    scheduler: int  # its process id
    workers: dict[str, int]  # the process id of the worker at each address


def foreign_host(event, arguments):
    """The host other than loopback that an audit event is about, if any."""
    host = None
    if event in ("socket.connect", "socket.bind", "socket.sendto", "socket.sendmsg"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else None
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    return None if host == LOOPBACK else host


@contextmanager
def loopback_only(log):
    active = True

    def hook(event, arguments):
        if active and (host := foreign_host(event, arguments)) is not None:
            with open(log, "a") as file:  # noqa: PTH123
                print(event, repr(host), file=file)
            raise RuntimeError(f"{host!r} is not loopback")

    sys.addaudithook(hook)
    try:
        yield
    finally:
        active = False  # hooks cannot be removed


@contextmanager
def cluster(folder, workers=2):
    log, processes = folder / "foreign addresses", []
    log.write_text("")

    def start(*arguments):
        command = [sys.executable, "-m", __name__, log, *arguments]
        processes.append(subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True))
        return processes[-1]

    try:
        address = start().stdout.readline().strip()
        assert address.startswith(f"tcp://{LOOPBACK}:")
        started = [start(address) for _ in range(workers)]
        pids = {worker.stdout.readline().strip(): worker.pid for worker in started}
        assert all(name.startswith(f"tcp://{LOOPBACK}:") for name in pids)
        with loopback_only(log):
            yield Cluster(address, processes[0].pid, pids)
    finally:
        for process in processes:
            process.kill()
            process.communicate()
        assert log.read_text() == ""


async def _serve(folder, scheduler=None):
    import dask
    from distributed import Scheduler, Worker

    no_pages = {f"distributed.{node}.http.routes": [] for node in ("scheduler", "worker")}
    dask.config.set(no_pages, temporary_directory=folder)
    where = {"host": LOOPBACK, "port": 0, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    async with Worker(scheduler, nthreads=1, **where) if scheduler else Scheduler(**where) as node:
        print(node.address, flush=True)
        await node.finished()


if __name__ == "__main__":
    with loopback_only(sys.argv[1]):
        asyncio.run(_serve(sys.argv[1].rpartition("/")[0], *sys.argv[2:]))
