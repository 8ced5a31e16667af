"""What surrounds the integer call: physical units, the self-test and the packaging."""

import itertools
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from empc.base.errors import ToolError
from empc.base.tools import run_tool
from empc.firmware import LINK_SOURCE
from empc.firmware.c import write_c, write_packaging
from empc.firmware.c.binding import binding_flags
from empc.synth.fixed.words import Status, WordFormat, to_lanes, to_values
from tests.support.firmware import SANITIZED, STRICT, physical_points, shaped
from tests.support.random_tables import random_controller

HERE = Path(__file__).parent


def run_physical(folder, theta, flags=SANITIZED):
    """The answers of the double call and of the float call."""
    flags = [*flags, "-fsanitize=float-cast-overflow"] if flags else []
    sources = ["random_mpc.c", HERE / "physical_main.c"]
    run_tool(["gcc", "-std=c99", *flags, "-I.", *sources], cwd=folder)
    theta.tofile(folder / "in")
    run_tool([folder / "a.out", "in", "out"], cwd=folder)
    return np.fromfile(folder / "out").reshape(len(theta), 2, -1).transpose(1, 0, 2)


@pytest.mark.parametrize("input_bits", [16, 24])
def test_the_calls_in_physical_units(input_bits, tmp_path):
    controller = random_controller(1, parameters=2, input_bits=input_bits, output_bits=24)
    awkward = (WordFormat.spanning("u", -0.1, 0.1, 24), WordFormat.spanning("v", 0.7, 1.1, 24))
    offset = WordFormat.spanning("x", 0.3, 0.9, input_bits)
    controller = replace(controller, outputs=awkward, parameters=(offset, controller.parameters[1]))
    write_c(controller, tmp_path)
    theta = physical_points(controller)
    double, single = run_physical(tmp_path, theta)
    values, status = controller.evaluate(theta)
    assert_array_equal(double, np.column_stack([values, status]))

    assert ((single[:, :-1] >= [-0.1, 0.7]) & (single[:, :-1] <= [0.1, 1.1])).all()
    assert_array_equal(single[:, -1] == Status.OUT_OF_RANGE, status == Status.OUT_OF_RANGE)
    lanes, reach = to_lanes(controller.parameters, theta), 1 if input_bits == 16 else 3
    explained = np.zeros(len(theta), bool)
    for step in itertools.product(range(-reach, reach + 1), repeat=2):
        nearby = np.where(abs(lanes) <= controller.input_limit, lanes + step, lanes)
        values = to_values(awkward, controller.evaluate_lanes(nearby)[0])
        explained |= (abs(values - single[:, :-1]) < 3e-7).all(axis=1)
    assert explained.all()


def test_the_self_test_sees_a_flipped_bit_in_any_table(tmp_path):
    write_c(random_controller(2, plane_bits=14), tmp_path)
    source, theta = tmp_path / "random_mpc.c", np.zeros((1, 3))
    intact = source.read_text()
    last_entries = list(re.finditer(r"(\d+)\}*,\n\};", intact.split("#ifndef EMPC_NO_FLOAT")[0]))
    assert len(last_entries) == 8  # three of them a PC's blocks
    run_physical(tmp_path, theta, flags=[])
    for entry in last_entries:
        start, end = entry.span(1)
        source.write_text(f"{intact[:start]}{int(entry[1]) ^ 1}{intact[end:]}")
        with pytest.raises(ToolError, match=r"a\.out failed with exit code 1"):
            run_physical(tmp_path, theta, flags=[])


def test_without_floats_no_floating_point_is_compiled(tmp_path):
    write_c(random_controller(3), tmp_path)
    compiler = ["avr-gcc", "-mmcu=atmega1284p", "-std=c99", *STRICT, "-c", "random_mpc.c"]
    for flags, expected in [([], True), (["-DEMPC_NO_FLOAT"], False)]:
        run_tool([*compiler, *flags], cwd=tmp_path)
        assert ("__mulsf3" in run_tool(["avr-nm", "random_mpc.o"], cwd=tmp_path)) == expected


def test_cppcheck_finds_nothing(tmp_path):
    controller = random_controller(4, depth=3, mirror_axis=1)
    write_c(controller, tmp_path)
    checker = ["cppcheck", "--std=c99", "--enable=warning,style,performance,portability"]
    checker += ["--error-exitcode=1", "--quiet", "--suppress=toomanyconfigs", "-I."]
    assert run_tool([*checker, "random_mpc.c"], cwd=tmp_path) == ""
    defines = binding_flags(controller, tmp_path)[2:]
    assert run_tool([*checker, *defines, LINK_SOURCE], cwd=tmp_path) == ""
    write_c(shaped(4, "halfwords", depth=6), tmp_path)
    for path in ("-DEMPC_DUAL_MAC", "-DEMPC_BLOCKS"):
        assert run_tool([*checker, "-D__GNUC__=12", path, "random_mpc.c"], cwd=tmp_path) == ""
    write_c(shaped(4, "max-min", coordinates=2, depth=2), tmp_path)
    assert run_tool([*checker, "random_mpc.c"], cwd=tmp_path) == ""


def test_a_cmake_project_builds_the_arduino_sketch_with_the_library(tmp_path):
    controller = random_controller(5, name='"Δ" ${x}', outputs=1)
    library = tmp_path / "a library"
    write_c(controller, library)
    write_packaging(controller, library)
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(sketch CXX)\n"
        'add_subdirectory("a library" controller)\n'
        f'add_executable(sketch "{HERE / "arduino_main.cpp"}")\n'
        "target_link_libraries(sketch PRIVATE empc::delta_x)\n"
    )
    run_tool(["cmake", "-S", tmp_path, "-B", tmp_path / "build"])
    run_tool(["cmake", "--build", tmp_path / "build"])
    values, status = controller.evaluate(np.array([[p.offset for p in controller.parameters]]))
    verdict, output = run_tool([tmp_path / "build" / "sketch"]).splitlines()
    assert (verdict == "ok") == (status[0] == Status.OK)
    assert float(output.removeprefix("u0 = ")) == pytest.approx(values[0, 0], abs=2e-6)

    manifest = json.loads((library / "library.json").read_text())
    lines = (library / "library.properties").read_text().splitlines()
    properties = dict(line.split("=", 1) for line in lines)
    assert manifest["name"] == properties["name"] == "delta_x_mpc"
    assert (library / manifest["headers"]).is_file() and (
        library / properties["includes"]
    ).is_file()
