"""Spreading work over the cores."""

import threading
import time

import pytest

from empc.synth.kernels.threads import parallel_if_slow, parallel_map


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")


def test_two_items_run_at_once_and_their_own_maps_do_not_wait_for_a_thread():
    meeting = threading.Barrier(2, timeout=60)

    def outer(k):
        meeting.wait()
        return parallel_map(lambda j: (10 * k + j, threading.get_ident()), range(3))

    first, second = (dict(found) for found in parallel_map(outer, range(2)))
    assert [*first, *second] == [0, 1, 2, 10, 11, 12]
    assert len({*first.values()}) == len({*second.values()}) == 1 and first[0] != second[10]


def test_the_earliest_items_failure_is_raised_and_no_more_are_begun():
    begun, second_has_failed = [], threading.Event()

    def fail(k):
        begun.append(k)
        if k == 0:
            second_has_failed.wait(60)
        second_has_failed.set()
        raise ValueError(k)

    with pytest.raises(ValueError, match=r"^0$"):
        parallel_map(fail, range(50))
    assert sorted(begun) == [0, 1]


def test_a_failure_stops_the_other_thread_too():
    begun, meeting = [], threading.Barrier(2, timeout=60)

    def fail_first(k):
        begun.append(k)
        if k < 2:
            meeting.wait()
        if k == 0:
            raise ValueError(k)
        time.sleep(0.01)

    with pytest.raises(ValueError, match=r"^0$"):
        parallel_map(fail_first, range(500))
    assert len(begun) < 500


def test_slow_items_are_shared_out_and_keep_their_order():
    meeting = threading.Barrier(2, timeout=60)

    def square(k):
        meeting.wait() if k else time.sleep(0.02)
        return k * k

    assert parallel_if_slow(square, iter(range(3))) == [0, 1, 4]
