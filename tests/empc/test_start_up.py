"""A command imports only what it uses, and what saves it time changes no result."""

import os
import subprocess
import sys

import numpy as np
import pytest

import empc
from empc.synth.kernels.ahead import USUAL
from tests.support.paths import EXAMPLES

EXAMPLE = EXAMPLES / "double_integrator.toml"
SLOW = {"numba", "scipy", "matplotlib", "amaranth", "rich", "loky", "tomlkit", "wasmtime"}
COMMAND = """
import sys
from empc.cli import main
main(sys.argv[1:], standalone_mode=False)
from empc.synth.kernels.ahead import linked_lines
print(*linked_lines(), " ".join(sys.modules), sep="\\n", file=sys.stderr)
"""


def run(*arguments, program=COMMAND, **environment):
    command = [sys.executable, "-c", program, *arguments]
    environment = os.environ | {"NUMBA_NUM_THREADS": "2"} | environment
    return subprocess.run(command, env=environment, check=True, capture_output=True, text=True)


def packages(result):
    return {name.split(".")[0] for name in result.stderr.splitlines()[-1].split()}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """Built in this process, which also fills the caches."""
    controller = empc.compile(EXAMPLE)
    controller.write(tmp_path_factory.mktemp("alone"))
    return controller


@pytest.fixture(scope="module")
def helped(alone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("helped")
    return folder, run("build", EXAMPLE, "-o", folder)


def test_a_build_imports_no_compiler_and_leaves_amaranth_to_its_helper(helped):
    assert "llvmlite" in packages(helped[1])
    assert packages(helped[1]) & SLOW == (set() if sys.platform == "linux" else {"amaranth"})


def test_the_helper_changes_no_file(alone, helped):
    def contents(folder):
        files = (path for path in folder.rglob("*") if path.is_file() and ".empc" not in path.parts)
        return {p.relative_to(folder): p.read_bytes() for p in files if p.name != "report.json"}

    assert contents(helped[0]) == contents(alone.folder)


def test_most_kernels_of_a_build_are_compiled_ahead(helped):
    called = {line for line in helped[1].stderr.splitlines() if line.startswith('["empc.')}
    listed = called & set(USUAL.read_text().splitlines())
    assert len(listed) > 0.7 * len(called), f"Run scripts/usual-kernels > {USUAL}"


def test_eval_loads_nothing_to_compile_or_write_with(alone, tmp_path):
    (tmp_path / "points.csv").write_text("0,0\n1,0.5\n")
    result = run("eval", alone.folder, tmp_path / "points.csv", NUMBA_CACHE_DIR=str(tmp_path))
    assert result.stdout.splitlines()[2] == f"{alone([1, 0.5]).u[0]},ok"
    assert not packages(result) & (SLOW | {"llvmlite", "jinja2", "daqp", "filelock"})


def test_a_controller_gives_the_same_bits_where_numba_is_missing(alone):
    program = """
import sys
sys.modules["numba"] = sys.modules["llvmlite"] = None
import empc, numpy as np
answer = empc.load(sys.argv[1])(np.random.default_rng(0).uniform(-6, 6, (3000, 2)))
print(answer.u.tolist(), answer.status.tolist())
"""
    answer = alone(np.random.default_rng(0).uniform(-6, 6, (3000, 2)))
    assert len(set(answer.status.tolist())) > 1
    expected = f"{answer.u.tolist()} {answer.status.tolist()}\n"
    assert run(alone.folder, program=program).stdout == expected
