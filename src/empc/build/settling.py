"""Poses the settling certificate for a problem, and repeats it for `empc verify`."""

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import CheckError
from empc.base.progress import Progress
from empc.synth.certificate.closed_loop import ClosedLoop
from empc.synth.certificate.design import Design
from empc.synth.certificate.settling import (
    SettlingProof,
    SettlingTask,
    certify_settling,
    confirm_settling,
)
from empc.synth.description.augmented import augment
from empc.synth.description.disturbed import DisturbedPlant
from empc.synth.description.dynamics import operating_point, sampled
from empc.synth.description.mpc import Mpc
from empc.synth.fixed.tree import TreeController
from empc.synth.problem import Problem, Settling

# Beyond this, the hulls that suggest directions have too many facets.
_MOST_PARAMETERS = 6


def prove_settling(
    problem: Problem, design: Design, loop: ClosedLoop | None, progress: Progress
) -> SettlingProof:
    task = _task(problem, design, loop)
    return certify_settling(task, progress) if isinstance(task, SettlingTask) else task


def repeat_settling(
    problem: Problem,
    design: Design,
    loop: ClosedLoop | None,
    stored: SettlingProof | None,
    progress: Progress,
) -> str:
    """What was found again. Raises CheckError unless that bears out `stored`."""
    if not (stored and problem.settling):
        raise CheckError("only one of the problem and the build asks for it")
    task = _task(problem, design, loop)
    if isinstance(task, SettlingTask) and stored.verdict == "proved":
        confirm_settling(task, stored, progress)
        return "proved again, with the same bounds and steps"
    fresh = prove_settling(problem, design, loop, progress)
    if fresh.verdict != stored.verdict:
        raise CheckError(f"it is {fresh.verdict}, not {stored.verdict}")
    return f"{fresh.verdict} again"


def _task(
    problem: Problem, design: Design, loop: ClosedLoop | None
) -> SettlingTask | SettlingProof:
    """The task, or else why there is none."""
    mpc, controller, options = Mpc.of(problem), design.controller, problem.settling or Settling()
    features = {
        "uncertain plants": problem.is_uncertain,
        "an observer": problem.observer,
        "converters": problem.io,
        "references": problem.tracking,
        "measured disturbances": mpc.problem.preview,
        "substeps of a discrete plant": mpc.horizon.substeps > 1 and not mpc.plant.discretize,
        f"more than {_MOST_PARAMETERS} parameters": len(controller.parameters) > _MOST_PARAMETERS,
    }
    for feature in (name for name, used in features.items() if used):
        return SettlingProof("not covered", reason=f"the certificate does not cover {feature}")
    if not isinstance(controller, TreeController):
        return SettlingProof("not covered", reason='it needs a tree; set precision.form = "tree"')
    # What is left has the same plant in both proofs, and soft constraints change only the set.
    certified = loop.set if loop and mpc.horizon.substeps == 1 else None
    box = _start_box(mpc, options)
    if box is None and certified is None:
        reason = "there is no certified set to start from; give settling.x_min and x_max"
        return SettlingProof("undecided", reason=reason)
    return SettlingTask(sampled_plant(mpc), box, certified, design.partition, controller, options)


def _start_box(mpc: Mpc, options: Settling) -> Floats | None:
    if options.x_min is None:
        return None
    rest = operating_point(mpc.plant)[1]
    past = np.array([options.u_min or rest, options.u_max or rest])
    return np.hstack([np.array([options.x_min, options.x_max]), np.tile(past, mpc.past_inputs)])


def sampled_plant(mpc: Mpc) -> DisturbedPlant:
    """Over one period of the controller. Its constraints play no part."""
    augmented = augment(mpc, sampled(mpc.plant, mpc.horizon.substeps))
    plant, table = augmented.plant, mpc.problem.disturbance
    n, m = plant.B.shape
    w_min, w_max, noise = (table.w_min, table.w_max, table.noise) if table else (None,) * 3
    named = (table and table.sensor_error) or {}
    errors = np.add(noise or 0, [named.get(name, 0.0) for name in mpc.plant.state_names])
    return DisturbedPlant(
        A=plant.A,
        B=plant.B,
        E=plant.E if plant.E is not None and w_min else np.zeros((n, 0)),
        drift=plant.drift + np.zeros(n),
        w_min=np.array(w_min or ()),
        w_max=np.array(w_max or ()),
        noise=errors @ augmented.x[:, :n],
        G=np.zeros((0, n + m)),
        g=np.zeros(0),
        keys=(),
    )
