import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from empc.base.errors import ToolError
from empc.base.tools import run_tool
from empc.firmware.c import c_table_bytes, write_c
from empc.sim.host.c import run_c
from tests.support.firmware import (
    EVERY_SHAPE,
    SANITIZED,
    STRICT,
    assert_model_answers,
    shaped,
)
from tests.support.paths import ROOT
from tests.support.random_max_min import random_max_min
from tests.support.random_tables import random_controller, random_lanes

HERE = Path(__file__).parent


def assert_equals_model(controller, folder, lanes, flags=STRICT):
    write_c(controller, folder)
    assert_model_answers(controller, lanes, run_c(controller, folder, lanes, flags=flags))


@pytest.mark.parametrize("shape", EVERY_SHAPE)
def test_c_equals_the_model_without_warnings_or_undefined_behaviour(shape, tmp_path):
    controller = shaped(1, shape)
    assert_equals_model(controller, tmp_path, random_lanes(controller, 20_000), SANITIZED)


def test_every_word_of_a_small_controller(tmp_path):
    """Small coefficients put many words exactly on a plane."""
    controller = random_controller(2, input_bits=5, output_bits=6, plane_bits=3, law_bits=6)
    lanes = np.array(list(itertools.product(range(-17, 18), repeat=3)))
    assert_equals_model(controller, tmp_path, lanes)


@pytest.mark.parametrize("shape", ["32-bit sums", "max-min, 32-bit sums"])
@pytest.mark.parametrize("shift", [0, 31, 32, 62])
def test_a_shift_may_be_wider_than_the_sums(shift, shape, tmp_path):
    controller = shaped(3, shape)
    controller = replace(controller, shifts=np.full_like(controller.shifts, shift))
    flags = [*STRICT, "-fsanitize=undefined", "-fno-sanitize-recover=all"]
    assert_equals_model(controller, tmp_path, random_lanes(controller, 1000), flags)


def test_a_chain_as_long_as_its_link_type_allows(tmp_path):
    count = 128
    nodes = np.array([[k, ~(k % 2), k + 1 if k + 1 < count else ~0] for k in range(count)])
    planes = np.array([[1, -k] for k in range(count)])
    controller = random_controller(4, parameters=1, depth=1)
    controller = replace(controller, nodes=nodes, planes=planes, law_root=0, status_root=0)
    assert_equals_model(controller, tmp_path, np.arange(-2, count + 2)[:, None])


def test_the_self_test_covers_the_stage_and_outputs_may_overwrite_the_parameters(tmp_path):
    controller = random_controller(5, depth=2, previous=0, fallbacks=2)
    write_c(controller, tmp_path)
    lanes = np.array([[20_000, -9000, 40_000]])
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "random_mpc.h"\n'
        f"int main(void) {{ int32_t both[] = {{{str(lanes[0].tolist())[1:-1]}}};"
        'random_evaluate(both, both); printf("%d %d %d", both[0], both[1], random_self_test()); }'
    )
    source = tmp_path / "random_mpc.c"

    def printed():
        run_tool(["gcc", "main.c", source], cwd=tmp_path)
        return list(map(int, run_tool([tmp_path / "a.out"]).split()))

    assert printed() == [*controller.evaluate_lanes(lanes)[0][0], 1]
    intact = source.read_text()
    for table in ("rate_constants", "fallback_switches"):
        source.write_text(re.sub(rf"(empc_{table}\[.*\n *\{{?)", r"\g<1>1 ^ ", intact, count=1))
        assert printed()[-1] == 0


def test_c_needs_no_type_of_8_bits(tmp_path):
    """As on TI's C2000, where the smallest type has 16."""
    controller = random_controller(5, depth=3, input_bits=8, plane_bits=8, law_bits=8)
    write_c(controller, tmp_path)
    source, lanes = tmp_path / "random_mpc.c", random_lanes(controller, 1000)
    intact = (
        "#include <stddef.h>\n#include <stdint.h>\n#pragma GCC poison char int8_t uint8_t\n"
        "#define int_least8_t int16_t\n#define uint_least8_t uint16_t\n"
    ) + source.read_text()
    source.write_text(intact)
    assert_model_answers(controller, lanes, run_c(controller, tmp_path, lanes, flags=STRICT))

    (tmp_path / "main.c").write_text(
        '#include "random_mpc.h"\nint main(void) { return !random_self_test(); }'
    )
    run_tool(["gcc", "main.c", source], cwd=tmp_path)
    run_tool([tmp_path / "a.out"])
    source.write_text(re.sub(r"(empc_law_shifts\[.*\n *\{)", r"\g<1>256 + ", intact, count=1))
    run_tool(["gcc", "main.c", source], cwd=tmp_path)
    with pytest.raises(ToolError, match="exit code 1"):
        run_tool([tmp_path / "a.out"])


def test_two_controllers_with_awkward_names_link_into_one_cpp_program(tmp_path):
    first = random_controller(6, parameters=2, outputs=1, name='*/ "math"??/\n')
    first = replace(
        first,
        parameters=tuple(
            replace(word, name=name)
            for word, name in zip(first.parameters, ["Δψ", "int */\\"], strict=True)
        ),
        outputs=(replace(first.outputs[0], name="INT"),),
    )
    second = random_max_min(7, name="empc", input_bits=8)
    write_c(first, tmp_path)
    write_c(second, tmp_path)
    run_tool(["gcc", "-std=c99", *STRICT, "-c", "math_mpc.c", "empc_2_mpc.c"], cwd=tmp_path)
    objects = sorted(tmp_path.glob("*.o"))
    run_tool(
        ["g++", "-Wall", "-Werror", "-I.", HERE / "two_controllers.cpp", *objects], cwd=tmp_path
    )

    lines = run_tool([tmp_path / "a.out"]).splitlines()
    points = [[0.3, -1.2], [np.nan, 0.0, -0.5]]
    for line, controller, theta in zip(lines, [first, second], points, strict=True):
        values, status = controller.evaluate(np.array([theta]))
        assert float.fromhex(line.split()[0]) == pytest.approx(values[0, 0], abs=1e-15)
        assert int(line.split()[1]) == status[0]


def test_the_object_file_has_only_prefixed_public_names_and_needs_no_library_or_ram(tmp_path):
    write_c(random_controller(8), tmp_path)
    run_tool(["gcc", "-ffreestanding", "-fno-stack-protector", "-c", "random_mpc.c"], cwd=tmp_path)
    symbols = [
        line.split()[-2:] for line in run_tool(["nm", tmp_path / "random_mpc.o"]).splitlines()
    ]
    assert [symbol for symbol in symbols if symbol[0] not in "rt"] == [
        ["T", f"random_{name}"]
        for name in ("evaluate", "evaluate_double", "evaluate_float", "self_test")
    ]


def test_tables_have_the_narrowest_types_or_are_packed(tmp_path):
    def tables(**shape):
        controller = random_controller(9, **shape)
        write_c(controller, tmp_path)
        source = (tmp_path / "random_mpc.c").read_text()
        found = re.findall(r"FLASH static const (\w+_t) empc_(\w+)", source)
        return found, source, 8 * c_table_bytes(controller) / controller.memory_bits

    found, source, _ = tables(depth=3, input_bits=12, plane_bits=8, law_bits=16)
    assert found == [
        ("uint_least8_t", "node_planes"),
        ("int_least8_t", "node_links"),
        ("int_least8_t", "plane_gains"),
        ("int32_t", "plane_constants"),
        ("int16_t", "law_gains"),
        ("int32_t", "law_constants"),
        ("uint_least8_t", "law_shifts"),
    ]
    assert "typedef int32_t empc_sum;" in source
    found, _, excess = tables(parameters=4, depth=9, plane_bits=22, law_bits=20)
    assert found == [("uint32_t", "nodes"), ("uint32_t", "planes"), ("uint32_t", "laws")]
    assert excess < 1.1


@pytest.mark.parametrize("parameters", [1, 5, 6])
def test_blocks_and_the_portable_path_agree_with_the_model_on_the_planes(parameters, tmp_path):
    """The largest tree outgrows its blocks. Some sums are too long for them, and some just fit."""
    controller = random_controller(7, parameters, 1, depth=2 * parameters, plane_bits=15)
    lanes = random_lanes(controller, 20_000)
    planes, corner = controller.planes.copy(), np.sign(controller.planes[:, :-1])
    planes[3::7, :-1] *= 2
    planes[4::7, -1] = -(planes[4::7, :-1] * lanes[0].clip(-9999, 9999)).sum(axis=1)
    near = lanes[0].clip(-9999, 9999) + np.random.default_rng(0).integers(-1, 2, (500, parameters))
    corners = corner[:500] * controller.input_limit
    controller, lanes = (
        replace(controller, planes=planes),
        np.vstack([lanes, near, corners, -corners]),
    )
    assert_equals_model(controller, tmp_path, lanes)
    assert "empc_block_exits" in (tmp_path / "random_mpc.c").read_text()
    assert_model_answers(controller, lanes, run_c(controller, tmp_path, lanes))


def test_the_self_test_covers_max_min_tables_and_damaged_ones_end_the_call(tmp_path):
    write_c(shaped(9, "max-min, with a stage"), tmp_path)
    source = tmp_path / "random_mpc.c"
    intact = source.read_text()
    tables = re.findall(r"static const \w+_t (empc_\w+)", intact)
    assert re.findall(r"STEP\((empc_\w+)", intact) == tables
    (tmp_path / "main.c").write_text(
        '#include "random_mpc.h"\n'
        "int main(void) { int32_t w[3] = {0}; random_evaluate(w, w); return random_self_test(); }"
    )
    # With every entry 0, no leaf ends.
    source.write_text(re.sub(r"(empc_entries\[\d+\] = )[^;]*", r"\1{0}", intact))
    run_tool(["gcc", "-fsanitize=address", "main.c", source], cwd=tmp_path)
    run_tool([tmp_path / "a.out"], timeout=10)


def test_tables_of_another_format_do_not_compile(tmp_path):
    write_c(random_controller(10), tmp_path)
    source = tmp_path / "random_mpc.c"
    source.write_text(source.read_text().replace("TABLE_FORMAT 5", "TABLE_FORMAT 4"))
    with pytest.raises(ToolError, match="different versions of empc"):
        run_tool(["gcc", "-fsyntax-only", source])


def test_the_example_in_the_manual_compiles(tmp_path):
    controller = random_controller(11, parameters=2, outputs=1, name="cart")
    names = ["position", "speed", "force"]
    words = controller.parameters + controller.outputs
    *parameters, output = (replace(w, name=name) for w, name in zip(words, names, strict=True))
    write_c(replace(controller, parameters=tuple(parameters), outputs=(output,)), tmp_path)
    manual = (ROOT / "docs" / "firmware.md").read_text()
    (tmp_path / "example.c").write_text(manual.split("```c")[1].split("```")[0])
    run_tool(["gcc", "-std=c99", *STRICT, "-c", "example.c"], cwd=tmp_path)
