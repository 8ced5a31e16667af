"""Awkward names and paths, through a whole build into code that real tools accept."""

import json

import pytest

from tests.support.commands import run

PROBLEM = """
name = {name}
plant = {{A = "[1 1; 0 1]", B = "[1 0; 0.5 1]", dt = 1, states = {states}, inputs = {inputs}}}
cost = {{Q = [1, 1], R = [1, 1]}}
constraints = {{x_min = [-5, -5], x_max = [5, 5], u_min = [-1, -1], u_max = [1, 1]}}
horizon.prediction = 1
"""


@pytest.mark.parametrize(
    ("name", "states", "inputs", "encoding"),
    [
        ("2 l'été \"*/ \\", ["écart */ ??/", "Ecart"], ['""" {{x}} \\', "</script><b>"], "cp1252"),
        ("module", ["int", "Δψ"], ["class", "wire"], "utf-16"),
    ],
)
def test_every_back_end_equals_the_model(tmp_path, name, states, inputs, encoding):
    words = {"name": name, "states": states, "inputs": inputs}
    text = PROBLEM.format_map({k: json.dumps(v, ensure_ascii=False) for k, v in words.items()})
    file, folder = tmp_path / "mon modèle.toml", tmp_path / "l'été (1) $x"
    file.write_text(text, encoding)
    result = run("build", file, "-o", folder)
    assert result.exit_code == 0, result.output
    assert (f"Warning: {file} is not Unicode" in result.stderr) == (encoding == "cp1252")
    report = json.loads((folder / "report.json").read_bytes())
    assert [report["name"], *(word["name"] for word in report["outputs"])] == [name, *inputs]
    assert all("</script><b>" not in page.read_text("utf-8") for page in folder.glob("*.html"))
    targets = ["--on=c", "--on=micropython", "--on=rtl", "--simulator=icarus"]
    result = run("verify", folder, *targets, "--samples", 0)
    assert result.exit_code == 0, result.output
