"""Which back ends to check, and the ways in which each is run."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from empc.base.arrays import Ints
from empc.base.errors import InputError, ToolError, require_choice
from empc.base.progress import Progress
from empc.boards.mcu.catalog import CPUS
from empc.firmware.c.binding import c_source
from empc.sim.choices import BACK_ENDS, Simulator, Target
from empc.sim.host.c import run_c
from empc.sim.host.micropython import find_micropython, run_micropython
from empc.sim.mcu.run import require_emulator, run_mcu
from empc.sim.rtl.simulators import choose_simulator
from empc.sim.targets import run_lanes
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.max_min import MaxMinController

BatchCall = Callable[[Ints], tuple[Ints, Ints]]

_OPTIONAL = ("micropython", "mcu")
_PORTABLE = "MicroPython's portable path"
_PORTABLE_PRODUCTS = 20_000_000  # each takes that path about a microsecond


def choose(
    asked: Sequence[Target] | None, build_dir: Path, simulator: Simulator
) -> tuple[list[Target], list[str]]:
    """The back ends to run, and a line on each optional one that lacks its tools."""
    chosen, left_out = [], []
    for target in dict.fromkeys(BACK_ENDS if asked is None else asked):
        try:
            _require(target, build_dir, simulator)
        except (InputError, ToolError) as error:
            if asked is not None or target not in _OPTIONAL:
                raise
            left_out.append(f"{target}: {error}")
        else:
            chosen.append(target)
    return chosen, left_out


def runners(
    target: Target,
    controller: FixedController,
    build_dir: Path,
    simulator: Simulator,
    progress: Progress,
) -> dict[str, BatchCall]:
    """Each way to run `target`, by its name in the checks."""
    firmware = build_dir / "firmware"
    if target == "micropython":
        run = partial(run_micropython, controller, firmware / "micropython")
        return {
            _PORTABLE: partial(run, viper=False),
            "MicroPython's viper path": partial(run, viper=True),
        }
    if target == "mcu":
        run = partial(run_mcu, controller, firmware / "c")
        return {f"the C on an emulated {cpu.name}": partial(run, cpu=cpu) for cpu in CPUS}
    if target == "c":
        return {"the C firmware": partial(_run_both_c_paths, controller, firmware / "c")}
    run = partial(run_lanes, target, controller, build_dir)
    return {"the gateware": partial(run, simulator=simulator, stress=True, progress=progress)}


def _run_both_c_paths(controller: FixedController, folder: Path, lanes: Ints) -> tuple[Ints, Ints]:
    """The portable path's answers, but where this computer's vector path gives wrong ones."""
    outputs, status = run_c(controller, folder, lanes)
    if b"EMPC_BLOCKS" in c_source(controller, folder).read_bytes():
        own = run_c(controller, folder, lanes, flags=("-O2",))
        if not all(map(np.array_equal, own, controller.evaluate_lanes(lanes))):
            return own
    return outputs, status


def affordable(subject: str, controller: FixedController, vectors: int) -> int:
    """How many of the vectors the runner `subject` gets, unless its back end is asked for."""
    if subject != _PORTABLE or not isinstance(controller, MaxMinController):
        return vectors
    products = controller.worst_rows * controller.coordinate_count
    return min(vectors, 1 + _PORTABLE_PRODUCTS // products)


def _require(target: Target, build_dir: Path, simulator: Simulator) -> None:
    require_choice(target, BACK_ENDS, "on")
    if target == "rtl":
        choose_simulator(simulator)
    elif target == "mcu":
        require_emulator()
    elif target == "micropython":
        find_micropython()
        if not (folder := build_dir / "firmware" / "micropython").is_dir():
            raise InputError("no such folder", "Run `empc build` again", file=str(folder))
