"""The way from Python into compiled code and back, against the same functions run by Python."""

import gc
import os
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from empc.synth.kernels.jit import kernel


@kernel
def weighted(pair, factor, negate=False):
    matrix, offset = pair
    result = np.empty(len(matrix))
    for i in range(len(matrix)):
        result[i] = (matrix[i, 0] - matrix[i, 1]) * factor + offset
    return (result[::-1] if negate else result), (len(matrix), offset > 0, matrix[1])


@kernel
def zeros(count):
    return np.empty(count)


def test_each_layout_and_type_gets_its_own_code():
    plain = np.arange(12.0).reshape(3, 4) ** 2
    calls = [
        ((plain, 1.5), 2),
        ((np.asfortranarray(plain), 1.5), 2, True),
        ((plain[:, ::2], -1.5), 2),
        ((plain.astype(np.int64), 1.5), np.int64(-3)),
        ((pickle.loads(pickle.dumps(plain)), np.float64(0.5)), 2),
    ]
    for arguments in calls * 2:
        np.testing.assert_equal(weighted(*arguments), weighted.__wrapped__(*arguments))
    assert weighted((plain, 0.0), negate=True, factor=1)[0].tolist() == [-17, -9, -1]


def test_a_view_keeps_the_argument_alive():
    row = weighted((np.full((2, 200_000), 7.0), 0.0), 1)[1][2]
    gc.collect()
    np.zeros((2, 200_000)).fill(1)
    assert (row == 7).all()


def test_a_result_is_freed_with_its_last_view():
    zeros(1)
    tracemalloc.start()
    try:
        view = zeros(10**6)[:1]
        held = tracemalloc.get_traced_memory()[0]
        del view
        assert held > 8e6 > 1e5 > tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("count", "error"),
    [(-1, ValueError), (2**58, MemoryError), (2**70, OverflowError), ([1], TypeError)],
)
def test_failures_are_raised(count, error):
    with pytest.raises(error):
        zeros(count)


def test_the_cache_spares_numba_and_follows_the_sources(tmp_path):
    def run(step):
        (tmp_path / "own.py").write_text(
            "import sys\nfrom empc.synth.kernels.jit import kernel\n"
            f"print(kernel(lambda x: x + {step})(1), 'numba' in sys.modules)"
        )
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, tmp_path / "own.py"]
        return subprocess.check_output(command, env=environment, text=True).strip()

    assert [run(1), run(1)] == ["2 True", "2 False"]
    (file,) = (path for path in (tmp_path / "cache").iterdir() if not path.suffix)
    file.write_bytes(file.read_bytes()[:-100])
    assert [run(1), run(2)] == ["2 True", "3 True"]
