"""The buck converter needs an answer every 2 µs."""

import json
import shutil

import pytest

from empc.base.tools import run_tool
from empc.boards.fpga.toolchain import Toolchain
from empc.sim.host.micropython import find_micropython
from empc.sim.rtl.simulators import run_verilator
from tests.support.commands import run
from tests.support.paths import CASES, EXAMPLES


@pytest.fixture(scope="module")
def buck_built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("buck")
    assert run("build", EXAMPLES / "buck_converter.toml", "-o", folder).exit_code == 0
    return folder


@pytest.fixture
def buck(buck_built, tmp_path):
    return shutil.copytree(buck_built, tmp_path / "buck")


def as_json(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    printed = json.loads(result.stdout)
    assert all(warning in result.stderr for warning in printed.get("warnings", []))
    return printed


def test_every_interface_gives_the_period(buck):
    assert run("export", buck, "--bus", "wishbone", "--architecture", "pipelined").exit_code == 0
    pipelined = buck / "gateware" / "pipelined"
    (buck / "main.c").write_text(
        '#include <stdio.h>\n#include "firmware/c/buck_converter_mpc.h"\n'
        '#include "gateware/pipelined/buck_converter_registers.h"\n'
        'int main(void) { printf("%g %g", BUCK_CONVERTER_PERIOD, BUCK_CONVERTER_REGS_PERIOD); }'
    )
    run_tool(["gcc", "main.c"], cwd=buck)
    assert run_tool([buck / "a.out"]) == "2e-06 2e-06"
    assert "evaluations is 2e-06" in (pipelined / "buck_converter_registers.md").read_text("utf-8")

    script = "from buck_converter_mpc import Controller; print(Controller.PERIOD)"
    assert (
        float(run_tool([find_micropython(), "-c", script], cwd=buck / "firmware/micropython"))
        == 2e-6
    )

    (buck / "user.v").write_text(
        'module user; initial $display("%g", `BUCK_CONVERTER_CORE_PERIOD); endmodule'
    )
    for folder in (buck / "gateware", pipelined):
        run_tool(["iverilog", "-s", "user", folder / "buck_converter_core.v", "user.v"], cwd=buck)
        assert float(run_tool(["vvp", "a.out"], cwd=buck)) == 2e-6
    assert "at least 12.5 MHz" in (buck / "gateware" / "buck_converter_core.v").read_text()
    lint = run_verilator(["--lint-only", "buck_converter_core.v"], buck / "gateware")
    assert "%Warning" not in lint


@pytest.mark.parametrize("board", ["nucleo-f401re", "microbit"])
def test_a_16_mhz_board_is_said_to_miss_it_before_and_after_its_image_is_built(board, buck):
    estimate = as_json("boards", buck)["boards"][board]
    assert (estimate["fits"], estimate["deadline"]) == (True, "probably missed")

    made = as_json("firmware", buck, "--board", board)
    assert made["worst_seconds"] == pytest.approx(made["worst_instructions"] / 16e6)
    assert 0.6 < estimate["worst_seconds"] / made["worst_seconds"] <= 1
    (warning,) = made["warnings"]
    assert f"missed on {board}. The worst call takes at least" in warning
    assert "due every 2 µs, if dt is in seconds" in warning
    stored = json.loads((buck / "report.json").read_text())["boards"][board]
    for entry in (made, stored, as_json("boards", buck)["boards"][board]):
        assert (entry["period"], entry["deadline"]) == (2e-6, "missed")


def test_micropython_is_warned_of_too_and_only_when_it_is_late(buck, copy):
    assert "probably missed on pico" in run("firmware", buck, "--board", "pico").stderr
    result = run("firmware", copy, "--board", "pico")
    assert "probably met" in result.stdout and "Warning" not in result.stderr


@pytest.mark.parametrize(
    ("clock", "fmax", "remedy"),
    [(12.5, 13, None), (12, 60, "higher --clock"), (12, 12.2, "--optimize latency")],
)
def test_an_fpga_is_judged_at_the_clock_of_its_image(clock, fmax, remedy, buck, monkeypatch):
    monkeypatch.setattr(Toolchain, "synthesize", lambda tools, *_: (4, 0))
    monkeypatch.setattr(Toolchain, "place_and_route", lambda tools, mhz: (fmax, 1000))
    monkeypatch.setattr(Toolchain, "pack", lambda tools: tools._folder / "top.il")
    made = as_json("bitstream", buck, "--board", "ulx3s-12f", "--clock", clock)
    assert made["deadline"] == ("missed" if remedy else "met")
    assert as_json("boards", buck)["boards"]["ulx3s-12f"]["deadline"] == made["deadline"]
    assert [remedy in w and "12.5 MHz or more" in w for w in made["warnings"]] == [True] * bool(
        remedy
    )
    assert "_PERIOD 2e-06" in (buck / "boards/ulx3s-12f/buck_converter_core.v").read_text()


def test_a_build_that_vivado_has_not_timed_is_not_said_to_meet_it(buck):
    assert as_json("bitstream", buck, "--board", "arty-a7")["deadline"] == "probably met"


def test_a_raw_mpqp_has_a_time_but_no_deadline(tmp_path):
    assert run("build", CASES / "degenerate.toml", "-o", tmp_path).exit_code == 0
    made = as_json("firmware", tmp_path, "--board", "pico")
    assert (made["period"], made["deadline"], made["warnings"]) == (None, None, [])
    assert made["worst_seconds"] > 0 and "has no period" in run("boards", tmp_path).stdout
    assert "PERIOD" not in next(tmp_path.glob("firmware/c/*_mpc.h")).read_text()
