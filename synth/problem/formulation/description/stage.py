"""The constraints of one step, all as rows in the model's state and input."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from operator import and_

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.problem.formulation.description.model import Model
from empc.synth.problem.tables.base.values import Numbers
from empc.synth.problem.tables.control.constraints import Constraints
from empc.synth.problem.tables.control.horizon import Horizon
from empc.synth.sets import Polytope


@dataclass(frozen=True, eq=False)
class StageRows:
    """Rows in (x, u), the steps at which they are imposed, and the key that they come from.

    x is the model's state. The `soft` table may let rows give way that are `on_state`.
    """

    rows: Polytope
    steps: Sequence[int]
    key: str
    on_state: bool = False


def bound_arrays(lower: Numbers | None, upper: Numbers | None, size: int) -> tuple[Floats, Floats]:
    """Both bounds in full: infinite where absent."""
    return np.array(lower or [-np.inf] * size), np.array(upper or [np.inf] * size)


def stage_constraints(model: Model, given: Constraints, horizon: Horizon) -> list[StageRows]:
    sets = {
        "u_min, u_max": _between(model.move, given.u_min, given.u_max),
        "du_min, du_max": _between(model.change, given.du_min, given.du_max),
        "x_min, x_max": _between(model.x, given.x_min, given.x_max),
        "y_min, y_max": _between(model.y, given.y_min, given.y_max),
    }
    sets |= given_inequalities(model, given)

    # A held move needs its rows only once.
    *starts, end = accumulate(horizon.move_lengths, initial=0)
    new_moves = [*starts, *(range(end, horizon.prediction) if horizon.tail == "lqr" else ())]
    groups = []
    for key, rows in sets.items():
        on_state = np.asarray((rows.A @ model.x.T).any(axis=1))
        on_move = np.asarray((rows.A @ model.move.T).any(axis=1))
        on_past = ~on_state & ~on_move & rows.A.any(axis=1)
        # At step 0 the state's bounds are the range of θ.
        first = 1 if key == "x_min, x_max" else 0
        for which, steps, of_state in (
            (~on_state & ~on_past, new_moves, False),
            (on_state & on_move, range(horizon.prediction), True),
            (on_state & ~on_move, range(first, horizon.prediction + 1), True),
            (on_past, range(horizon.prediction + 1), False),
        ):
            groups.append(StageRows(rows.rows(which), steps, key, of_state))
    return groups


def given_inequalities(model: Model, given: Constraints) -> dict[str, Polytope]:
    """The tables with A and b, by their keys, as rows in the model's state and input."""
    tables = (
        ("state", given.state, model.x),
        ("input", given.input, model.move),
        ("mixed", given.mixed, np.vstack([model.x, model.applied])),
    )
    return {key: Polytope(np.array(table.A) @ v, table.b) for key, table, v in tables if table}


def all_rows(stage: list[StageRows]) -> Polytope:
    return reduce(and_, (group.rows for group in stage))


def _between(v: Floats, lower: Numbers | None, upper: Numbers | None) -> Polytope:
    low, high = bound_arrays(lower, upper, len(v))
    return Polytope(np.vstack([v, -v]), np.concatenate([high, -low]))
