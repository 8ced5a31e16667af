"""The predicted states and inputs as expressions, and the cost and constraints along them."""

from dataclasses import dataclass

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.problem.formulation.condenser import Condenser
from empc.synth.problem.formulation.dynamics import DiscretePlant
from empc.synth.problem.formulation.polyhedron import Polyhedron
from empc.synth.problem.formulation.stage import StageRows
from empc.synth.problem.tables.cost import Cost
from empc.synth.problem.tables.horizon import Horizon


@dataclass(frozen=True, eq=False)
class Prediction:
    """Expressions for the states at steps 0 to N and the inputs at steps 0 to N − 1."""

    x: list[Floats]
    u: list[Floats]


def predict(plant: DiscretePlant, horizon: Horizon, start: Floats, moves: Floats) -> Prediction:
    """Run the plant from the expression `start` under the stacked `moves`, holding the last."""
    u = np.split(moves, horizon.moves)
    u += [u[-1]] * (horizon.prediction - horizon.moves)
    x = [start]
    for move in u:
        x.append(plant.A @ x[-1] + plant.B @ move)
    return Prediction(x, u)


def add_cost(condenser: Condenser, path: Prediction, cost: Cost, terminal: Floats) -> None:
    Q, R = np.array(cost.Q), np.array(cost.R)
    for x, u in zip(path.x[:-1], path.u, strict=True):
        condenser.penalise(x, Q)
        condenser.penalise(u, R)
    condenser.penalise(path.x[-1], terminal)


def add_constraints(
    condenser: Condenser, path: Prediction, stage: list[StageRows], terminal: Polyhedron | None
) -> None:
    # Step N has no input, and no row that is imposed there asks for one.
    inputs = [*path.u, np.zeros_like(path.u[0])]
    for step, pair in enumerate(zip(path.x, inputs, strict=True)):
        for group in stage:
            if step in group.steps:
                condenser.require(group.rows.A @ np.vstack(pair), group.rows.b)
    if terminal is not None:
        condenser.require(terminal.A @ path.x[-1], terminal.b)
