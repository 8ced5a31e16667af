"""Checks the interfaces that keep a state, on a sequence of samples."""

import shutil
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from empc.base.arrays import Ints
from empc.sim.choices import Simulator, Target
from empc.sim.sequence.script import is_written, play, random_script
from empc.sim.verify.result import Check
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.input_stage import WIDEST, InputTables
from empc.synth.fixed.words import NOT_A_NUMBER, ends_of, to_lanes

_SAMPLES = 500
_SUBJECTS: dict[Target, str] = {
    "c": "the C firmware",
    "micropython": "MicroPython",
    "rtl": "the gateware",
}


def sequence_checks(
    controller: FixedController, targets: Sequence[Target], build_dir: Path, lanes: Ints, seed: int
) -> tuple[dict[str, Callable[[str], Check]], list[str]]:
    """The checks by name, and a line on each that cannot run. `lanes` are rows of θ."""
    # So few samples are done in Icarus before Verilator has compiled.
    simulator: Simulator = "icarus" if shutil.which("iverilog") else "verilator"

    def check(target: Target, stage: InputTables, rows: Ints, name: str) -> Check:
        script = random_script(stage, rows[:_SAMPLES], seed)
        got, wanted = (
            np.column_stack(play(on, controller, stage, build_dir, script, simulator=simulator))
            for on in (target, "fixed")
        )
        for first in np.flatnonzero((got != wanted).any(axis=1))[:1]:
            detail = f"sample {first} gives the words and status {got[first]}, not {wanted[first]}"
            return Check(name, False, detail)
        return Check(name, True, f"bit for bit over {len(script):,} samples in sequence")

    stages, not_run = {}, []
    if (stage := controller.input_stage) and is_written(controller, build_dir):
        stages["runs the loop"] = stage, _measurements(controller, stage, lanes, seed)
    elif stage and targets:
        not_run.append("the running controller: this folder has none. Run `empc build` again")
    if controller.kept:
        stages["keeps the past outputs"] = controller.kept, lanes
    return {
        f"{subject} {action} as the model does": partial(check, target, *given)
        for action, given in stages.items()
        for target, subject in _SUBJECTS.items()
        if target in targets
    }, not_run


def _measurements(controller: FixedController, stage: InputTables, lanes: Ints, seed: int) -> Ints:
    """Those in the rows of θ. An observer and converters get a slow walk with some bad samples."""
    if not stage.periphery:
        return np.delete(lanes, stage.positions, axis=1)
    rng, words = np.random.default_rng(seed), controller.measurements
    low, high = ends_of(words)
    phases = np.cumsum(rng.normal(0, 0.1, (_SAMPLES, len(words))), axis=0)
    growth = np.linspace(0, 0.52, _SAMPLES)[:, None]
    walk = to_lanes(words, (low + high) / 2 + (high - low) * growth * np.sin(phases))
    ends = to_lanes(words, np.array([low, high]))
    special = np.vstack(
        [ends - 1, ends, ends + 1, np.outer([NOT_A_NUMBER, WIDEST, -WIDEST], [1] * len(words))]
    )
    return np.where(rng.random(walk.shape) < 0.02, rng.choice(special, _SAMPLES), walk)
