import json

import cvxpy as cp
import numpy as np
import pytest

from tests.support.commands import run

POINTS = "velocity,position\n0,1\n0.2,-0.3\n1,-4\n5,5\n0,9\nnan,0\n0,-inf\n"
STATUSES = ["ok"] * 3 + ["infeasible"] + ["out_of_range"] * 3


def optimum(state):
    """The double integrator's first move, from a formulation that shares nothing with empc."""
    x, u = cp.Variable((6, 2)), cp.Variable((5, 1))
    dynamics = x[1:] == x[:-1] @ np.array([[1, 1], [0, 1]]).T + u @ np.array([[1, 0.5]])
    constraints = [x[0] == state, dynamics, cp.abs(x) <= 5, cp.abs(u) <= 1]
    cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum_squares(u)), constraints).solve(cp.CLARABEL)
    return u.value[0, 0]


@pytest.fixture
def points(tmp_path):
    (tmp_path / "points.csv").write_text(POINTS)
    return tmp_path / "points.csv"


@pytest.mark.parametrize("target", ["float", "fixed"])
def test_the_outputs_are_the_optimum(built, points, target):
    result = run("eval", built, points, "--on", target)
    header, *rows = (line.split(",") for line in result.stdout.splitlines())
    assert (result.exit_code, header) == (0, ["force", "status"])
    assert [status for _, status in rows] == STATUSES
    values = [float(value) for value, _ in rows]
    (force,) = json.loads((built / "report.json").read_text())["outputs"]
    allowed = 1e-6 if target == "float" else force["error_bound"] + force["measurement_effect"]
    wanted = [optimum(state) for state in ([1, 0], [-0.3, 0.2], [-4, 1])]
    assert values[:3] == pytest.approx(wanted, abs=allowed)
    assert all(-1 <= value <= 1 for value in values)


@pytest.mark.parametrize("target", ["c", "RTL"])
def test_the_back_ends_print_what_the_model_prints(built, points, target):
    result = run("eval", built, points, "--on", target)
    assert (result.exit_code, result.stdout) == (0, run("eval", built, points).stdout)


def test_a_bad_cell_exits_with_2_and_prints_no_result(built, points):
    points.write_text("1,2\n3,[/x]\n")
    result = run("eval", built, points)
    assert (result.exit_code, result.stdout) == (2, "")
    assert f"{points}: line 2, cell 2 (velocity): '[/x]' is not a number" in result.stderr


def test_wrong_paths_exit_with_2(built, points, tmp_path):
    for folder, file, message in [
        (built, tmp_path / "none.csv", "none.csv: No such file"),
        (built, tmp_path, "Is a directory"),
        (tmp_path / "none", points, "none: no such folder"),
        (points, built, "points.csv: not a build folder"),
    ]:
        result = run("eval", folder, file)
        assert result.exit_code == 2
        assert message in result.stderr


def test_a_missing_compiler_exits_with_3(built, points):
    result = run("eval", built, points, "--on", "c", env={"PATH": "", "CC": None})
    assert result.exit_code == 3
    assert "cannot find" in result.stderr
