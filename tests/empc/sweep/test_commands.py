import pytest

from empc.sweep import read_sweep
from tests.support.commands import DOUBLE_INTEGRATOR, run
from tests.support.paths import EXAMPLES


def test_sweep_prints_a_row_for_each_combination(stage_calls, tmp_path):
    lists = ["--horizon", "2..3", "--horizon", "3", "--tolerance", "1e-3, 1e-9"]
    result = run("sweep", DOUBLE_INTEGRATOR, "-o", tmp_path, *lists, "--board", "ulx3s-85f")
    assert result.exit_code == 0, result.output
    lines = result.stdout.splitlines()
    assert lines[0] == "Built 2 of 4 designs of double_integrator"
    assert lines[1].split()[:4] == ["design", "horizon", "tolerance", "regions"]
    assert lines[3].split()[:4] == ["2", "failed", "2", "1e-09"]
    assert "\n2, 4: precision.tolerance: a tolerance of 1e-09 cannot" in result.stdout
    first = read_sweep(tmp_path / "sweep.json").rows[0]
    assert 0 < first.board_load < 1 and first.latency_us > 0


def test_sweep_fails_if_every_design_does(stage_calls, tmp_path):
    result = run("sweep", DOUBLE_INTEGRATOR, "-o", tmp_path, "--tolerance", "1e-9")
    assert result.exit_code == 1 and "no design could be built" in result.stderr


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--horizon", "0", "--horizon: "),
        ("--horizon", "2,x", "'x' is not a valid integer"),
        ("--tolerance", "nan", "--tolerance: "),
        ("--tolerance", "2", "--tolerance: "),
        ("--terminal", "lqq", "--terminal: "),
        ("--terminal", "given", "--terminal: "),
        ("--optimize", "fast", "--optimize: "),
        ("--speed", "10", "--speed: the problem has no vehicle table"),
        ("--board", "abacus", "there is no board 'abacus'"),
        ("--scheduler", "", "tcp://HOST:PORT"),
    ],
)
def test_bad_options_are_refused_before_any_work(option, value, message, stage_calls, tmp_path):
    result = run("sweep", DOUBLE_INTEGRATOR, "-o", tmp_path / "new", option, value)
    assert result.exit_code == 2 and message in result.stderr
    assert not (tmp_path / "new").exists()


def test_sweep_leaves_the_users_files_alone(stage_calls, tmp_path):
    (tmp_path / "sweep.csv").write_text("mine")
    result = run("sweep", DOUBLE_INTEGRATOR, "-o", tmp_path)
    assert result.exit_code == 2 and "in the way" in result.stderr and not stage_calls
    assert (tmp_path / "sweep.csv").read_text() == "mine"


def test_sweep_refuses_a_bank(tmp_path):
    result = run("sweep", EXAMPLES / "speed_bank.toml", "-o", tmp_path)
    assert result.exit_code == 2 and "--speed" in result.stderr


def test_fit_names_the_tolerance_and_the_next_step():
    result = run("fit", DOUBLE_INTEGRATOR, "--board", "microbit")
    assert result.exit_code == 0
    assert result.stdout.startswith("double_integrator fits microbit at a tolerance of 1e-06")
    assert "`empc firmware DIR --board microbit`" in result.stdout
