"""The model as a plain regulator problem, which is all that the design of terminal sets knows.

A weight on the input's change couples state and input in the cost. Writing u = Lx + v with the
right L removes that term and leaves x'Qx + v'Rv. Without such a weight, L is zero.
"""

from dataclasses import dataclass, replace

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.problem.formulation.description.dynamics import DiscretePlant, check_stabilisable
from empc.synth.problem.formulation.description.model import Model
from empc.synth.problem.formulation.description.mpc import Mpc
from empc.synth.problem.formulation.description.stage import StageRows
from empc.synth.problem.formulation.terminal.design import Terminal
from empc.synth.problem.formulation.terminal.lqr import lqr
from empc.synth.problem.tables.base.values import as_weight
from empc.synth.problem.tables.control.constraints import Constraints, Inequalities
from empc.synth.problem.tables.control.cost import Cost


@dataclass(frozen=True, eq=False)
class Regulator:
    """The problem in the model's state and v. Terminal matrices are widened to that state."""

    plant: DiscretePlant
    cost: Cost
    constraints: Constraints
    stage: list[StageRows]
    L: Floats

    def restore(self, terminal: Terminal, *, needs_gain: bool) -> Terminal:
        """The same design, with its gain for u instead of v."""
        gain = terminal.gain
        if gain is None and needs_gain:
            gain = lqr(self.plant, np.array(self.cost.Q), np.array(self.cost.R))[1]
        return replace(terminal, gain=None if gain is None else gain + self.L)


def regulator_of(mpc: Mpc, model: Model, stage: list[StageRows]) -> Regulator:
    n, m = model.plant.B.shape
    R = model.weight[n:, n:]
    L = -np.linalg.solve(R, model.weight[n:, :n]).astype(np.float64)
    from_v = np.block([[np.eye(n), np.zeros((n, m))], [L, np.eye(m)]])
    plant = replace(model.plant, A=model.plant.A + model.plant.B @ L)
    check_stabilisable(plant, R, model.names)

    x, P, end = model.x[:, :n], mpc.cost.terminal, mpc.constraints.terminal
    Q = (from_v.T @ model.weight @ from_v)[:n, :n]
    if not isinstance(P, str):
        P = as_weight(x.T @ np.array(P) @ x)
    if isinstance(end, Inequalities):
        end = Inequalities.model_validate({"A": np.array(end.A) @ x, "b": end.b})
    cost = {"Q": as_weight(Q), "R": as_weight(R), "R_du": None, "terminal": P}
    if mpc.tracked and end == "lqr":
        end = "none"  # That set moves with the references, which a regulator does not have.
    return Regulator(
        plant,
        mpc.cost.model_copy(update=cost),
        mpc.constraints.model_copy(update={"terminal": end}),
        [replace(group, rows=group.rows.preimage(from_v)) for group in stage],
        L,
    )
