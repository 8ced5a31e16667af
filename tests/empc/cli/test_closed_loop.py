"""The closed-loop certificate in the summary, the report, the exit code and the saved build."""

import json
from dataclasses import replace

import numpy as np
import pytest

from empc.base.errors import InputError
from empc.store.folder import read_folder
from empc.store.saved import load_build, save_build
from tests.support.commands import run
from tests.support.disturbed import built_cart
from tests.support.forging import with_closed_loop

# No input outweighs the drift of x⁺ = 1.5x + u + w beyond |x| = 1.8.
UNSTABLE = """
plant = {{ A = 1.5, B = 1, E = 1, dt = 1 }}
cost = {{ Q = 1, R = 1 }}
constraints = {{ x_min = -5, x_max = 5, u_min = -1, u_max = 1, terminal = "{terminal}" }}
horizon = {{ prediction = 2 }}
disturbance = {{ w_min = -0.1, w_max = 0.1, robust = {robust} }}
{more}
"""


def build(tmp_path, terminal, robust, more=""):
    file = tmp_path / "problem.toml"
    file.write_text(UNSTABLE.format(terminal=terminal, robust=robust, more=more))
    result = run("build", file, "-o", tmp_path / "out")
    return result, json.loads((tmp_path / "out/report.json").read_text())["closed_loop"]


def test_a_proof_gives_its_set_and_assumptions(tmp_path):
    result, loop = build(tmp_path, "control-invariant", "true")
    assert result.exit_code == 0
    assert "Closed loop: proved" in result.stdout
    assert "The terminal cost falls" in result.stdout
    assert (loop["holds"], loop["counter_example"]) == (True, None)
    assert (loop["assumptions"]["w_min"], loop["assumptions"]["w_max"]) == ([-0.1], [0.1])
    assert all(condition in result.stdout for condition in loop["assumptions"]["conditions"])
    assert loop["set"]["facets"] == 2
    assert 0.99 * 3.6 < loop["set"]["volume"] < 3.6
    stored = read_folder(tmp_path / "out").closed_loop.set
    assert (stored.A.tolist(), stored.b.tolist()) == (loop["set"]["A"], loop["set"]["b"])


@pytest.mark.parametrize(("robust", "exit_code"), [("true", 1), ("false", 0)])
def test_a_refutation_fails_only_a_robust_design(tmp_path, robust, exit_code):
    result, loop = build(tmp_path, "none", robust)
    assert result.exit_code == exit_code
    assert "Closed loop: refuted" in result.stdout
    assert ("problem.toml: disturbance.robust: " in result.stderr) == (exit_code == 1)
    assert (loop["holds"], loop["set"]) == (False, None)

    example, points = loop["counter_example"], tmp_path / "points.csv"
    (x,), (u,), (w,) = (example[key] for key in ("state", "input", "disturbance"))
    points.write_text(f"{x}\n{1.5 * x + u + w}\n")
    first, second = run("eval", tmp_path / "out", points).stdout.splitlines()[1:]
    assert (first, second.split(",")[1]) == (f"{u},ok", "infeasible")
    assert read_folder(tmp_path / "out").closed_loop.counter_example.state.tolist() == [x]


def test_what_is_not_covered_never_holds(tmp_path):
    result, loop = build(tmp_path, "lqr", "false", "family = { ends = [{ A = 1.4 }, { A = 1.5 }] }")
    assert (result.exit_code, loop["holds"], loop["verdict"]) == (0, False, "not covered")
    assert "neither proved nor refuted; the certificate does not cover a family" in result.stdout


def test_a_malformed_certificate_is_refused(tmp_path):
    good = built_cart("plain")[0]
    proof = good.closed_loop
    for bad in (
        replace(proof, set=None),
        replace(proof, verdict="refuted"),
        replace(proof, set=replace(proof.set, A=proof.set.A[:, :1])),
        replace(proof, set=replace(proof.set, b=proof.set.b * np.nan)),
    ):
        save_build(with_closed_loop(good, bad), tmp_path / "bad")
        with pytest.raises(InputError, match=r"damaged: .* is not valid"):
            load_build(tmp_path / "bad")
