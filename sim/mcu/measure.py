"""Counts the instructions and the stack of the controller call in a linked program."""

from dataclasses import dataclass

import numpy as np

from empc.base.arrays import Ints
from empc.base.errors import CheckError
from empc.base.progress import Progress, silent
from empc.base.tools import require_extra
from empc.boards.mcu.toolchain import STACK_BYTES, Program
from empc.firmware.c import c_prefix
from empc.firmware.c.binding import REBUILD
from empc.firmware.c.tables import integer_tables
from empc.sim.mcu import max_min_cost
from empc.sim.mcu.run import load_machine
from empc.sim.verify.checks import equals_model
from empc.sim.verify.vectors.tree_words import leaf_words
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.max_min import MaxMinController
from empc.synth.fixed.tree import TreeController
from empc.synth.fixed.words import NOT_A_NUMBER, Status

_PAINT = b"\xa5"  # fills the stack, to show how much of it a call writes
_ARGUMENTS = 0x3000_0000, 0x3001_0000  # any two arrays that are apart from the stack
_RANDOM_WORDS = 500
# A max–min call can be a hundred times as long as a tree's, so few are emulated.
_CANDIDATES, _LONGEST, _OTHERS = 5000, 4, 24


@dataclass(frozen=True)
class CallCost:
    """For a tree, `worst_instructions` is the longest path through the machine code."""

    worst_instructions: int
    most_counted: int
    stack_bytes: int


def worst_case_lanes(controller: FixedController, progress: Progress = silent) -> Ints:
    """A word in every leaf of both trees that has one, its mirror image, and extreme lanes.

    For a max–min law: the random words with the longest leaves, and a few random and extreme lanes.
    """
    if isinstance(controller, MaxMinController):
        scattered, extreme = _random_lanes(controller, _CANDIDATES)
        longest = max_min_cost.longest_lanes(controller, scattered, _LONGEST)
        return np.vstack([longest, -longest, scattered[:_OTHERS], extreme[:_OTHERS]])
    assert isinstance(controller, TreeController)
    roots = {"law": controller.law_root, "status": controller.status_root}
    words = np.vstack(
        [
            leaf_words(controller, root, progress, f"searching the {tree} tree's leaves").words
            for tree, root in roots.items()
        ]
    )
    return np.unique(np.vstack([words, -words, *_random_lanes(controller, _RANDOM_WORDS)]), axis=0)


def _random_lanes(controller: FixedController, count: int) -> tuple[Ints, Ints]:
    limit, size = controller.input_limit, len(controller.parameters)
    rng = np.random.default_rng(0)
    scattered = rng.integers(-limit, limit, (count, size), endpoint=True)
    extreme = rng.choice([NOT_A_NUMBER, -limit - 1, -limit, limit, limit + 1], scattered.shape)
    return scattered, extreme


def measure(controller: FixedController, program: Program, lanes: Ints) -> CallCost:
    """The cost of one call over `lanes`. Raises unless every answer equals the model's."""
    self_test = program.symbols.get(f"{c_prefix(controller)}_self_test")
    if self_test is not None and not load_machine(program).call(self_test):
        raise CheckError("the C tables fail their self-test", REBUILD)
    if isinstance(controller, MaxMinController):
        reads: list[list[max_min_cost.Read]] = []
        counts, stack_bytes = count_instructions(controller, program, lanes, reads)
        worst = max_min_cost.worst_instructions(controller, counts, reads)
        return CallCost(worst, int(counts.max()), stack_bytes)
    counts, stack_bytes = count_instructions(controller, program, lanes)
    require_extra("mcu", "capstone")
    from empc.sim.mcu.longest_path import longest_path

    evaluate = program.symbols[f"{c_prefix(controller)}_evaluate"]
    worst = longest_path(program, evaluate, *_ARGUMENTS)
    if worst < counts.max():
        raise CheckError(f"a call took {counts.max()} instructions, more than its bound of {worst}")
    return CallCost(worst, int(counts.max()), stack_bytes)


def count_instructions(
    controller: FixedController,
    program: Program,
    lanes: Ints,
    reads: list[list[max_min_cost.Read]] | None = None,
) -> tuple[Ints, int]:
    """The instructions of each call, its return included, and the most stack that any took.

    `reads` receives, for each call of a max–min law, its reads of links and entries.
    """
    machine = load_machine(program)
    from unicorn import UC_HOOK_BLOCK, UC_HOOK_MEM_READ

    engine, top = machine.engine, program.symbols["stack_end"]
    lengths: dict[tuple[int, int], int] = {}
    executed, lowest = 0, top

    def on_block(_engine: object, address: int, size: int, _data: object) -> None:
        nonlocal executed, lowest
        if (address, size) not in lengths:
            code = bytes(engine.mem_read(address, size))
            lengths[address, size] = instructions_in(code, thumb=machine.is_arm)
            lowest = min(lowest, engine.reg_read(machine.stack_pointer))
        executed += lengths[address, size]

    def note_reads(name: str, calls: list[list[max_min_cost.Read]]) -> None:
        table, start = integer_tables(controller)[name], program.symbols.get(f"empc_{name}")
        if start is None:  # the compiler folded it into the code
            return

        def on_read(_engine: object, _access: int, address: int, *_: object) -> None:
            calls[-1].append(max_min_cost.Read(executed, name, 8 * (address - start) // table.bits))

        engine.hook_add(UC_HOOK_MEM_READ, on_read, begin=start, end=start + table.size - 1)

    calls = [] if reads is None else reads
    for name in () if reads is None else (max_min_cost.LINKS, max_min_cost.ENTRIES):
        note_reads(name, calls)
    flash_end = program.flash_start + len(program.flash)
    engine.hook_add(UC_HOOK_BLOCK, on_block, begin=program.flash_start, end=flash_end)
    engine.mem_write(program.ram_start, _PAINT * STACK_BYTES)
    outputs = np.zeros((len(lanes), len(controller.outputs)), np.int64)
    source, sink = machine.store(lanes), machine.store(outputs)
    evaluate = program.symbols[f"{c_prefix(controller)}_evaluate"]
    counts, status = np.zeros((2, len(lanes)), np.int64)
    for row in range(len(lanes)):
        executed = 0
        calls.append([])
        addresses = source + 4 * row * lanes.shape[1], sink + 4 * row * outputs.shape[1]
        status[row] = machine.call(evaluate, *addresses)
        counts[row] = executed

    check = equals_model("", controller, lanes, (machine.load(sink, outputs.shape), status))
    if not check.passed:
        raise CheckError(f"the C firmware is wrong on {program.cpu.name}: {check.detail}", REBUILD)
    written = len(engine.mem_read(program.ram_start, STACK_BYTES).lstrip(_PAINT))
    return counts, max(top - lowest, written)


def deepest_call(controller: TreeController, lanes: Ints, counts: Ints) -> int:
    """Charge each call for the levels by which its two leaves fall short of the deepest.

    The vectors reach every leaf, but not every pair of a law leaf and a status leaf. The price of
    a level is the slope of the counts over the depths, rounded up. A call that spares the fallback
    is charged for it in the same way.
    """
    valid = ~controller.out_of_range(lanes)  # the others skip the status tree
    shortfalls = []
    for root in (controller.law_root, controller.status_root):
        depths = np.array([len(leaf.cell) for leaf in controller.leaves(root)])
        shortfalls.append(depths.max() - depths[controller.leaf_numbers(root, lanes)])
    shortfalls[1] *= valid
    if controller.fallback:  # where no valid word is refused, the price comes out as zero
        shortfalls.append(controller.evaluate_lanes(lanes)[1] == Status.OK)
    missing = np.column_stack(shortfalls)
    spread = missing[valid].mean(axis=0) - missing[valid]
    slopes = np.linalg.lstsq(spread, counts[valid] - counts[valid].mean())[0]
    charged = counts + missing @ np.ceil(slopes.round(6)).clip(min=0)
    # Only a fallback can make a call that is out of range the longest.
    return int(max(charged[valid | bool(controller.fallback)].max(), counts.max()))


def instructions_in(code: bytes, *, thumb: bool) -> int:
    """In Thumb and in compressed RISC-V, the first halfword tells 4 bytes from 2."""
    at = count = 0
    while at < len(code):
        first = int.from_bytes(code[at : at + 2], "little")
        at += 4 if (first >= 0xE800 if thumb else first & 3 == 3) else 2
        count += 1
    return count
