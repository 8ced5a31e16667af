"""The images that run the loop, on the emulated Pico and Uno."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import empc
from empc.base.errors import CheckError, InputError
from empc.base.tools import run_tool
from empc.boards.link.frames import Deframer, Reply, Request
from empc.boards.mcu.catalog import AVR, LOOP_BOARDS, MCU_BOARDS
from empc.boards.mcu.loop.image import link_loop, plan_loop
from empc.boards.mcu.toolchain import read_program
from empc.hdl.link.protocol import Command, LoopCommand
from empc.sim.mcu.emulator import emulate, emulate_image
from empc.sim.mcu.pins import mcu_pins
from empc.synth.loop.supervisor import LoopState, Supervisor
from tests.support.loops import servo_tables

ARDUINO = [
    *("arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-tools", "/usr/bin"),
    *("-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"),
    # Debian 12's core uses this macro, which its avr-g++ gives only to C.
    *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"),
]
# Two tanks with a pump each. Its counts suit both boards, and its period outlasts their watchdogs.
TANKS = {
    "name": "tanks",
    "plant": {"A": [[0.9, 0], [0, 0.8]], "B": [[0.1, 0], [0, 0.2]], "dt": 1.5},
    "cost": {"Q": [1, 1], "R": [0.2, 0.2]},
    "constraints": {"theta_min": [-1, -1], "theta_max": [1, 1], "u_min": [-1, -1], "u_max": [1, 1]},
    "horizon": {"prediction": 1},
    "io": {
        "x1": {"counts": [0, 1000], "range": [-1, 1], "channel": 2},
        "x2": {"counts": [1023, 23], "range": [-1, 1]},
        "u1": {"counts": [0, 60000], "range": [-1, 1]},
        "u2": {"counts": [255, 0], "range": [-1, 1]},
    },
    "loop": {"start_enabled": True, "safe": [-1, 0.5]},
}


@pytest.fixture(scope="module", autouse=True)
def without_gateware_or_page():
    """They would take half the time of these tests."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("hdl.export.write_gateware", "hdl.loop.write_loops"):
            patch.setattr(f"empc.{name}", lambda *_, **__: "")
        patch.setattr("empc.store.contents.Page", lambda _: SimpleNamespace(render=lambda *_: ""))
        yield


def written(tables, folder):
    empc.compile(empc.Problem(**tables)).write(folder)
    return empc.load(folder)


def plan_of(controller, board):
    return plan_loop(controller.problem, controller._build.controller, board)


@pytest.mark.parametrize(("board", "hertz", "jitter"), [("rp2040", 1000, 1e-6), ("uno", 200, 2e-5)])
def test_the_servo_runs_through_the_pins_and_ends_each_fault_safely(board, hertz, jitter, tmp_path):
    tables = servo_tables(board)
    tables["loop"] |= {"stuck_samples": 20, "link_timeout": 60 / hertz}
    servo = written(tables, tmp_path)
    image = servo.firmware(board, loop=True)
    report = servo.hil("sim", loop=True, steps=100)
    assert report and not report.not_run, report
    timing = report.timing
    assert timing.period_cycles == pytest.approx(timing.clock_hz / hertz, abs=0.5)
    assert timing.jitter_cycles < jitter * timing.clock_hz
    # On the Uno the UART's interrupts lengthen a sample.
    assert (
        0.85 < timing.worst_cycles / image.figures["worst_cycles"] < (1.1 if board == "uno" else 1)
    )
    with pytest.raises(InputError, match="Add --loop"):
        servo.hil("sim", board=board)


@pytest.fixture(scope="module")
def tanks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tanks")
    controller = written(TANKS, folder)
    return (
        controller,
        folder,
        {board: controller.firmware(board, loop=True) for board in LOOP_BOARDS},
    )


@pytest.mark.parametrize("board", LOOP_BOARDS)
def test_a_slow_loop_of_several_signals_keeps_its_period_and_its_watchdog(board, tanks):
    controller, _, images = tanks
    plan = plan_of(controller, board)
    model, beats = Supervisor(plan.settings), []
    with mcu_pins(plan, images[board].path) as pins:
        assert pins.advance([0, 23]).enabled  # being flashed is no fault
        first = pins.reset()
        assert first.outputs == pytest.approx([0, 64], abs=0.1) and not first.enabled
        for counts in ([0, 1023], [1000, 23], [400, 700], [500, 523]):
            period, record = pins.advance(counts), model.sample(counts)
            assert period.outputs == pytest.approx(record.outputs, abs=0.1) and period.enabled
            beats.append(period.sampled_at / pins.clock_hz)
        pins.hang()
        enabled = [pins.advance([0, 23]).enabled for _ in range(8)]
    assert np.diff(beats) == pytest.approx(1.5, rel=1e-4)
    assert enabled[:3] == [True] * 3 and enabled[-2:] == [False] * 2


def test_the_arduino_tools_build_a_sketch_that_runs_the_loop(tanks, tmp_path):
    controller, folder, _ = tanks
    plan, sketch = plan_of(controller, "uno"), folder / "boards/uno/tanks_loop/tanks_loop.ino"
    (work := tmp_path / "work").mkdir()
    run_tool([*ARDUINO, "-build-path", work, sketch])
    program = read_program(AVR, (work / "tanks_loop.ino.elf").read_bytes())
    with emulate(plan.board, program, program.flash) as uno:
        for channel, count in zip(plan.wiring.channels, [300, 600], strict=True):
            uno.command("adc", channel, count)
        uno.run(1.6 * 16e6)
        counts = tuple(uno.pin(pwm.pin).count for pwm in plan.wiring.pwms)
        for number, command in enumerate([Command.HELLO, LoopCommand.READ]):
            uno.receive(Request(command, number).encode())
            uno.run(0.01 * 16e6)
        record = Reply.parse(Deframer().feed(uno.take_sent())[-1]).payload
    assert counts == Supervisor(plan.settings).sample([300, 600]).outputs != plan.settings.safe
    assert record[:5] == bytes([1, 0, 0, 0, LoopState.RUNNING])

    shutil.copytree(folder / "firmware/c", library := tmp_path / "own/tanks_mpc")
    example = library / "examples/Control/Control.ino"
    printed = run_tool([*ARDUINO, "-build-path", work, "-libraries", library.parent, example])
    assert "Sketch uses" in printed


def test_the_picos_pin_gives_the_duty_that_is_measured_by_its_edges(tanks):
    """With the pin's output inverted, the compare register would no longer tell."""
    controller, _, images = tanks
    pwm = plan_of(controller, "rp2040").wiring.pwms[1]
    with emulate_image(MCU_BOARDS["rp2040"], images["rp2040"].path) as pico:
        pico.run(1e6, "chip_start_timers")
        pico.make_return("chip_start_timers")
        control = 0x4005_0000 + 0x14 * (pwm.pin // 2)
        pico.command("write", control, "05")
        pico.run(1e5)
        pin = pico.pin(pwm.pin)
    assert (pin.count, pin.steps) == (64, 255) and pin.duty == pytest.approx(191 / 255, abs=1e-5)


def test_a_wrong_input_stage_is_found_before_an_image_is_written(tanks, tmp_path):
    shutil.copytree(tanks[1], folder := tmp_path / "copy")
    stage = folder / "firmware/c/empc_kept.h"
    stage.write_text(
        stage.read_text().replace("outputs[j] = applied[j]", "outputs[j] = applied[j] / 2")
    )
    with pytest.raises(CheckError, match="the loop is wrong on uno: in sample 1 it gives"):
        empc.load(folder).firmware("uno", loop=True)


def test_an_image_that_is_too_slow_or_too_large_is_refused_with_the_figures(tanks, tmp_path):
    fast = TANKS | {"plant": TANKS["plant"] | {"dt": 5e-4}}
    fast["io"] = TANKS["io"] | {"u1": {"counts": [0, 400], "range": [-1, 1]}}
    with pytest.raises(InputError, match=r"takes up to .* on uno .* 80% of the period of 500 µs"):
        written(fast, tmp_path).firmware("uno", loop=True)
    assert not (tmp_path / "boards").exists()
    controller, folder, _ = tanks
    plan = plan_of(controller, "uno")
    with pytest.raises(InputError, match=r"needs [\d,]+ bytes of flash, but uno offers 4,000"):
        link_loop(replace(plan, board=replace(plan.board, flash_bytes=4000)), folder / "firmware/c")
    with pytest.raises(InputError, match=r"no driver for .* microbit.*hooks"):
        controller.firmware("microbit", loop=True)
