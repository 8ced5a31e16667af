"""Evaluates a built controller on any target, with the same meaning of the status on each."""

from pathlib import Path

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.base.errors import InputError, require_choice
from empc.base.progress import Progress, silent
from empc.sim.choices import TARGETS, Simulator, Target
from empc.synth.bank import Bank, shares
from empc.synth.certificate.design import Design
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.words import NOT_A_NUMBER, Status, ends_of, to_lanes, to_values


def evaluate_on(
    target: Target,
    design: Design | Bank,
    build_dir: Path,
    theta: Floats,
    *,
    simulator: Simulator = "verilator",
    progress: Progress = silent,
) -> tuple[Floats, Ints]:
    """Outputs (samples, outputs) and statuses (samples,) for θ (samples, parameters).

    Values are in physical units. All but `float` and `fixed` run the files in `build_dir`.
    """
    controller = design.controller
    require_choice(target, TARGETS, "on")
    theta = np.asarray(theta, np.float64)
    if theta.shape[1:] != (len(controller.parameters),):
        names = ", ".join(parameter.name for parameter in controller.parameters)
        raise InputError(f"the points have shape {theta.shape}", f"Give rows of: {names}")
    if len(theta) == 0:
        return np.empty((0, len(controller.outputs))), np.empty(0, np.int64)
    if target == "float":
        return _evaluate_in_floats(design, theta)
    lanes = to_lanes(controller.parameters, theta)
    words, status = run_lanes(
        target, controller, build_dir, lanes, simulator=simulator, progress=progress
    )
    return to_values(controller.outputs, words), status


def run_sequences(
    target: Target,
    controller: FixedController,
    build_dir: Path,
    measured: Floats,
    before: Floats | None = None,
    progress: Progress = silent,
) -> tuple[Floats, Ints]:
    """An integer target's running controller, on measurements (runs, samples, measurements).

    Each run starts from a reset, and with `before` as its past outputs if that is given.
    Returns the outputs (runs, samples, outputs) and the statuses (runs, samples).
    """
    from empc.sim.sequence.script import Action, play, script_of

    lanes = to_lanes(controller.measurements, measured)
    if stage := controller.input_stage:
        # A row can either reset or set, so each run has one more sample that only resets.
        lead = int(before is not None)
        scripts = np.array([script_of(stage, np.vstack([rows[:lead], rows])) for rows in lanes])
        if before is not None:
            scripts[:, 0, 1 + len(before) :] = NOT_A_NUMBER  # so that no integral moves
            scripts[:, 1, : 1 + len(before)] = [Action.SET, *to_lanes(controller.actuators, before)]
        script = np.concatenate(scripts)
        words, status = play(target, controller, stage, build_dir, script, progress=progress)
    else:
        lead, rows = 0, np.concatenate(lanes)
        words, status = run_lanes(target, controller, build_dir, rows, progress=progress)
    values = controller.actuator_values(words).reshape(len(lanes), -1, words.shape[1])
    return values[:, lead:], status.reshape(len(lanes), -1)[:, lead:]


def run_lanes(
    target: Target,
    controller: FixedController,
    build_dir: Path,
    lanes: Ints,
    *,
    simulator: Simulator = "verilator",
    stress: bool = False,
    progress: Progress = silent,
) -> tuple[Ints, Ints]:
    """Output words and statuses of an integer target. `stress` adds back-pressure and resets."""

    match target:
        case "fixed":
            return controller.evaluate_lanes(lanes)
        case "c":
            from empc.sim.host.c import run_c

            return run_c(controller, build_dir / "firmware" / "c", lanes)
        case "micropython":
            from empc.sim.host.micropython import run_micropython

            return run_micropython(controller, build_dir / "firmware" / "micropython", lanes)
        case "mcu":
            from empc.sim.mcu.run import run_mcu

            return run_mcu(controller, build_dir / "firmware" / "c", lanes)
        case "rtl":
            from empc.sim.rtl import run_rtl  # only this target needs the `sim` extra

            folder = build_dir / "gateware"
            run = run_rtl(
                controller, folder, lanes, simulator=simulator, stress=stress, progress=progress
            )
            return run.outputs, run.status
    raise InputError(f"{target!r} is not an integer target")


def _evaluate_in_floats(design: Design | Bank, theta: Floats) -> tuple[Floats, Ints]:
    """The exact law and stage. θ is not rounded, but its words decide the range and the member."""
    from empc.synth.mpqp.evaluate import evaluate_partition

    controller = design.controller
    lanes = to_lanes(controller.parameters, theta)
    out_of_range = controller.out_of_range(lanes)
    theta = np.where(np.isnan(theta), [word.offset for word in controller.parameters], theta)
    values, feasible = np.empty((len(theta), len(controller.outputs))), np.empty(len(theta), bool)
    for member, rows, columns in shares(design, lanes):
        partition = member.partition
        inside = np.clip(theta[rows, columns], partition.theta_min, partition.theta_max)
        values[rows], feasible[rows] = evaluate_partition(partition, inside)
        if stage := member.controller.exact_stage:
            values[rows] = stage.apply(inside, values[rows], (feasible & ~out_of_range)[rows])
    low, high = ends_of(controller.outputs)
    status = np.where(feasible, Status.OK, Status.INFEASIBLE)
    return np.clip(values, low, high), np.where(out_of_range, Status.OUT_OF_RANGE, status)
