import logging
import os
import signal
import socket
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

from empc.base.errors import InputError, ToolError
from empc.build import jobs
from empc.build.jobs import JobLost, in_order, workers
from empc.synth.kernels.threads import thread_count
from tests.support.cluster import LOOPBACK, cluster, foreign_host, loopback_only


def run_jobs(function, items, scheduler=None):
    with workers(len(items), scheduler) as run:
        return in_order(run, [partial(function, item) for item in items])


# The jobs are nested functions, which travel by value as those of a notebook do.


def thread_report():
    def job(_):
        import numpy  # noqa: F401
        from threadpoolctl import threadpool_info

        return os.getpid(), thread_count(), max(pool["num_threads"] for pool in threadpool_info())

    return job


def refusing():
    def job(item):
        if item:
            raise InputError("no good", "Mend it.", key="plant.A")
        time.sleep(3600)

    return job


def test_local_workers_share_the_cores():
    reports = run_jobs(thread_report(), range(2))
    pids = {pid for pid, _, _ in reports}
    assert len(pids) == min(2, thread_count()) and os.getpid() not in pids
    assert {(own, blas) for _, own, blas in reports} == {(thread_count() // len(pids), 1)}
    assert not any(map(psutil.pid_exists, pids))
    assert run_jobs(abs, []) == []


def test_a_job_is_repeated_when_its_worker_dies_and_only_a_hopeless_one_is_lost(tmp_path):
    def job(item):
        with (tmp_path / str(item)).open("a") as attempts:
            attempts.write(".")
        if item == 1 or (item == 2 and (tmp_path / "2").read_text() == "."):
            os._exit(1)
        return item * item

    with workers(4) as run:
        results = dict(run([partial(job, item) for item in range(4)]))
    assert isinstance(results.pop(1), JobLost)
    assert results == {0: 0, 2: 4, 3: 9}
    assert [len((tmp_path / str(item)).read_text()) for item in range(4)] == [1, 3, 2, 1]


def test_an_error_arrives_whole_and_ends_the_other_jobs():
    with pytest.raises(InputError, match=r"^plant\.A: no good\. Mend it\.$"):
        run_jobs(refusing(), [True, False])


def test_a_script_needs_no_main_guard_and_gets_its_results_in_order(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import time\n"
        "from empc.build.jobs import in_order, workers\n"
        "def job(n):\n"
        "    time.sleep(n / 10)\n"
        "    return -n\n"
        "print('once')\n"
        "with workers(3) as run:\n"
        "    print(in_order(run, [lambda k=k: job(k) for k in (5, 0, 1)]))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("once\n[-5, 0, -1]\n", "")


def test_dask_gives_a_job_one_thread_and_passes_on_its_error(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with cluster(tmp_path, workers=1) as dask:
        assert run_jobs(thread_report(), [0], dask.address) == [(*dask.workers.values(), 1, 1)]
        assert run_jobs(len, [(abs, 1), "abc"], dask.address) == [2, 3]  # no item is a Dask task
        with pytest.raises(InputError) as caught:
            run_jobs(refusing(), [True], dask.address)
        assert str(caught.value) == "plant.A: no good. Mend it."
        with pytest.raises(JobLost):
            run_jobs(os._exit, [1], dask.address)
        monkeypatch.setattr(jobs, "_WORKER_SECONDS", 0.2)
        with pytest.raises(ToolError, match="has no workers"):
            run_jobs(abs, [1], dask.address)


def test_the_loss_of_the_scheduler_is_one_short_error(tmp_path):
    def end(scheduler):
        os.kill(scheduler, signal.SIGKILL)
        time.sleep(3600)

    logged = []
    listener = logging.Handler(logging.ERROR)
    listener.emit = logged.append
    logging.getLogger("distributed.client").addHandler(listener)
    with cluster(tmp_path, workers=1) as dask, pytest.raises(ToolError, match="did not finish"):
        run_jobs(end, [dask.scheduler], dask.address)
    logging.getLogger("distributed.client").removeHandler(listener)
    assert not logged


def test_a_worker_with_another_version_refuses():
    result, error = jobs._dask_job(lambda: 1, "0.0")
    assert result is None and "this machine has 0.0" in str(error)


def test_an_unreachable_scheduler_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as held, loopback_only(tmp_path / "log"):
        held.bind((LOOPBACK, 0))  # but it never listens
        address = f"tcp://{LOOPBACK}:{held.getsockname()[1]}"
        with pytest.raises(ToolError, match=f"no Dask scheduler answers at {address}"):
            run_jobs(abs, [1], address)
    assert not (tmp_path / "log").exists()


@pytest.mark.parametrize("address", ["", ":8786", "tcp://", LOOPBACK, f"{LOOPBACK}:99999", "a b:1"])
def test_what_is_no_address_is_refused(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        jobs.check_scheduler(address)


def test_the_loopback_guard_knows_other_hosts():
    assert foreign_host("socket.connect", (None, ("elsewhere", 80))) == "elsewhere"
    assert foreign_host("socket.bind", (None, ("", 0))) == ""
    assert foreign_host("socket.connect", (None, (LOOPBACK, 80))) is None
