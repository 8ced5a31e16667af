import json
import sys

import pytest

from tests.support.commands import run
from tests.support.folders import contents


def test_images_and_their_figures_join_the_folder(copy):
    for board in ("microbit", "pico"):
        result = run("firmware", copy, "--board", board)
        assert result.exit_code == 0, result.output
    boards = json.loads((copy / "report.json").read_text())["boards"]
    microbit = boards["microbit"]
    assert (copy / microbit["image"]).with_suffix(".bin").stat().st_size == microbit["flash_bytes"]
    assert 0 < microbit["stack_bytes"] < microbit["ram_bytes"]
    assert 50 < microbit["worst_instructions"] < 1000
    assert (copy / boards["pico"]["image"] / "double_integrator_mpc.mpy").is_file()


@pytest.mark.parametrize(
    ("board", "module"), [("microbit", "ziglang"), ("microbit", "unicorn"), ("esp32", "mpy_cross")]
)
def test_a_missing_extra_exits_with_3_and_changes_nothing(copy, board, module, monkeypatch):
    before = contents(copy)
    monkeypatch.setitem(sys.modules, module, None)
    result = run("firmware", copy, "--board", board)
    assert result.exit_code == 3
    assert "empc[mcu]" in result.stderr
    assert contents(copy) == before
