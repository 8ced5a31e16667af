"""The prediction model: the plant joined with the controller's memory."""

from dataclasses import dataclass

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.problem.formulation.description.dynamics import DiscretePlant
from empc.synth.problem.formulation.description.mpc import Mpc


@dataclass(frozen=True, eq=False)
class Model:
    """The state ξ is x, the past inputs (newest first), then the integrals of the tracking errors.

    ξ⁺ follows `plant`, plus G·r for references r. A step costs the quadratic form `weight` in
    (ξ, u), counted from its steady value. The other matrices pick a signal out of (ξ, u): `move`
    is u, `applied` is the move that the delay lets through now, `change` is u less the one before.
    """

    plant: DiscretePlant
    G: Floats
    weight: Floats
    x: Floats
    move: Floats
    applied: Floats
    change: Floats
    y: Floats
    tracked: Floats
    names: tuple[str, ...]


def build_model(mpc: Mpc, plant: DiscretePlant) -> Model:
    table, tracking = mpc.plant, mpc.problem.tracking
    (n, m), integrals = plant.B.shape, len(mpc.integrated)
    ends = np.cumsum([n, *[m] * mpc.past_inputs, integrals])
    size = int(ends[-1])
    x, *past, integral, move = np.split(np.eye(size + m), ends)
    applied = past[table.delay - 1] if table.delay else move
    change = move - past[0] if past else 0 * move
    y = np.reshape(table.C or (), (-1, n)) @ x + (np.array(table.D) @ applied if table.D else 0)
    signals = dict(zip(table.output_names + table.state_names, [*y, *x], strict=True))
    tracked = np.reshape([signals[name] for name in mpc.tracked], (-1, size + m))

    step = np.vstack(
        [
            plant.A @ x + plant.B @ applied,
            *[move, *past][: len(past)],
            integral + plant.dt * tracked[:integrals],
        ]
    )
    G = -plant.dt * integral[:, :size].T @ np.eye(integrals, len(tracked))
    E, F = (None if M is None else x[:, :size].T @ M for M in (plant.E, plant.F))
    terms = [(x, mpc.cost.Q), (move, mpc.cost.R), (change, mpc.cost.R_du)]
    if tracking:
        terms += [(tracked, tracking.weight), (integral, tracking.integral)]
    weight = np.sum([v.T @ np.array(W) @ v for v, W in terms if W], axis=0)
    joined = DiscretePlant(step[:, :size].copy(), step[:, size:].copy(), plant.dt, E, F)
    return Model(joined, G, weight, x, move, applied, change, y, tracked, _names(mpc))


def _names(mpc: Mpc) -> tuple[str, ...]:
    past = [
        f"previous_{name}" if age == 1 else f"{name}_{age}_steps_ago"
        for age in range(1, mpc.past_inputs + 1)
        for name in mpc.plant.input_names
    ]
    return (*mpc.plant.state_names, *past, *(f"{name}_integral" for name in mpc.integrated))
