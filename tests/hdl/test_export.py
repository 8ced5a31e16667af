import re
from dataclasses import replace

import pytest

from empc.hdl.export import verilog_path, write_gateware
from empc.sim.rtl.simulators import run_verilator
from tests.support.random_tables import random_controller


def exported(controller, folder):
    write_gateware(controller, folder)
    return verilog_path(controller, folder).read_text(encoding="ascii")


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("module", {"parameters": 4, "outputs": 1, "mirror_axis": 0}),
        ("../7 Δψ */\n`x", {"outputs": 3, "input_bits": 2, "output_bits": 24, "law_bits": 3}),
        ("", {"depth": 0}),
    ],
)
def test_export_passes_verilators_lint_whatever_the_names(name, shape, tmp_path):
    controller = random_controller(0, name=name, **shape)
    controller = replace(
        controller, outputs=tuple(replace(f, name=name) for f in controller.outputs)
    )
    write_gateware(controller, tmp_path)
    [file] = tmp_path.iterdir()
    assert "%Warning" not in run_verilator(["--lint-only", file.name], tmp_path)


def test_export_is_one_repeatable_module_with_fixed_ports_and_packed_tables(tmp_path):
    controller = random_controller(0, parameters=3, outputs=1)
    text = exported(controller, tmp_path / "first")
    assert text == exported(controller, tmp_path / "second" / "folder")
    assert not re.search(r"/\w+/|\.py\b", text)
    assert re.findall(r"^module (\w+)", text, re.MULTILINE) == ["random_core"]
    assert set(re.findall(r"^  ((?:input|output) .*);", text, re.MULTILINE)) == {
        "input clk",
        "input rst",
        "input in_valid",
        "output in_ready",
        "input [95:0] in_lanes",
        "output out_valid",
        "input out_ready",
        "output [31:0] out_lanes",
        "output [1:0] out_status",
        "output [31:0] digest",
    }
    memories = re.findall(r"reg \[(\d+):0\] \w+ \[(\d+):0\];", text)
    bits = sum((int(high) + 1) * (int(last) + 1) for high, last in memories)
    assert bits == controller.memory_bits
