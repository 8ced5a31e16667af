from functools import cache

import matplotlib.pyplot as plt
import pytest

import empc

pytest.register_assert_rewrite("tests.release.frames", "tests.release.stored")

from tests.release.stored import printed, unpack  # noqa: E402


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """All that the release wrote. Tests that change a folder `unpack` their own."""
    return unpack(".", tmp_path_factory.mktemp("stored"))


@pytest.fixture(scope="session")
def rewritten(stored, tmp_path_factory):
    """By a build's name, the folder that today's code writes for the release's controller."""

    @cache
    def folder(name):
        path = tmp_path_factory.mktemp("rewritten")
        empc.load(stored / "builds" / name).write(path)
        return path

    return folder


@pytest.fixture(scope="session")
def rebuilt(tmp_path_factory, stored):
    """Today's build of the problem with integral action, made over the release's."""
    folder = unpack("builds/integral", tmp_path_factory.mktemp("rebuilt"))
    result = printed("build", stored / "problems" / "integral.toml", "-o", folder)
    assert {"folder", "report", "warnings", "error"} <= set(result)
    return folder


@pytest.fixture
def figures():
    plt.switch_backend("agg")
    yield plt
    plt.close("all")


@pytest.fixture
def one_worker(monkeypatch):
    """Each process of a sweep takes seconds to start, and there is one for each core."""
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
