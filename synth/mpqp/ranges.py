"""The range of each parameter: the user's, or else that of the feasible set."""

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import CheckError, InputError, MissingRangeError
from empc.base.numerics import linprog
from empc.synth.mpqp.joint_lp import joint_maxima
from empc.synth.mpqp.program import MpQP

# A derived range is wider by this share, so that the LP's own error cannot cut the feasible set.
_MARGIN = 1e-5
_TIGHT, _FEW_VARIABLES = 1e-10, 30
_INFEASIBLE, _UNBOUNDED = 2, 3
_MOST_LOPSIDED = 1e7


class NoInteriorError(InputError):
    """The feasible set is empty or flat."""


def empty_feasible_set() -> InputError:
    return NoInteriorError(
        "the feasible set is empty: no state meets all the constraints",
        "Widen the bounds, the ranges or any terminal set, so that they overlap.",
        key="constraints",
    )


def flat_feasible_set() -> InputError:
    return NoInteriorError(
        "the feasible set has no interior, so a measured state would never lie in it",
        "Loosen the constraints that pin the state; or narrow a range that is far wider than the "
        "feasible set.",
        key="constraints",
    )


def parameter_range(qp: MpQP) -> tuple[Floats, Floats]:
    """`feasible_range`, but raises `MissingRangeError` if an end is infinite."""
    low, high = feasible_range(qp)
    for k in np.flatnonzero(np.isinf(high - low))[:1]:
        raise MissingRangeError(
            f"the feasible set is unbounded in {qp.parameter_names[k]!r}, "
            "so no number format can hold it",
            "Give it a range with theta_min and theta_max.",
            key="constraints",
        )
    return low, high


def feasible_range(qp: MpQP) -> tuple[Floats, Floats]:
    """The least and the largest θ; infinite where nothing limits it."""
    ends = np.array([qp.theta_min, qp.theta_max], float)
    missing = ~np.isfinite(ends)
    if not missing.any():
        return ends[0], ends[1]

    # Equilibration can end far from balance, so it starts from sizes that no unit changes.
    given = np.where(missing.any(axis=0), 0, abs(np.where(missing, 0, ends)).max(axis=0))
    room = abs(qp.b) + abs(qp.B) @ given
    z = variable_sizes(qp.A, room)
    theta = np.where(given > 0, given, variable_sizes(qp.B, room + abs(qp.A) @ z))
    matrix, right, units = _equilibrated(np.hstack([qp.A * z, -qp.B * theta]), qp.b)
    units *= np.append(z, theta)
    width = qp.A.shape[1]
    bounds = [(-np.inf, np.inf)] * width + list((ends / units[width:]).T)

    missing_at, quick = np.argwhere(missing), _quick_ends(matrix, right, ends / units[width:])
    if quick is not None:
        ends[missing], missing_at = (quick * units[width:])[missing], missing_at[:0]

    def solve(objective: Floats) -> tuple[int, float]:
        result = linprog(objective, A_ub=matrix, b_ub=right, bounds=bounds)
        return result.status, result.fun or 0.0

    for side, k in missing_at:
        sign = 1 - 2 * side
        status, value = solve(sign * np.eye(len(units))[width + k])
        # HiGHS's presolve does not always tell an empty set from an unbounded one.
        if status != 0 and solve(np.zeros(len(units)))[0] == _INFEASIBLE:
            raise empty_feasible_set()
        if status in (_INFEASIBLE, _UNBOUNDED):
            continue
        if status != 0:
            raise CheckError(
                f"the range of {qp.parameter_names[k]!r} could not be computed",
                "Give it a finite range.",
            )
        ends[side, k] = sign * value * units[width + k]

    span = ends[1] - ends[0]
    if np.isinf(span).any():
        return ends[0], ends[1]
    if (span <= 1e-9 * abs(ends).max(axis=0)).any():
        raise flat_feasible_set()
    centred = missing.all(axis=0) & (abs(ends.sum(axis=0)) < _MARGIN * span)
    margins = missing * _MARGIN * np.array([-span, span])
    ends = np.where(centred, [-span / 2, span / 2], ends) + margins
    return ends[0], ends[1]


def _quick_ends(matrix: Floats, right: Floats, ends: Floats) -> Floats | None:
    """The ends of the last variables in matrix·v ≤ right, which are within `ends`.

    None unless all the variables are bounded and the bounds are tight; HiGHS then finds out why.
    """
    count = ends.shape[1]
    axes = np.eye(matrix.shape[1])[-count:]
    axes, given = np.vstack([-axes, axes]), np.append(-ends[0], ends[1])
    is_given = np.isfinite(given)
    A, right = np.vstack([matrix, axes[is_given]]), np.append(right, given[is_given])
    if A.shape[1] > _FEW_VARIABLES or not ((A > 0).any(axis=0) & (A < 0).any(axis=0)).all():
        return None
    bounds, values = joint_maxima(A, right[:, None], axes)
    spans = np.tile(bounds[:count] + bounds[count:], 2)
    if not (np.isfinite(bounds).all() and (abs(bounds - values) < _TIGHT * spans).all()):
        return None
    return np.array([-bounds[:count], bounds[count:]])


def variable_sizes(A: Floats, room: Floats) -> Floats:
    """How far each variable can move in Av ≤ room before a row stops it; 1 if none does.

    That is the nearer of its two stops, unless that is next to nothing beside the other.
    """
    rates = A[room > 0] / room[room > 0, None]
    slow, fast = np.sort([rates.max(axis=0, initial=0), -rates.min(axis=0, initial=0)], axis=0)
    fast = np.where(slow > 0, np.minimum(fast, _MOST_LOPSIDED * slow), fast)
    return np.asarray(1 / np.where(fast > 0, fast, 1))


def _equilibrated(matrix: Floats, right: Floats) -> tuple[Floats, Floats, Floats]:
    """The system with rows and columns of like size, and the unit of each new variable."""
    system = np.column_stack([matrix, right])
    units = np.ones(system.shape[1])
    for _ in range(8):
        rows = np.sqrt(abs(system).max(axis=1, keepdims=True))
        system = system / np.where(rows > 0, rows, 1)
        columns = np.sqrt(abs(system).max(axis=0, initial=0))
        columns[columns == 0] = 1
        system, units = system / columns, units / columns
    return system[:, :-1], system[:, -1], units[:-1] / units[-1]
