"""The constraints of one step, all as rows in (x, u)."""

from dataclasses import dataclass

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.problem.formulation.polyhedron import Polyhedron
from empc.synth.problem.tables.constraints import Constraints
from empc.synth.problem.tables.horizon import Horizon
from empc.synth.problem.tables.plant import Plant
from empc.synth.problem.tables.values import Numbers


@dataclass(frozen=True, eq=False)
class StageRows:
    """Rows in (x, u), the steps at which they are imposed, and the key that they come from."""

    rows: Polyhedron
    steps: range
    key: str


def bound_arrays(lower: Numbers | None, upper: Numbers | None, size: int) -> tuple[Floats, Floats]:
    """Both bounds in full: infinite where absent."""
    return np.array(lower or [-np.inf] * size), np.array(upper or [np.inf] * size)


def stage_constraints(plant: Plant, given: Constraints, horizon: Horizon) -> list[StageRows]:
    n, m = len(plant.state_names), len(plant.input_names)
    x, u = np.split(np.eye(n + m), [n])
    sets = {
        "u_min, u_max": _between(u, given.u_min, given.u_max),
        "x_min, x_max": _between(x, given.x_min, given.x_max),
    }
    if plant.C is not None:
        y = np.array(plant.C) @ x + (np.array(plant.D) @ u if plant.D else 0)
        sets["y_min, y_max"] = _between(y, given.y_min, given.y_max)
    for key, table, v in (
        ("state", given.state, x),
        ("input", given.input, u),
        ("mixed", given.mixed, np.eye(n + m)),
    ):
        if table is not None:
            sets[key] = Polyhedron(np.array(table.A) @ v, np.array(table.b))

    groups = []
    for key, rows in sets.items():
        has_x, has_u = (np.asarray(part.any(axis=1)) for part in np.hsplit(rows.A, [n]))
        # At step 0 the state's bounds are the range of θ. A held move needs its rows only once.
        first = 1 if key == "x_min, x_max" else 0
        for which, steps in (
            (~has_x, range(horizon.moves)),
            (has_x & has_u, range(horizon.prediction)),
            (has_x & ~has_u, range(first, horizon.prediction + 1)),
        ):
            groups.append(StageRows(rows.rows(which), steps, key))
    return groups


def _between(v: Floats, lower: Numbers | None, upper: Numbers | None) -> Polyhedron:
    low, high = bound_arrays(lower, upper, len(v))
    both = Polyhedron(np.vstack([v, -v]), np.concatenate([high, -low]))
    return both.rows(np.isfinite(both.b))
