"""The closed loops that a device is tested in. They are linear in the whole parameter vector."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from empc.sim.verify.vectors.sampling import feasible_words
from empc.synth.arrays import Floats
from empc.synth.bank import Bank
from empc.synth.design import Design
from empc.synth.fixed.words import to_values
from empc.synth.problem import Problem
from empc.synth.problem.formulation.description.dynamics import discretise
from empc.synth.problem.formulation.description.model import build_model
from empc.synth.problem.formulation.description.mpc import Mpc

_RUNS = 4


@dataclass(frozen=True, eq=False)
class Loop:
    """θ⁺ = Aθ + Bu from `start`. The first `states` entries of θ are the plant's."""

    A: Floats
    B: Floats
    start: Floats
    states: int


def closed_loops(problem: Problem, design: Design | Bank, seed: int) -> tuple[Loop, ...] | str:
    """Some runs, and for a bank one per member at least; or why the loop cannot be closed.

    References, previews and a bank's selector stay at their first values.
    """
    if problem.model is None or problem.horizon is None:
        return "a raw mpQP has no plant"
    if problem.horizon.substeps > 1 and not problem.model.discretize:
        return "a plant in discrete time says nothing about its substeps"
    members, parameters = problem.members(), design.controller.parameters
    words = feasible_words(design, max(_RUNS, len(members)), seed)
    chosen = design.chosen(words) if isinstance(design, Bank) else [0] * len(words)
    loops = tuple(
        linear_loop(Mpc.of(members[number]), start)
        for number, start in zip(chosen, to_values(parameters, words), strict=True)
    )
    return loops or "no feasible word was found to start from"


def linear_loop(mpc: Mpc, start: Floats) -> Loop:
    period = mpc.plant.dt / mpc.horizon.substeps
    model = build_model(mpc, discretise(mpc.plant.model_copy(update={"dt": period})))
    plant, size = model.plant, len(model.plant.A)
    # After the model's state come the references, then the measured disturbances of this step.
    driving = np.hstack([model.G, *([] if plant.F is None else [plant.F])])
    A = block_diag(plant.A, np.eye(len(start) - size))
    A[:size, size : size + driving.shape[1]] = driving
    return Loop(A, np.eye(len(start), size) @ plant.B, start, len(mpc.plant.state_names))
