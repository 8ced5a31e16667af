from dataclasses import replace

import pytest
from unicorn import UC_HOOK_CODE
from unicorn import arm_const as arm

from empc.base.errors import CheckError
from empc.boards.mcu.catalog import CORTEX_M0, CORTEX_M4
from empc.boards.mcu.toolchain import Program, assemble
from empc.firmware.c import write_c
from empc.sim.mcu import longest_path as paths
from empc.sim.mcu.measure import measure
from empc.sim.mcu.run import link_batch, load_machine
from tests.support.firmware import shaped
from tests.support.random_tables import random_lanes

NAMES = [*(f"r{k}" for k in range(9)), "sb", "sl", "fp", "ip", "sp", "lr"]
LOOPS = """
    push {r4, lr}
    movs r4, #3
1:  movs r2, #5
2:  ldr r1, [r0]
    cmp r1, #0
    beq 3f
    bl 5f
    subs r2, #1
    bne 2b
3:  subs r4, #1
    bne 1b
    pop {r4, pc}
5:  cmp r1, #7
    ite lt
    addlt r3, #1
    subge r3, #1
    bx lr
"""


def longest(text, folder):
    (folder / "code.s").write_text(f".syntax unified\n.thumb\n{text}")
    code = assemble(folder / "code.s", CORTEX_M4, [])
    symbols = {"stack_end": 0x2000_0800, "callee": len(code) - 10 + 1}
    return paths.longest_path(Program(CORTEX_M4, b"", code, 0, 0, 0, symbols), 1, 0x3000_0000)


def test_nested_loops_with_an_early_exit_and_a_call(tmp_path):
    assert longest(LOOPS, tmp_path) == 2 + 3 * (1 + 5 * (6 + 5) + 2) + 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("movs r2, #5", "ldr r2, [r0]", "known number of turns"), ("beq 3f", "bx r1", "computed")],
)
def test_what_has_no_bound_is_refused(tmp_path, monkeypatch, old, new, cause):
    monkeypatch.setattr(paths, "_MOST_STEPS", 2000)
    with pytest.raises(CheckError, match=cause):
        longest(LOOPS.replace(old, new), tmp_path)


@pytest.mark.parametrize("cpu", [CORTEX_M0, CORTEX_M4], ids=lambda cpu: cpu.name)
def test_all_that_a_step_takes_as_known_is_what_the_emulator_computes(cpu, tmp_path):
    controller = shaped(1, "halfwords", depth=5, outputs=2, previous=1, fallbacks=2)
    write_c(controller, tmp_path)
    program, lanes = link_batch(controller, tmp_path, cpu), random_lanes(controller, 40)
    cost = measure(controller, program, lanes)
    assert cost.most_counted <= cost.worst_instructions < 1.15 * cost.most_counted
    machine, trace = load_machine(program), []

    def note(engine, address, *_):
        values = [engine.reg_read(getattr(arm, f"UC_ARM_REG_{name.upper()}")) for name in NAMES]
        flags = tuple(engine.reg_read(arm.UC_ARM_REG_XPSR) >> k & 1 == 1 for k in (31, 30, 29, 28))
        trace.append((address, dict(zip(NAMES, values, strict=True)), flags))

    machine.engine.hook_add(UC_HOOK_CODE, note)
    walker, entry = paths._Paths(program), program.symbols["random_evaluate"]
    for row in lanes[:2]:
        trace.clear()
        machine.call(entry, machine.store(row), machine.store(row))
        state, at = paths._State({}, frozenset(), 0), entry & ~1
        for address, registers, flags in trace:
            while at not in (address, None):  # the emulator does not show what an IT block skips
                walker._at(at)
                [(at, state)] = walker._step(at, state)
            assert all(state.known.get(name, value) == value for name, value in registers.items())
            assert flags in state.flags or not state.flags
            state = replace(state, known=state.known | registers, flags=frozenset([flags]))
            if walker._at(address).insn_name() == "bl":
                at = state.put("lr", None)
            else:
                [(at, state)] = walker._step(address, state)
