import re
from dataclasses import replace

import numpy as np
import pytest
from capstone import CS_ARCH_ARM, CS_MODE_THUMB, Cs
from unicorn import UC_HOOK_CODE

from empc.base.errors import CheckError
from empc.boards.mcu.catalog import CORTEX_M0, CORTEX_M4, CPUS, KIB, MCU_BOARDS, RV32
from empc.boards.mcu.images import link_image
from empc.boards.mcu.speed import estimated_worst_case
from empc.firmware.c import write_c
from empc.sim.mcu.measure import count_instructions, measure, worst_case_lanes
from empc.sim.mcu.run import link_batch, load_machine, run_mcu
from empc.synth.fixed.max_min import Ending
from empc.synth.problem.options import MAX_PARAMETERS
from tests.support.cases import lane_keeping_design
from tests.support.firmware import MAX_MIN_SHAPES, SHAPES, assert_model_answers, shaped
from tests.support.random_tables import random_controller, random_lanes

LARGEST = SHAPES["widest"] | {"parameters": MAX_PARAMETERS, "outputs": 20, "depth": 2}


@pytest.mark.parametrize("shape", [*SHAPES.values(), LARGEST], ids=[*SHAPES, "largest"])
def test_every_processor_equals_the_model(shape, tmp_path):
    controller = random_controller(1, **shape)
    write_c(controller, tmp_path)
    lanes = random_lanes(controller, 2000)
    for cpu in CPUS:
        assert_model_answers(controller, lanes, run_mcu(controller, tmp_path, lanes, cpu))


@pytest.mark.parametrize("shape", MAX_MIN_SHAPES)
def test_every_processor_equals_a_max_min_model_within_its_worst_case(shape, tmp_path):
    controller = shaped(1, shape)
    write_c(controller, tmp_path)
    boards = {board.cpu: board for board in MCU_BOARDS.values()}
    for cpu in CPUS:
        program = link_batch(controller, tmp_path, cpu)
        worst = measure(controller, program, worst_case_lanes(controller)[::5]).worst_instructions
        # This also compares each answer with the model's.
        counts, _ = count_instructions(controller, program, random_lanes(controller, 30))
        assert counts.max() <= worst < 2 * counts.max()
        if cpu in boards and len(controller.nodes):  # without any, the compiler simplifies rows
            assert worst / 4 < estimated_worst_case(controller, boards[cpu]).cycles < worst


@pytest.mark.parametrize("cpu", [CORTEX_M0, CORTEX_M4], ids=lambda cpu: cpu.name)
def test_the_worst_case_covers_a_long_leaf_that_no_vector_meets(cpu, tmp_path):
    """Only one value of the first word leads there."""
    controller = shaped(2, "max-min", outputs=1, mirrored=False)
    rows, nodes, entries = controller.rows, controller.nodes, controller.entries
    planes = np.zeros((2, rows.shape[1]), np.int64)
    planes[:, 0], planes[:, -1] = [1, -1], [-777, 777]
    long = np.column_stack([np.arange(200) % 20, np.arange(200) % 2])
    long[-1, 1] = Ending.LEAF
    nodes = nodes + np.where(nodes >= 0, [0, 2, 2], 0)
    controller = replace(
        controller,
        rows=np.vstack([rows, planes]),
        shifts=np.append(controller.shifts, [0, 0]),
        nodes=np.vstack([[len(rows), 2, 1], [len(rows) + 1, 2, ~len(entries)], nodes]),
        roots=np.add(controller.roots, [0, 2]),
        entries=np.vstack([entries, long]),
    )
    write_c(controller, tmp_path)
    program, lanes = link_batch(controller, tmp_path, cpu), random_lanes(controller, 3)
    cost = measure(controller, program, random_lanes(controller, 20, seed=1))
    lanes[:, 0] = 777
    true_worst = count_instructions(controller, program, lanes)[0].max()
    assert 2 * cost.most_counted < true_worst <= cost.worst_instructions < 1.25 * true_worst


@pytest.mark.parametrize(
    ("parameters", "plane_bits", "depth", "instruction"),
    [(2, 12, 3, "smlad"), (5, 13, 8, "smlad"), (3, 16, 11, "smlald")],
)
def test_the_dual_multiply_add_and_the_portable_path_equal_the_model(
    parameters, plane_bits, depth, instruction, tmp_path
):
    """Nodes of 8 bits, packed ones and ones of 16 bits."""
    controller = random_controller(3, parameters, 1, depth, plane_bits=plane_bits, mirror_axis=0)
    write_c(controller, tmp_path)
    lanes, source = random_lanes(controller, 3000), tmp_path / "random_mpc.c"
    for prefix in ["", "#define EMPC_PORTABLE\n"][: 1 + (depth == 8)]:
        source.write_text(prefix + source.read_text())
        assert_model_answers(controller, lanes, run_mcu(controller, tmp_path, lanes))
        program = link_batch(controller, tmp_path, CORTEX_M4)
        start = program.symbols.get("empc_find_leaves", program.symbols["random_evaluate"])
        code = program.flash[start - 1 - program.flash_start :][:600]
        used = {name for _, _, name, _ in Cs(CS_ARCH_ARM, CS_MODE_THUMB).disasm_lite(code, 0)}
        assert (instruction in used) == (not prefix)


def test_every_shift_on_the_cortex_m0(tmp_path):
    controller = random_controller(2, **SHAPES["widest"] | {"depth": 6})
    shifts = np.arange(controller.shifts.size).reshape(controller.shifts.shape) % 63
    laws = controller.laws >> np.maximum(34 - shifts, 0)[..., None]  # so that few are clamped
    controller = replace(controller, shifts=shifts, laws=laws)
    write_c(controller, tmp_path)
    lanes = random_lanes(controller, 5000)
    assert_model_answers(controller, lanes, run_mcu(controller, tmp_path, lanes, CORTEX_M0))


def test_the_cortex_m0_refuses_the_instructions_of_the_cortex_m4(tmp_path):
    controller = random_controller(3)
    write_c(controller, tmp_path)
    program = replace(link_batch(controller, tmp_path, CORTEX_M4), cpu=CORTEX_M0)
    with pytest.raises(CheckError, match="crashed on cortex-m0"):
        count_instructions(controller, program, random_lanes(controller, 1))


@pytest.mark.parametrize("cpu", [CORTEX_M0, RV32], ids=lambda cpu: cpu.name)
def test_counting_by_blocks_equals_single_stepping(cpu, tmp_path):
    """Not on the Cortex-M4, where Unicorn's steps omit the instructions that an IT block skips."""
    controller = random_controller(4)
    write_c(controller, tmp_path)
    program, lanes = link_batch(controller, tmp_path, cpu), random_lanes(controller, 20)
    counts, stack_bytes = count_instructions(controller, program, lanes)
    machine, pointers = load_machine(program), []
    machine.engine.hook_add(
        UC_HOOK_CODE, lambda engine, *_: pointers.append(engine.reg_read(machine.stack_pointer))
    )
    for row in lanes:
        machine.call(program.symbols["random_evaluate"], machine.store(row), machine.store(row))
    assert counts.sum() == len(pointers)
    assert stack_bytes == program.symbols["stack_end"] - min(pointers)


def test_the_worst_case_covers_pairs_of_leaves_that_no_vector_meets(tmp_path):
    """Two chains of comparisons, each on a parameter of its own."""
    depth = 6
    nodes = [[k, ~0, k + 1 if (k + 1) % depth else ~1] for k in range(2 * depth)]
    planes = [[1, 0, -k] for k in range(depth)] + [[0, 1, -k] for k in range(depth)]
    controller = random_controller(5, parameters=2, outputs=1, depth=1)
    controller = replace(
        controller, nodes=np.array(nodes), planes=np.array(planes), law_root=0, status_root=depth
    )
    write_c(controller, tmp_path)
    program = link_batch(controller, tmp_path, CORTEX_M4)
    words = range(-1, depth)
    cost = measure(controller, program, np.array([p for k in words for p in ([k, -1], [-1, k])]))
    every_pair = np.array([[a, b] for a in words for b in words])
    true_worst = count_instructions(controller, program, every_pair)[0].max()
    assert cost.most_counted < true_worst <= cost.worst_instructions < 1.1 * true_worst


def test_the_worst_case_covers_a_fallback_behind_the_deepest_leaf(tmp_path):
    nodes = [[k, ~0, k + 1 if k < 5 else ~1] for k in range(6)] + [[6, ~0, ~1]]
    planes = [[1, 0, -k] for k in range(6)] + [[0, 1, 0]]
    controller = random_controller(5, parameters=2, outputs=1, depth=1, fallbacks=1)
    controller = replace(
        controller, nodes=np.array(nodes), planes=np.array(planes), law_root=0, status_root=6
    )
    write_c(controller, tmp_path)
    program = link_batch(controller, tmp_path, CORTEX_M4)
    cost = measure(controller, program, np.array([[k, -1] for k in range(-1, 6)] + [[-1, 1]]))
    [true_worst] = count_instructions(controller, program, np.array([[5, 1]]))[0]
    assert cost.most_counted < true_worst <= cost.worst_instructions < 1.15 * true_worst


def test_seven_steps_of_lane_keeping_meet_the_budget_on_a_cortex_m4(tmp_path):
    controller = lane_keeping_design(7).controller
    write_c(controller, tmp_path)
    program = link_image(controller, tmp_path, MCU_BOARDS["nucleo-f401re"])
    cost = measure(controller, program, worst_case_lanes(controller))
    assert cost.worst_instructions <= 500
    assert cost.stack_bytes <= 256
    assert len(program.flash) <= 128 * KIB


def test_wrong_code_and_damaged_tables_are_not_measured(tmp_path):
    controller = random_controller(6)
    write_c(controller, tmp_path)
    source, board = tmp_path / "random_mpc.c", MCU_BOARDS["microbit"]
    intact = source.read_text()
    for pattern, replacement, message in [
        (r"LAW_ROOT \(0\)", "LAW_ROOT (1)", "is wrong on cortex-m0"),
        (r"(empc_planes\[.* = \{\s+\{)", r"\g<1>1 ^ ", "fail their self-test"),
    ]:
        source.write_text(re.sub(pattern, replacement, intact))
        with pytest.raises(CheckError, match=message):
            measure(
                controller, link_image(controller, tmp_path, board), random_lanes(controller, 50)
            )
