"""The steady-state target for tracking, and the references for which it is admissible."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.base.numerics import null_space
from empc.base.wording import either
from empc.synth.description.augmented import AugmentedPlant
from empc.synth.description.dynamics import natural_units, operating_point, unstabilisable_modes
from empc.synth.description.mpc import Mpc
from empc.synth.description.remedies import without_target
from empc.synth.description.sensors import ends_of, sensor_rows
from empc.synth.description.stage_constraints import StageRows, all_rows, bound_arrays
from empc.synth.problem import Tracking
from empc.synth.sets import Polytope

# Relative to the terms that make it up, a number this small is round-off.
_ROUNDOFF = 1e-10
# A reference may lie out of reach by this share of its range.
_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The equilibrium (ξₛ, uₛ) = `gain`·s + `offset`, where s = (r, d, `constants`·ξ).

    `constants` has a row for each uncontrollable mode with the pole 1. The equilibrium meets every
    constraint if s is in `admissible`. The controller covers `low` ≤ s ≤ `high`.
    """

    gain: Floats
    offset: Floats
    constants: Floats
    admissible: Polytope
    low: Floats
    high: Floats

    @property
    def ranges(self) -> Polytope:
        return Polytope.box(self.low, self.high)

    @property
    def binding_rows(self) -> Polytope:
        """The rows of `admissible` that the ranges do not already keep."""
        A, b = self.admissible.A, self.admissible.b
        highest = (A * np.where(A > 0, self.high, np.where(A < 0, self.low, 0))).sum(axis=1)
        spans = np.nan_to_num(self.high - self.low, posinf=0)
        return self.admissible.rows(highest - b > _TOLERANCE * (abs(A) @ spans))


def steady_state_of(
    mpc: Mpc, augmented: AugmentedPlant, stage: list[StageRows]
) -> SteadyState | None:
    """Solve ξₛ = Aξₛ + Buₛ + Fd + Gr + drift and y = r for all (r, d). None without a target.

    Of several solutions, that with the least stage cost is taken. Without an admissible one this
    raises InputError, or returns None if the cost does not depend on it.
    """
    tracking = mpc.problem.tracking
    if tracking is None:
        return _cancelling(mpc, augmented, stage) if mpc.estimated else None
    try:
        steady_state = _for_any_reference(mpc, augmented, stage, [])
        ends = _reference_range(tracking, steady_state, checked=mpc.needs_steady_state)
        low, high = _narrowed(ends, mpc, tracking, steady_state)
    except InputError as error:
        if not mpc.needs_steady_state:
            return None
        error.remedy = either(error.remedy.rstrip("."), without_target(mpc))
        raise
    low = np.append(low, steady_state.low[len(low) :])
    high = np.append(high, steady_state.high[len(high) :])
    return replace(steady_state, low=low, high=high)


def _cancelling(mpc: Mpc, augmented: AugmentedPlant, stage: list[StageRows]) -> SteadyState | None:
    """The steady state in which the first sensors, as many as can, read the operating point."""
    found = None
    held: list[int] = []
    for more in ([], *([k] for k in range(len(mpc.sensors)))):
        with suppress(InputError):
            found = _for_any_reference(mpc, augmented, stage, held + more)
            held += more
    return found


def _for_any_reference(
    mpc: Mpc, augmented: AugmentedPlant, stage: list[StageRows], held: list[int]
) -> SteadyState:
    """The sensors number `held` stay at the operating point."""
    n, names = len(augmented.names), mpc.plant.measured_names
    constants = _constant_modes(augmented)
    sensors = sensor_rows(mpc.plant, mpc.sensors) @ np.vstack([augmented.x, augmented.applied])
    fixed = sensors[held], mpc.sensor_feedthrough[held]
    steady = _solve_steady_state(augmented, constants, mpc.tracked + names, *fixed)
    at_origin = [augmented.tracked @ augmented.origin, operating_point(mpc.plant)[2]]
    at_origin.append(constants @ augmented.origin[:n])
    offset = augmented.origin - steady @ np.concatenate(at_origin)
    offset[abs(offset) <= _ROUNDOFF * abs(augmented.origin)] = 0

    rows = all_rows(stage)
    A, b = rows.A @ steady, rows.b - rows.A @ offset
    A[abs(A) <= _ROUNDOFF * (abs(rows.A) @ abs(steady))] = 0
    b[abs(b) <= _ROUNDOFF * (abs(rows.A) @ abs(offset))] = 0
    low, high = bound_arrays(None, None, steady.shape[1])
    measured = slice(len(mpc.tracked), len(mpc.tracked) + len(names))
    low[measured], high[measured] = mpc.measured_range
    admissible = Polytope(A, b).rows(A.any(axis=1) | (b < 0))
    return SteadyState(steady, offset, constants, admissible, low, high)


def _constant_modes(augmented: AugmentedPlant) -> Floats:
    """Rows w for which w·ξ never changes. Any other unstabilisable mode is refused."""
    n = len(augmented.names)
    poles, modes, states = unstabilisable_modes(augmented.plant, augmented.weight[n:, n:])
    # An integral that no input moves fails in `_solve_steady_state`, which names its reference.
    negligible = _ROUNDOFF * abs(modes).max(axis=1, keepdims=True) * augmented.plant.dt
    driven = abs(modes @ augmented.G) > negligible
    poles, modes, states = (part[~driven.any(axis=1)] for part in (poles, modes, states))
    unit_rows = modes / np.linalg.norm(modes, axis=1, keepdims=True)
    repeated = len(poles) and np.linalg.matrix_rank(unit_rows, 1e-6) < len(poles)
    for worst in np.flatnonzero((abs(poles - 1) > _TOLERANCE) | repeated)[:1]:
        raise InputError(
            f"the plant has no steady state: no input acts on {augmented.names[states[worst]]}, "
            "which does not settle",
            "Correct A and B.",
            key="tracking.target",
        )
    return np.asarray(modes.real + modes.imag)  # of a conjugate pair, two real rows that span it


def _solve_steady_state(
    augmented: AugmentedPlant,
    constants: Floats,
    names: tuple[str, ...],
    fixed: Floats,
    feedthrough: Floats,
) -> Floats:
    """The cheapest that holds the references, and `fixed`·(ξ, u) + `feedthrough`·d at zero."""
    plant, references = augmented.plant, len(augmented.tracked)
    n, m = plant.B.shape
    unit = np.concatenate(natural_units(plant, augmented.weight[n:, n:]))
    held = np.pad(constants, [(0, 0), (0, m)])
    left = (
        np.vstack([np.hstack([plant.A - np.eye(n), plant.B]), augmented.tracked, held, fixed])
        * unit
    )
    signals = np.eye(len(names) + len(constants))
    right = np.vstack(
        [-augmented.exogenous @ signals[: len(names)], signals[:references], signals[len(names) :]]
    )
    right = np.vstack([right, -feedthrough @ signals[references : len(names)]])
    sizes = abs(left).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    left, right = left / sizes, right / sizes

    steady = np.linalg.lstsq(left, right, rcond=_ROUNDOFF)[0]
    missed = abs(left @ steady - right).max(axis=0) > 1e-7 * abs(right).max(axis=0)
    if missed.any():
        column = int(missed.argmax())
        against = names[column] if column < len(names) else "a state that no input moves"
        fewer = f"at most {m} output{'s' * (m > 1)}, and " * (references > m)
        raise InputError(
            f"the plant has no steady state that holds {names[column]} at a given reference"
            if column < references
            else f"the plant has no steady state that holds the references despite {against}",
            f"Track {fewer}only what a constant input can hold at any level.",
            key="tracking.outputs",
        )
    free, weight = null_space(left, rcond=_ROUNDOFF), augmented.weight * np.outer(unit, unit)
    cheapest = np.linalg.pinv(free.T @ weight @ free, rcond=_ROUNDOFF) @ free.T @ weight
    steady -= free @ cheapest @ steady
    steady[abs(steady) <= _ROUNDOFF * abs(steady).max(axis=0)] = 0
    return np.asarray(steady * unit[:, None], float)


def _reference_range(
    tracking: Tracking, steady_state: SteadyState, *, checked: bool
) -> tuple[Floats, Floats]:
    """The given ends, and for the others what can be reached. That may be infinite."""
    admissible = steady_state.admissible & steady_state.ranges
    if admissible.is_empty():
        raise InputError(
            "no reference can be reached: every steady state violates a constraint",
            "Widen the constraints.",
            key="tracking",
        )
    given = np.array(bound_arrays(tracking.r_min, tracking.r_max, len(tracking.outputs)))
    limits = _without_roundoff(np.array(admissible.bounds())[:, : len(tracking.outputs)], given)
    ends = np.where(np.isinf(given), limits, given)
    for index, name in enumerate(tracking.outputs):
        low, high = limits[:, index]
        if checked and _is_point(low, high):
            raise _only_one(name, low, "Widen the constraints.")
        for key, end in zip(("r_min", "r_max"), given[:, index], strict=True):
            within = low - _TOLERANCE * abs(low) <= end <= high + _TOLERANCE * abs(high)
            if checked and np.isfinite(end) and not within:
                raise InputError(
                    f"the reference {end:g} cannot be reached: within the constraints, {name} "
                    f"can settle only between {low + 0:.9g} and {high + 0:.9g}",
                    "Keep r_min and r_max between those; widen the constraints.",
                    key=f"tracking.{key}",
                )
        if np.isinf(given[:, index]).any() and _is_point(*ends[:, index]):
            raise _only_one(name, ends[0, index], "Widen its range.")
    return ends[0], ends[1]


def _narrowed(
    ends: tuple[Floats, Floats], mpc: Mpc, tracking: Tracking, steady_state: SteadyState
) -> Floats:
    """An end that was not given lies within the reference's converter, and needs no help from the
    observer's disturbances, whose wide ranges would put nearly anything within reach.
    """
    count, found = len(tracking.outputs), np.array(ends)
    is_open = np.isinf(bound_arrays(tracking.r_min, tracking.r_max, count))
    boxes = [ends_of(mpc.problem, mpc.reference_names, None, None)]
    if mpc.added_range.size and is_open.any():
        low, high = steady_state.low.copy(), steady_state.high.copy()
        added = slice(count + len(mpc.own_measured), count + len(mpc.plant.measured_names))
        low[added] = high[added] = np.clip(0, *mpc.added_range)
        if not (usual := steady_state.admissible & Polytope.box(low, high)).is_empty():
            boxes.append(_without_roundoff(np.array(usual.bounds())[:, :count], found))
    for box in boxes:
        narrow = np.where(is_open, found.clip(*box), found)
        is_usable = [low < high and not _is_point(low, high) for low, high in narrow.T]
        found = np.where(is_usable, narrow, found)
    return found


def _without_roundoff(limits: Floats, others: Floats) -> Floats:
    """An LP's bound lies a hair outside; at zero that would show in the range and the messages."""
    sizes = np.nan_to_num(abs(np.vstack([limits, _ROUNDOFF * others])), posinf=0).max(axis=0)
    return np.where(abs(limits) <= _ROUNDOFF * sizes, 0, limits)


def _is_point(low: float, high: float) -> bool:
    return bool(np.isfinite(high - low) and high - low <= _ROUNDOFF * abs(high))


def _only_one(name: str, value: float, remedy: str) -> InputError:
    cause = f"only one reference of {name} can be reached, {value + 0:g}"
    return InputError(cause, remedy, key="tracking")
