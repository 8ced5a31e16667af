"""Pre-stabilised moves, in which the Hessian is well conditioned for any plant and weights.

Each later move is written as u = Kξ + Tc, where K is that step's gain in the Riccati recursion of
the unconstrained problem. The cost is then a sum of one square per entry of c (Rossiter,
Kouvaritakis and Rice 1998). The change of variables is exact for any K and any invertible T, so an
error in them costs conditioning and never accuracy.

Unlike `lqr`, which solves the algebraic equation for one constant gain, this is the recursion over
the finite horizon. It works on square roots of the weights, which halves the digits it loses.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from empc.base.arrays import Floats
from empc.base.numerics import qr, solve_triangular
from empc.synth import tolerances
from empc.synth.description.describe import Description

Terms = list[tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Feedback:
    """u = `gain`·ξ + `mixing`·c, with K = `gain` (m, n) and T = `mixing` (m, m)."""

    gain: Floats
    mixing: Floats


def riccati_feedback(
    described: Description, costs: list[Terms], tail_gain: Floats | None
) -> list[Feedback] | None:
    """One for each free move; None if some change of the moves leaves the cost as it is.

    `costs` has the terms of steps 0 to N. After the last move comes `tail_gain`, or it is held.
    """
    plant, horizon = described.augmented.plant, described.mpc.horizon
    n, m = plant.B.shape
    *starts, end = accumulate(horizon.move_lengths, initial=0)
    held = np.block([[plant.A, plant.B], [np.zeros((m, n)), np.eye(m)]])
    # |to_go·(ξ, u)|² is the cost from this step on. `sizes` are the terms that were summed in it.
    to_go, found = np.zeros((0, n + m)), []
    for step in reversed(range(len(costs))):
        own = np.vstack([_root(weight) @ signal[:, : n + m] for signal, weight in costs[step]])
        sizes = np.vstack([abs(_root(W)) @ abs(signal[:, : n + m]) for signal, W in costs[step]])
        sizes = np.linalg.norm(np.vstack([sizes, abs(to_go) @ abs(held)]), axis=0)
        to_go = np.vstack([own, to_go @ held])
        if not np.isfinite(to_go).all():
            raise OverflowError
        # Householder's method keeps small rows accurate if the large ones come first.
        to_go = to_go[np.argsort(-abs(to_go).max(axis=1), kind="stable")]
        if step in starts:
            eliminated = _eliminate_move(to_go, n, sizes[n:])
            if eliminated is None:
                return None
            found.append(eliminated[0])
            to_go = np.pad(eliminated[1], [(0, 0), (0, m)])
        elif step >= end and tail_gain is not None:
            to_go = np.pad(to_go @ np.vstack([np.eye(n), tail_gain]), [(0, 0), (0, m)])
        if len(to_go) > n + m:
            _, triangle, order = qr(to_go, mode="economic", pivoting=True)
            to_go = triangle[:, np.argsort(order)]
    return found[::-1]


def _eliminate_move(to_go: Floats, n: int, sizes: Floats) -> tuple[Feedback, Floats] | None:
    """The u that minimises |to_go·(ξ, u)|, and the root of what is left, in ξ."""
    m = len(sizes)
    if len(to_go) < m or not sizes.all():
        return None
    rotation, triangle, order = qr(to_go[:, n:] / sizes, pivoting=True)
    pivots = np.diag(triangle)
    if abs(pivots).min() <= tolerances.CANCELLATION:
        return None
    on_state = rotation.T @ to_go[:, :n]
    inverse = solve_triangular(triangle[:m], np.eye(m))[np.argsort(order)] / sizes[:, None]
    return Feedback(-inverse @ on_state[:m], inverse * pivots * sizes[order]), on_state[m:]


def _root(weight: Floats) -> Floats:
    """S with S'S = `weight`, and no row for an eigenvalue that is only rounding."""
    unit = np.sqrt(abs(np.diag(weight)))
    unit[unit == 0] = 1
    values, vectors = np.linalg.eigh(weight / unit / unit[:, None])
    kept = values > 1e-14 * len(weight)
    return np.asarray(np.sqrt(values[kept])[:, None] * vectors.T[kept] * unit)
