"""The iteration of semidefinite programs of Gupta and Falcone (2018).

Let M = [AW + BN, G]. Row i of |W⁻¹M| sums to at most λ if, for a diagonal Λ, a matrix X and a φ,

    X ⪰ MΛ⁻¹M'    and    2φλ − tr Λ ≥ φ² eᵢ'(W'X⁻¹W)⁻¹eᵢ.

W'X⁻¹W is at least Y'W + W'Y − Y'XY for any Y, with equality at Y = X⁻¹W. Taking Y from the step
before gives LMIs that the previous set still meets. Maximising log det T with
W'Wₖ + Wₖ'W − Wₖ'Wₖ ⪰ T then never lowers the volume.
"""

import numpy as np
from numpy.typing import ArrayLike

from empc.base.arrays import Floats
from empc.base.numerics import block_diag
from empc.synth.sets.geometry.polytope import Polytope
from empc.synth.sets.geometry.zonotope import Zonotope
from empc.synth.sets.invariant.plant import scale_plant
from empc.synth.sets.low_complexity.shape import MARGIN, Conditions, LowComplexitySet
from empc.synth.sets.semidefinite import import_cvxpy, solved

_STARTS = 8
# What log det T must gain to be worth a unit of slack, which lets the start be infeasible.
_PENALTY = 1e2
# Keeps Λ, and so X, invertible where M has zeros.
_FLOOR = 0.03


def lmi_low_complexity_set(
    A: ArrayLike,
    B: ArrayLike,
    constraints: Polytope,
    disturbance: Zonotope | None = None,
    *,
    contraction: float = 0.999,
    iterations: int = 20,
) -> LowComplexitySet:
    """As `low_complexity_set`, by the published method: slower, and its sets are smaller.

    It returns the largest valid set of its `iterations` steps, or of those before a solver failure.
    """
    conditions = Conditions(scale_plant(A, B, constraints, disturbance), contraction)
    starts = list(conditions.starts(_STARTS))
    # The steps are short, so a large start matters more than a valid one.
    for start in sorted(starts, key=lambda shape: -abs(np.linalg.det(shape[: conditions.n]))):
        shapes = _iterate(conditions, start, iterations)
        if max(map(conditions.merit, shapes)) > -np.inf:
            break
    return conditions.best(shapes)


def _iterate(conditions: Conditions, start: Floats, iterations: int) -> list[Floats]:
    shapes, M = [start], conditions.successors(start)
    X = [M / np.maximum(np.abs(row), _FLOOR) @ M.T + _FLOOR * np.eye(len(M)) for row in M]
    for _ in range(iterations):
        step = _step(conditions, shapes[-1], X)
        if step is None:
            break
        shapes.append(step[0])
        X = step[1]
    return [conditions.fitted(shape) for shape in shapes]


def _step(
    conditions: Conditions, shape: Floats, previous: list[Floats]
) -> tuple[Floats, list[Floats]] | None:
    """One program, in coordinates in which the previous W is the identity."""
    cp, n = import_cvxpy(), conditions.n
    inverse, basis = np.linalg.inv(shape[:n]), block_diag(shape[:n], np.eye(len(shape) - n))
    new, T = cp.Variable(shape.shape), cp.Variable((n, n), symmetric=True)
    W, slack = new[:n], cp.Variable(nonneg=True)
    M = inverse @ conditions.dynamics @ basis @ new
    if conditions.generators.size:
        M = cp.hstack([M, inverse @ conditions.generators])
    constraints = [
        cp.sum(cp.abs(conditions.bounds @ basis @ new), axis=1) <= 1,
        W + W.T - np.eye(n) >> T,
    ]
    # Each X is sought as R·Z·R', where R·R' is the previous one, since it is badly conditioned.
    roots = [np.linalg.cholesky(X) for X in previous]
    Zs = [cp.Variable((n, n), symmetric=True) for _ in roots]
    for i, (R, Z) in enumerate(zip(roots, Zs, strict=True)):
        weights, phi = cp.Variable(M.shape[1]), cp.Variable((1, 1))
        RM, RW = np.linalg.inv(R) @ M, np.linalg.inv(R) @ W @ R
        room = 2 * phi * (conditions.contraction - MARGIN) - cp.sum(weights) + slack
        edge = phi @ R[i : i + 1]
        constraints += [
            cp.bmat([[Z, RM], [RM.T, cp.diag(weights)]]) >> 0,
            cp.bmat([[room, edge], [edge.T, RW + RW.T - Z]]) >> 0,
        ]
    if conditions.rate(shape) <= conditions.contraction:
        constraints.append(slack == 0)
    if not solved(cp.Maximize(cp.log_det(T) - _PENALTY * slack), constraints):
        return None
    factors = [np.linalg.solve(W.value, R) for R in roots]
    X = [F @ Z.value @ F.T for F, Z in zip(factors, Zs, strict=True)]
    sizes = np.linalg.eigvalsh(X)
    return (basis @ new.value, X) if sizes.min() > 1e-14 * sizes.max() else None
