import errno
import json
import os
import re
import resource
import signal
import subprocess
import sys

import pytest

from empc.base.progress import Notice
from empc.synth.mpqp.solve import solve_mpqp
from tests.support.commands import DOUBLE_INTEGRATOR, run
from tests.support.folders import contents, make_files

# u = clip(−gain·θ, ±1) with θ in ±1.
SATURATED_GAIN = """
name = {name}
[mpqp]
H = [[1]]
F = [[{gain}]]
A = [[1], [-1]]
b = [1, 1]
theta_min = [-1]
theta_max = [1]
outputs = 1
"""


def build_text(tmp_path, text, folder=None):
    (tmp_path / "problem.toml").write_text(text)
    return run("build", tmp_path / "problem.toml", "-o", folder or tmp_path / "out")


def test_the_report_holds_the_documented_keys(built):
    report = json.loads((built / "report.json").read_text())
    assert (report["format"], report["name"], report["regions"]) == (1, "double_integrator", 21)
    assert report["terminal_set"] is report["closed_loop"] is None
    assert {"partition", "tree", "quantize", "certify"} <= report["seconds"].keys()
    assert 0 < report["tree"]["depth"] <= report["tree"]["nodes"] < report["memory_bits"]
    assert 0 <= report["status_band"] <= 0.001
    assert [word["name"] for word in report["parameters"]] == ["position", "velocity"]
    (force,) = report["outputs"]
    assert (force["name"], force["min"], force["max"], force["offset"]) == ("force", -1, 1, 0)
    assert force["lsb"] / 2 <= force["error_bound"] <= force["tolerance"] == pytest.approx(0.002)
    assert list(built.glob("gateware/*.v")) and list(built.glob("firmware/c/*.c"))


def test_the_terminal_set_is_measured(tmp_path):
    # For x⁺ = x + u with Q = R = 1 the LQR gain is 1/φ, so |u| ≤ 1 holds on |x| ≤ φ.
    text = """
        plant = { A = [[1]], B = [[1]], dt = 1 }
        cost = { Q = [1], R = [1] }
        constraints = { x_min = [-5], x_max = [5], u_min = [-1], u_max = [1], terminal = "lqr" }
        horizon = { prediction = 2 }
    """
    assert build_text(tmp_path, text).exit_code == 0
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert report["terminal_set"] == {"facets": 2, "volume": pytest.approx(1 + 5**0.5)}


def test_a_rebuild_on_one_thread_gives_the_same_bytes_and_keeps_the_users_files(built, copy):
    mine = {"notes.txt": b"mine", "gateware/top.v": b"mine"}
    make_files(copy, mine | {"controller.empc": b"damaged"})
    command = [sys.executable, "-m", "empc", "build", DOUBLE_INTEGRATOR, "-o", "."]
    environment = os.environ | {"NUMBA_NUM_THREADS": "1"}
    subprocess.run(command, cwd=copy, env=environment, check=True, capture_output=True)
    timed = {"report.json": b""}
    assert contents(copy) | timed == contents(built) | mine | timed


@pytest.mark.parametrize(("gain", "warns"), [(2, False), (500, True)])
def test_the_summary_tells_measurement_rounding_from_the_bound(tmp_path, gain, warns):
    result = build_text(tmp_path, SATURATED_GAIN.format(name='"[/b] :x: [red]"', gain=gain))
    assert "Built [/b] :x: [red] in" in result.stdout
    assert re.search(r"regions +3\n", result.stdout)
    (output,) = json.loads((tmp_path / "out/report.json").read_text())["outputs"]
    assert output["measurement_effect"] == pytest.approx(gain / 32767 / 2, rel=1e-3)
    shown = re.search(rf"  {re.escape(output['name'])} +(\S+) +0\.002 +(\S+)\n", result.stdout)
    for text, key in zip(shown.groups(), ["error_bound", "measurement_effect"], strict=True):
        assert output[key] <= float(text) <= 1.01 * output[key]
    assert ("Warning: rounding the measurements" in result.stderr) == warns


def test_a_name_that_the_locale_cannot_spell_is_escaped(tmp_path):
    (tmp_path / "p.toml").write_text(SATURATED_GAIN.format(name='"Δψ"', gain=2), "utf-8")
    result = run("build", tmp_path / "p.toml", "-o", tmp_path / "out", charset="cp1252")
    assert result.stdout.startswith(r"Built \u0394\u03c8 in")


@pytest.mark.parametrize("terminal", ["0", "1"])
def test_kernel_compilation_is_announced(tmp_path, monkeypatch, terminal):
    def first_run(*arguments):
        arguments[-1](Notice("compiling [/kernels]"), 0, None)
        return solve_mpqp(*arguments)

    monkeypatch.setattr("empc.build.stages.solve_mpqp", first_run)
    environment = {"TTY_COMPATIBLE": terminal, "TERM": "xterm"}
    result = run("build", DOUBLE_INTEGRATOR, "-o", tmp_path, env=environment)
    assert "compiling [/kernels] ...\n" in result.stderr
    assert ("\x1b" in result.stderr) == (terminal == "1")
    assert result.stdout.startswith("Built")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[plant]", "[plant", "line"),
        ("R = [1]", "R = [-1]", "cost.R"),
        ("[horizon]", "[limits]\nregions = 3\n[horizon]", "regions"),
        ("[horizon]", "[precision]\ntolerance = 1e-12\n[horizon]", "tolerance"),
    ],
)
def test_bad_input_exits_with_2_and_keeps_the_previous_build(built, copy, old, new, message):
    result = build_text(copy.parent, DOUBLE_INTEGRATOR.read_text().replace(old, new), copy)
    assert (result.exit_code, result.stdout) == (2, "")
    assert re.search(rf"Error: \S*problem\.toml: .*{message}", result.stderr)
    assert contents(copy) == contents(built)


def test_a_missing_file_makes_no_folder(tmp_path):
    result = run("build", tmp_path / "\x1b[2J.toml", "-o", tmp_path / "out")
    assert result.exit_code == 2
    assert r"\x1b[2J.toml" in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["out", "out/report.json"])
def test_a_users_file_in_the_way_is_refused_before_any_work(tmp_path, name):
    make_files(tmp_path, {name: b"mine"})
    result = run("build", DOUBLE_INTEGRATOR, "-o", tmp_path / "out")
    assert result.exit_code == 2
    assert result.stderr.startswith(f"Error: {tmp_path / name}: this is in the way")
    assert contents(tmp_path) == {name: b"mine"}


def test_a_full_disk_keeps_the_previous_build(built, copy, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    result = run("build", DOUBLE_INTEGRATOR, "-o", copy)
    assert result.exit_code == 2
    assert "No space left on device" in result.stderr
    assert contents(copy) == contents(built)


def test_ctrl_c_keeps_the_previous_build(built, copy, monkeypatch):
    monkeypatch.setattr(
        "empc.store.contents.save_build", lambda *_: signal.raise_signal(signal.SIGINT)
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # CI may ignore it
    try:
        result = run("build", DOUBLE_INTEGRATOR, "-o", copy)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (result.exit_code, result.stderr.splitlines()[-1]) == (130, "Interrupted.")
    assert contents(copy) == contents(built)


def test_help_loads_no_heavy_package():
    command = [sys.executable, "-X", "importtime", "-m", "empc", "--help"]
    result = subprocess.run(command, check=True, capture_output=True, text=True)
    assert all(name in result.stdout for name in ("build", "eval", "verify"))
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "numba", "pydantic", "amaranth", "rich"}


def test_a_write_that_the_system_refuses_keeps_the_previous_build(built, copy):
    """The kernel's own refusal, in the middle of a file in the temporary folder."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        result = run("build", DOUBLE_INTEGRATOR, "-o", copy)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.exit_code in (2, 3)
    assert "File too large" in result.stderr
    assert contents(copy) == contents(built)
