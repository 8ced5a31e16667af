"""With --json, stdout is one JSON object whatever happens."""

import json

import pytest

from tests.support.commands import DOUBLE_INTEGRATOR, run
from tests.support.folders import contents, make_files


def as_json(*arguments, code=0):
    result = run(*arguments, "--json")
    assert result.exit_code == code, result.output
    printed = json.loads(result.stdout, parse_constant=pytest.fail)
    assert (printed["error"] or {"exit_code": 0})["exit_code"] == code
    return printed


def test_build_gives_the_report(tmp_path):
    printed = as_json("build", DOUBLE_INTEGRATOR, "-o", tmp_path)
    assert printed["report"] == json.loads((tmp_path / "report.json").read_text())


def test_eval_gives_the_numbers_of_the_csv(built, tmp_path):
    points = make_files(tmp_path, {"p.csv": b"1,0\n5,5\nnan,0\n"}) / "p.csv"
    printed = as_json("eval", built, points)
    _, *rows = (line.split(",") for line in run("eval", built, points).stdout.split())
    assert printed["outputs"] == ["force"]
    assert printed["values"] == [[float(value)] for value, _ in rows]
    assert printed["status"] == ["ok", "infeasible", "out_of_range"]


def test_a_failed_check_comes_with_the_results(copy):
    next(copy.glob("gateware/*.v")).write_text("changed")
    printed = as_json("verify", copy, "--on", "c", "--samples", 10, code=1)
    assert [check["passed"] for check in printed["checks"]].count(False) == 1
    assert printed["coverage"]["vectors"] > 10


def test_bad_input_and_bad_options_are_json_too(tmp_path):
    file = make_files(tmp_path, {"p.toml": b"horizons = 1"}) / "p.toml"
    assert as_json("build", file, "-o", tmp_path, code=2)["error"] == {
        "exit_code": 2,
        "file": str(file),
        "key": "horizons",
        "cause": "unknown key",
        "remedy": "Did you mean horizon?",
    }
    assert "--on" in as_json("eval", "b", "p", "--on", "gpu", code=2)["error"]["cause"]


def test_simulate_replaces_its_own_results_and_nobody_elses(built, tmp_path):
    command = ("simulate", built, "--steps", 3, "-o", tmp_path)
    make_files(tmp_path, {"plot.png": b"mine"})
    assert "in the way" in as_json(*command, code=2)["error"]["cause"]
    assert contents(tmp_path) == {"plot.png": b"mine"}
    (tmp_path / "plot.png").unlink()
    for _ in range(2):
        assert as_json(*command)["simulation"]["fixed"]["steps"] == 3
