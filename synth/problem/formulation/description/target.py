"""The steady state that tracking aims for, and the references for which there is one."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from empc.synth.arrays import Floats
from empc.synth.errors import InputError
from empc.synth.problem.formulation.description.dynamics import natural_units
from empc.synth.problem.formulation.description.model import Model
from empc.synth.problem.formulation.description.mpc import Mpc
from empc.synth.problem.formulation.description.stage import StageRows, all_rows, bound_arrays
from empc.synth.problem.tables.control.tracking import Tracking
from empc.synth.sets import Polytope

# Beside the terms that make it up, a number this small is rounding noise.
_NOISE = 1e-10
# A reference may lie out of reach by this share of its range.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Target:
    """For references r and measured disturbances d, the model rests at (ξ, u) = `steady`·(r, d).

    That keeps every constraint if (r, d) is in `reachable`. The controller covers `low` to `high`.
    """

    steady: Floats
    reachable: Polytope
    low: Floats
    high: Floats

    @property
    def ranges(self) -> Polytope:
        return Polytope.box(self.low, self.high)

    @property
    def cuts(self) -> Polytope:
        """The rows of `reachable` that the ranges do not already keep."""
        A, b = self.reachable.A, self.reachable.b
        highest = np.maximum(A * self.low, A * self.high).sum(axis=1)
        return self.reachable.rows(highest - b > _ROUNDING * (abs(A) @ (self.high - self.low)))


def steady_target(mpc: Mpc, model: Model, stage: list[StageRows]) -> Target | None:
    """None without tracking, where the cost is counted from zero."""
    tracking, preview = mpc.problem.tracking, mpc.problem.preview
    if tracking is None:
        return None
    steady = _steady_state(model, tracking.outputs + mpc.plant.measured_names)
    rows = all_rows(stage)
    A = rows.A @ steady
    A[abs(A) <= _NOISE * (abs(rows.A) @ abs(steady))] = 0
    reachable = Polytope(A, rows.b).rows(A.any(axis=1) | (rows.b < 0))
    free = (np.inf,) * len(tracking.outputs)
    low = np.append(np.negative(free), preview.d_min if preview else ())
    high = np.append(free, preview.d_max if preview else ())
    ends = _reference_range(tracking, reachable & Polytope.box(low, high))
    low[: len(free)], high[: len(free)] = ends
    return Target(steady, reachable, low, high)


def _steady_state(model: Model, names: tuple[str, ...]) -> Floats:
    """Where several steady states hold the references, the cheapest."""
    plant, references = model.plant, len(model.tracked)
    n, m = plant.B.shape
    unit = np.concatenate(natural_units(plant, model.weight[n:, n:]))
    F = np.zeros((n, 0)) if plant.F is None else plant.F
    left = np.vstack([np.hstack([plant.A - np.eye(n), plant.B]), model.tracked]) * unit
    right = np.vstack([-np.hstack([model.G, F]), np.eye(references, len(names))])
    sizes = abs(left).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    left, right = left / sizes, right / sizes

    steady = np.linalg.lstsq(left, right, rcond=_NOISE)[0]
    missed = abs(left @ steady - right).max(axis=0) > 1e-7 * abs(right).max(axis=0)
    if missed.any():
        column = int(missed.argmax())
        raise InputError(
            f"the plant has no steady state that holds {names[column]} at a given reference"
            if column < references
            else f"the plant has no steady state that holds the references against {names[column]}",
            f"Track at most {m} output{'s' * (m > 1)}, and only what a constant input can hold "
            "away from zero.",
            key="tracking.outputs",
        )
    free, weight = null_space(left, rcond=_NOISE), model.weight * np.outer(unit, unit)
    cheapest = np.linalg.pinv(free.T @ weight @ free, rcond=_NOISE) @ free.T @ weight
    steady -= free @ cheapest @ steady
    steady[abs(steady) <= _NOISE * abs(steady).max(axis=0)] = 0
    return np.asarray(steady * unit[:, None], float)


def _reference_range(tracking: Tracking, reachable: Polytope) -> tuple[Floats, Floats]:
    if reachable.is_empty():
        raise InputError(
            "no reference can be reached: every steady state breaks a constraint",
            "Widen the bounds on the inputs and states.",
            key="tracking",
        )
    limits = np.array(reachable.bounds())
    # An LP's bound lies a hair outside; at zero that would show in the range and the messages.
    limits[abs(limits) <= _NOISE * np.where(np.isinf(limits), 0, abs(limits)).max(axis=0)] = 0
    ends = np.array(bound_arrays(tracking.r_min, tracking.r_max, len(tracking.outputs)))
    for index, name in enumerate(tracking.outputs):
        low, high = limits[:, index]
        for side, (key, reach) in enumerate((("tracking.r_min", low), ("tracking.r_max", high))):
            end = ends[side, index]
            if np.isinf(end) and np.isinf(reach):
                raise InputError(
                    f"no constraint limits the reference of {name}, so it has no range",
                    "Give one.",
                    key=key,
                )
            if np.isinf(end):
                ends[side, index] = reach
            elif not low - _ROUNDING * abs(low) <= end <= high + _ROUNDING * abs(high):
                raise InputError(
                    f"the reference {end:g} cannot be reached: within the constraints, {name} "
                    f"can rest only between {low + 0:.6g} and {high + 0:.6g}",
                    "Narrow the range, or widen the constraints.",
                    key=key,
                )
        if not ends[0, index] < ends[1, index]:
            raise InputError(
                f"only one reference of {name} can be reached, {ends[0, index] + 0:g}",
                "Widen its range or the constraints.",
                key="tracking",
            )
    return ends[0], ends[1]
