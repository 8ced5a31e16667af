"""`empc bitstream`. Full-size designs are placed and routed in benchmarks/fpga.py."""

import json

import pytest

from empc.boards.fpga.toolchain import Toolchain
from tests.support.commands import run

OWN_PLATFORM = """
from amaranth_boards.arty_a7 import ArtyA7_35Platform

class Rig(ArtyA7_35Platform):
    pass

class Mute(ArtyA7_35Platform):
    resources = ArtyA7_35Platform.resources[:2]

class Exotic(ArtyA7_35Platform):
    device = "xc7k325t"
"""


def boards(folder):
    return json.loads((folder / "report.json").read_text()).get("boards", {})


@pytest.fixture
def reaching(monkeypatch):
    """Stands in for the tools, which reach these clocks in turn. Returns the clocks asked for."""

    def reaching(*fmax, dsps=2, brams=0):
        asked, reached = [], iter(fmax)

        def place_and_route(tools, mhz):
            asked.append(mhz)
            return next(reached), 1000

        def pack(tools):
            (tools._folder / "top.bit").touch()
            return tools._folder / "top.bit"

        monkeypatch.setattr(Toolchain, "synthesize", lambda tools, core, in_logic: (dsps, brams))
        monkeypatch.setattr(Toolchain, "place_and_route", place_and_route)
        monkeypatch.setattr(Toolchain, "pack", pack)
        return asked

    return reaching


def test_the_icebreaker_gets_an_image_whose_netlist_equals_the_model(copy):
    result = run("bitstream", copy, "--board", "icebreaker", "--constant-latency", "--clock", 18)
    assert result.exit_code == 0, result.output
    entry = boards(copy)["icebreaker"]
    assert b"\x7e\xaa\x99\x7e" in (copy / entry["image"]).read_bytes()[:64]  # the iCE40 preamble
    assert entry["fmax_mhz"] >= entry["clock_mhz"] > 12
    assert entry["dsps"] == 2 and entry["luts"] > 500 and entry["netlist_vectors"] > 500
    assert entry["interval_cycles"] == entry["latency_cycles"] + 1
    assert f"exactly {entry['latency_cycles']} cycles" in result.stdout


def test_a_missed_clock_that_was_asked_for_fails_and_leaves_nothing(copy, reaching):
    reaching(60.0)
    result = run("bitstream", copy, "--board", "ulx3s-12f", "--clock", 75)
    assert result.exit_code == 1
    assert "reaches 60 MHz and runs at 75 MHz" in result.stderr
    assert not boards(copy) and not (copy / "boards").exists()


def test_an_estimated_clock_is_lowered_until_timing_is_met(copy, reaching):
    asked = reaching(40.0, 39.0)
    assert run("bitstream", copy, "--board", "ulx3s-12f").exit_code == 0
    entry = boards(copy)["ulx3s-12f"]
    assert asked[0] > 40 and asked[1] == entry["clock_mhz"] < entry["fmax_mhz"] == 39


@pytest.mark.parametrize(("reached", "least"), [((80, 79), 75), ((80, 62), 60)])
def test_a_clock_with_room_is_raised_and_the_best_image_is_kept(copy, reaching, reached, least):
    asked = reaching(*reached)
    assert run("bitstream", copy, "--board", "ulx3s-12f").exit_code == 0
    entry = boards(copy)["ulx3s-12f"]
    assert (entry["clock_mhz"], entry["fmax_mhz"]) in zip(asked, reached, strict=False)
    assert least <= entry["clock_mhz"] <= entry["fmax_mhz"]


@pytest.mark.parametrize(
    ("reached", "clocks"),
    [
        ((17.0, 16.9), [18, 15.75]),
        ((17.9, 16.4, 16.0), [18, 16.5, 15.1875]),
        ((12.5, 12.4), [18, 12]),
    ],
)
def test_after_a_miss_the_icebreaker_gets_a_clock_just_below(
    copy, reaching, monkeypatch, reached, clocks
):
    monkeypatch.setattr(Toolchain, "netlist", lambda tools: None)
    asked = reaching(*reached)
    assert run("bitstream", copy, "--board", "icebreaker").exit_code == 0
    assert asked == clocks and boards(copy)["icebreaker"]["clock_mhz"] == clocks[-1]


@pytest.mark.parametrize(
    ("counts", "code", "message"),
    [
        ({"dsps": 1}, 1, "1 DSP blocks of the design's 2"),
        ({"brams": 33}, 2, "33 RAM blocks where the board has 32"),
    ],
)
def test_wrong_block_counts_stop_the_run_before_placement(copy, reaching, counts, code, message):
    asked = reaching(100.0, **counts)
    result = run("bitstream", copy, "--board", "ulx3s-12f")
    assert (result.exit_code, asked) == (code, [])
    assert message in result.stderr


def test_a_core_that_cannot_fit_is_refused_before_synthesis(copy, monkeypatch):
    monkeypatch.delattr(Toolchain, "synthesize")
    options = ["--architecture", "pipelined", "--passes", 1]
    result = run("bitstream", copy, "--board", "icebreaker", *options)
    assert result.exit_code == 2
    assert "DSP blocks where the board has 8" in result.stderr


@pytest.mark.parametrize(("board", "name"), [("arty-a7", "arty-a7"), ("{file}:Rig", "rig")])
def test_an_artix_gets_a_whole_vivado_build_that_is_said_not_to_have_run(copy, board, name):
    (copy / "own.py").write_text(OWN_PLATFORM)
    result = run("bitstream", copy, "--board", board.format(file=copy / "own.py"))
    assert result.exit_code == 0 and "Vivado was not run" in result.stdout
    assert [boards(copy)[name][key] for key in ("image", "fmax_mhz", "luts")] == [None] * 3
    files = {path.name: path.read_text() for path in (copy / "boards" / name).iterdir()}
    assert "double_integrator_core.v" in files and "double_integrator_core.v" in files["top.tcl"]
    assert "timing is not met" in files["top.tcl"] and "PLLE2_BASE" in files["top.v"]
    assert "LOC A9" in files["top.xdc"] and "create_clock" in files["top.xdc"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--board", "ulx3s"], "ulx3s-85f"),
        (["--board", "{file}:Mute"], "UARTResource"),
        (["--board", "{file}:Exotic"], "does not know the chip xc7k325t"),
        (["--board", "{file}:Absent"], "no platform class Absent"),
        (["--board", "absent.py:Rig"], "does not load"),
        (["--board", "arty-a7", "--clock", "nan"], "positive"),
        (["--board", "arty-a7", "--clock", "1"], "slowest is"),
    ],
)
def test_bad_choices_are_explained(copy, options, message):
    (copy / "own.py").write_text(OWN_PLATFORM)
    result = run("bitstream", copy, *(word.format(file=copy / "own.py") for word in options))
    assert result.exit_code == 2 and message in result.stderr


def test_a_missing_extra_is_named(copy, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    result = run("bitstream", copy, "--board", "ulx3s-85f")
    assert result.exit_code == 3 and "empc[fpga]" in result.stderr
