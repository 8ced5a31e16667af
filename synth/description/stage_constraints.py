"""The stage constraints, all as rows in the augmented state and the input, (ξ, u)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from operator import and_

import numpy as np

from empc.base.arrays import Floats
from empc.synth.description.augmented import AugmentedPlant
from empc.synth.description.mpc import Mpc
from empc.synth.problem.values import Numbers
from empc.synth.sets import Polytope

ON_INPUTS = ("u_min, u_max", "du_min, du_max", "input")
RANGE = "theta_min, theta_max"


@dataclass(frozen=True, eq=False)
class StageRows:
    """Rows in (ξ, u), the steps at which they hold, and their key. Soft rows have weights."""

    rows: Polytope
    steps: Sequence[int]
    key: str
    soft_weights: Floats | None = None


@dataclass(frozen=True, eq=False)
class Bounded:
    """`low` ≤ `signals`·(ξ, u) ≤ `high`. A bound's weight is infinite if it is hard."""

    signals: Floats
    low: Floats
    high: Floats
    low_weights: Floats
    high_weights: Floats


def bound_arrays(lower: Numbers | None, upper: Numbers | None, size: int) -> tuple[Floats, Floats]:
    """Both bounds in full: infinite where absent."""
    return np.array(lower or [-np.inf] * size), np.array(upper or [np.inf] * size)


def bounded_signals(mpc: Mpc, augmented: AugmentedPlant) -> dict[str, Bounded]:
    """The `constraints` table, by its keys."""
    given, soft = mpc.constraints, mpc.problem.soft
    own, usual = (soft.own_weights, soft.state or np.inf) if soft else ({}, np.inf)

    def bounded(signals: Floats, low: Numbers | None, high: Numbers | None, *keys: str) -> Bounded:
        default = np.where((signals @ augmented.x.T).any(axis=1), usual, np.inf)
        weights = (np.array(own.get(key, default)) for key in keys)
        return Bounded(signals, *bound_arrays(low, high, len(signals)), *weights)

    found = {}
    signals = {"u": augmented.move, "du": augmented.change, "x": augmented.x, "y": augmented.y}
    for stem, v in signals.items():
        keys = f"{stem}_min", f"{stem}_max"
        found[", ".join(keys)] = bounded(v, getattr(given, keys[0]), getattr(given, keys[1]), *keys)
    for key, table, v in (
        ("state", given.state, augmented.x),
        ("input", given.input, augmented.move),
        ("mixed", given.mixed, np.vstack([augmented.x, augmented.applied])),
    ):
        if table:
            found[key] = bounded(np.array(table.A) @ v, None, table.b, "", f"{key}_rows")
    return found


def stage_constraints(mpc: Mpc, augmented: AugmentedPlant) -> list[StageRows]:
    """The constraints in groups that share their key, their steps and whether they are soft."""
    horizon = mpc.horizon
    # A held move needs its rows only once.
    *starts, end = accumulate(horizon.move_lengths, initial=0)
    new_moves = [*starts, *(range(end, horizon.prediction) if horizon.tail == "lqr" else ())]
    groups = []
    for key, given in bounded_signals(mpc, augmented).items():
        A, b = np.vstack([given.signals, -given.signals]), np.append(given.high, -given.low)
        weights = np.append(given.high_weights, given.low_weights)
        on_state = np.asarray((A @ augmented.x.T).any(axis=1))
        on_move = np.asarray((A @ augmented.move.T).any(axis=1))
        on_past = ~on_state & ~on_move & A.any(axis=1)
        # At step 0 the state's bounds are the range of θ.
        first = 1 if key == "x_min, x_max" else 0
        last = horizon.prediction if key in ON_INPUTS else horizon.constraint or horizon.prediction
        for which, steps in (
            (~on_state & ~on_past, new_moves),
            (on_state & on_move, range(horizon.prediction)),
            (on_state & ~on_move, range(first, horizon.prediction + 1)),
            (on_past, range(horizon.prediction + 1)),
        ):
            imposed = [step for step in steps if step <= last]
            hard, soft = which & np.isinf(weights), which & np.isfinite(weights) & np.isfinite(b)
            groups.append(StageRows(Polytope(A[hard], b[hard]), imposed, key))
            if soft.any():
                groups.append(StageRows(Polytope(A[soft], b[soft]), imposed, key, weights[soft]))
    return groups


def hard(stage: list[StageRows]) -> list[StageRows]:
    return [group for group in stage if group.soft_weights is None]


def all_rows(stage: list[StageRows]) -> Polytope:
    return reduce(and_, (group.rows for group in stage))
