"""The terminal cost and the terminal set."""

from dataclasses import dataclass
from functools import reduce
from operator import and_

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.errors import InputError
from empc.synth.options import Limits
from empc.synth.problem.formulation.dynamics import DiscretePlant
from empc.synth.problem.formulation.invariant import maximal_invariant_set
from empc.synth.problem.formulation.lqr import lqr
from empc.synth.problem.formulation.polyhedron import Polyhedron
from empc.synth.problem.formulation.sizes import check_size
from empc.synth.problem.formulation.stage import StageRows
from empc.synth.problem.tables.constraints import Constraints, Inequalities
from empc.synth.problem.tables.cost import Cost

_KEY = "constraints.terminal"


@dataclass(frozen=True, eq=False)
class Terminal:
    """The weight and the set of the last predicted state, and the gain that either rests on."""

    cost: Floats
    set: Polyhedron | None
    gain: Floats | None


def design_terminal(
    plant: DiscretePlant, cost: Cost, given: Constraints, stage: list[StageRows], limits: Limits
) -> Terminal:
    P, K, region = np.zeros_like(plant.A), None, None
    riccati_cost = cost.terminal in ("auto", "lqr")
    if riccati_cost or given.terminal == "lqr":
        riccati, K = lqr(plant, np.array(cost.Q), np.array(cost.R))
        if riccati_cost:
            P = riccati
        if given.terminal == "lqr":
            region = _invariant_set(plant, K, stage, given.terminal_iterations, limits)
    if not isinstance(cost.terminal, str):
        P = np.array(cost.terminal)
    if isinstance(given.terminal, Inequalities):
        region = _given_set(given.terminal, limits)
    return Terminal(P, region, K)


def _given_set(table: Inequalities, limits: Limits) -> Polyhedron:
    check_size(limits, "constraints", len(table.b), "Give a simpler terminal set")
    region = Polyhedron(np.array(table.A), np.array(table.b))
    if region.is_empty():
        raise InputError("is empty: no state meets Ax ≤ b", "Check the signs of A and b.", key=_KEY)
    return region


def _invariant_set(
    plant: DiscretePlant, K: Floats, stage: list[StageRows], iterations: int, limits: Limits
) -> Polyhedron:
    remedy = "Shift x and u so that zero lies inside all constraints, or choose another set."
    for group in stage:
        if (group.rows.b < 0).any():
            raise InputError(
                f"the LQR set is empty: the LQR ends at x = 0, u = 0, which breaks {group.key}",
                remedy,
                key=_KEY,
            )
    rows = reduce(and_, (group.rows for group in stage))
    allowed = Polyhedron(rows.A @ np.vstack([np.eye(len(plant.A)), K]), rows.b)
    region = maximal_invariant_set(plant.A + plant.B @ K, allowed, iterations, limits)
    if region.is_flat():
        raise InputError(
            "the LQR set has no interior: x = 0, u = 0 lies on a constraint", remedy, key=_KEY
        )
    return region
