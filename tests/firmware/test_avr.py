"""The C on simulated AVRs, whose int has 16 bits and whose flash is an address space apart."""

import re
from pathlib import Path

import numpy as np
import pytest

from empc.base.errors import ToolError
from empc.base.tools import run_tool
from empc.firmware.c import c_prefix, c_stem, c_table_bytes, write_c
from empc.firmware.c.binding import binding_flags
from empc.sim.mcu.measure import worst_case_lanes
from empc.sim.sequence.script import play, script_of
from empc.synth.fixed.words import to_values
from tests.support.cases import case, design_of
from tests.support.firmware import SHAPES, STRICT, shaped
from tests.support.random_tables import random_controller, random_lanes, with_state

MAIN = Path(__file__).with_name("avr_main.c")
UNO, MEGA = "atmega328p", "atmega2560"
AS_ARDUINO = ["-Os", "-flto", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]


def braced(array):
    return str(array.tolist()).replace("[", "{").replace("]", "}")


def simulate(controller, folder, chip, lanes, flags=("-Os",)):
    """What the program prints, for the C files in `folder`."""
    answers = controller.evaluate_lanes(lanes)
    if stage := controller.input_stage:
        measured = np.delete(lanes, stage.positions, axis=1)
        answers = play("fixed", controller, stage, folder, script_of(stage, measured))
        lanes = np.pad(measured, [(0, 0), (0, len(stage.rest))])
    rows = np.column_stack([lanes, *answers])
    point = to_values(controller.parameters, np.ones_like(lanes[:1]))
    (folder / "vectors.h").write_text(
        f"const int32_t vectors[][{rows.shape[1]}] PROGMEM = {braced(rows)};\n"
        f"const float physical_point[] = {braced(point[0])};\n"
        f"const float physical_output = {controller.evaluate(point)[0][0, 0]};\n"
        f"#define EVALUATE_FLOAT {c_prefix(controller)}_evaluate_float\n"
        + ("#define KEEPS_OUTPUTS\n" if stage else "")
    )
    compiler, source = ["avr-gcc", f"-mmcu={chip}", "-std=c99"], f"{c_stem(controller)}.c"
    run_tool([*compiler, *STRICT, "-fsyntax-only", source], cwd=folder)
    run_tool([*compiler, *flags, *binding_flags(controller, folder), source, MAIN], cwd=folder)
    printed = run_tool(["simavr", "-m", chip, "-f", "16000000", "a.out"], cwd=folder, timeout=60)
    return re.search(r"\d+ right, .* units", printed)[0]


def test_tables_of_seven_times_its_ram_stay_in_the_flash_of_an_uno(tmp_path):
    controller = design_of(case("avr_tables")).controller
    assert c_table_bytes(controller) > 15_000
    write_c(controller, tmp_path)
    lanes = np.random.default_rng(0).permutation(worst_case_lanes(controller))[:120]
    assert simulate(controller, tmp_path, UNO, lanes) == "120 right, intact, in units"
    flash, data, variables = map(int, run_tool(["avr-size", tmp_path / "a.out"]).split()[6:9])
    assert flash + data <= 32 * 1024 and data + variables < 100


@pytest.mark.parametrize(
    "shape", ["no status tree", "narrowest", "32-bit sums", "widest", "widest stage of a bank"]
)
def test_every_type_of_table_is_read(shape, tmp_path):
    controller = random_controller(5, **{"depth": 4, **SHAPES[shape]})
    write_c(controller, tmp_path)
    printed = simulate(controller, tmp_path, "atmega1284p", random_lanes(controller, 100))
    assert printed.startswith("100 right, intact")


def test_a_max_min_law_runs_behind_an_input_stage(tmp_path):
    controller, _ = with_state(shaped(5, "max-min, widest"), samples=2, integrals=2)
    write_c(controller, tmp_path)
    printed = simulate(controller, tmp_path, "atmega1284p", random_lanes(controller, 30))
    assert printed.startswith("30 right, intact")


def test_the_input_stage_reads_its_rows_from_flash(tmp_path):
    controller, _ = with_state(random_controller(6, parameters=4, outputs=1, depth=3), integrals=1)
    write_c(controller, tmp_path)
    printed = simulate(controller, tmp_path, UNO, random_lanes(controller, 50))
    assert printed == "50 right, intact, in units"


@pytest.mark.parametrize("flags", [["-O0"], [*AS_ARDUINO, "-mrelax"]], ids=["plain", "arduino"])
def test_a_mega_reads_tables_beyond_64_kib_and_leaves_the_first_to_others(flags, tmp_path):
    controller = random_controller(7, outputs=1, depth=11, plane_bits=32)
    assert c_table_bytes(controller) > 70_000
    write_c(controller, tmp_path)
    printed = simulate(controller, tmp_path, MEGA, random_lanes(controller, 100), flags=flags)
    assert printed == "100 right, intact, in units"


def test_the_self_test_reads_the_flash(tmp_path):
    controller = random_controller(8, depth=3)
    write_c(controller, tmp_path)
    source = tmp_path / "random_mpc.c"
    damaged = re.sub(r"(empc_laws\[.*\n *\{+)", r"\g<1>1 ^ ", source.read_text(), count=1)
    source.write_text(damaged)
    assert "damaged" in simulate(controller, tmp_path, UNO, random_lanes(controller, 1))


@pytest.mark.parametrize(
    ("chip", "shape", "message"),
    [
        (UNO, {"outputs": 1, "depth": 11}, r"The tables take \d+ bytes, more than this AVR's"),
        (MEGA, {"outputs": 2, "depth": 11}, "One table takes 65536 bytes, and an AVR allows 32767"),
    ],
)
def test_tables_that_cannot_fit_stop_the_compiler_in_plain_words(chip, shape, message, tmp_path):
    write_c(random_controller(7, **shape), tmp_path)
    with pytest.raises(ToolError, match=message):
        run_tool(["avr-gcc", f"-mmcu={chip}", "-std=c99", "-c", "random_mpc.c"], cwd=tmp_path)
