"""Maximises log det W under the exact row-sum conditions, by SLSQP from several starts."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from empc.base.arrays import Floats
from empc.base.numerics import block_diag, minimize
from empc.synth.sets.geometry.polytope import Polytope
from empc.synth.sets.geometry.zonotope import Zonotope
from empc.synth.sets.invariant.plant import scale_plant
from empc.synth.sets.low_complexity.shape import MARGIN, Conditions, LowComplexitySet
from empc.synth.sets.threads import one_thread

# Each round starts afresh in the coordinates of the last set, where the problem is well scaled.
_ROUNDS = 12
_STEPS = 25
# What log det W must gain to be worth one unit of contraction rate, so that any start will do.
_PENALTY = 1e3


def low_complexity_set(
    A: ArrayLike,
    B: ArrayLike,
    constraints: Polytope,
    disturbance: Zonotope | None = None,
    *,
    contraction: float = 0.999,
    starts: int = 16,
) -> LowComplexitySet:
    """A large set {x : |W⁻¹x| ≤ 1}, and K (m, n) in u = Kx that keeps x⁺ = Ax + Bu + w in it.

    `constraints` is a set of (x, u) with zero inside. Every successor lies within `contraction`
    times the set, so no pole is slower than that: a lower rate trades volume for speed. The search
    is local, and more `starts` may find a larger set. Raises EmptySetError if none finds one.
    """
    conditions = Conditions(scale_plant(A, B, constraints, disturbance), contraction)
    with one_thread():
        return conditions.best([_improve(conditions, s) for s in conditions.starts(max(starts, 1))])


def _improve(conditions: Conditions, shape: Floats) -> Floats:
    best = shape
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            previous, shape = shape, conditions.fitted(_Round(conditions, shape).solve())
            best = max(best, shape, key=conditions.merit)
            if not np.abs(shape - previous).max() > 1e-6:
                break
    return best


class _Round:
    """The variables: the shape in the start's coordinates, a cap on the size of each entry that
    enters a row sum, and the excess over the contraction rate."""

    def __init__(self, conditions: Conditions, start: Floats) -> None:
        self.conditions, self.n, self.size = conditions, conditions.n, start.size
        n, inputs = self.n, len(start) - self.n
        self.basis = block_diag(start[:n], np.eye(inputs))
        self.start = np.vstack([np.eye(n), start[n:]])
        bounds, columns = len(conditions.bounds), n + conditions.generators.shape[1]
        self.sums = block_diag(*[np.ones(columns)] * n, *[np.ones(n)] * bounds)
        self.limits = np.repeat([conditions.contraction - MARGIN, 1.0], [n, bounds])
        self.relaxed = np.repeat([1 / _PENALTY, 0.0], [n, bounds])

    def solve(self) -> Floats:
        caps = np.abs(self._entries(self.basis @ self.start))
        excess = max((self.sums @ caps - self.limits)[: self.n].max(), 0.0) * _PENALTY
        reach = [(value - 1.0, value + 1.0) for value in self.start.ravel()]
        result = minimize(  # type: ignore[call-overload]
            self._cost,
            np.concatenate([self.start.ravel(), caps, [excess]]),
            jac=True,
            method="SLSQP",
            bounds=reach + [(None, None)] * len(caps) + [(0.0, None)],
            constraints={"type": "ineq", "fun": self._slacks, "jac": self._jacobian},
            options={"maxiter": _STEPS, "ftol": 1e-9},
        )
        return self._shape(result.x)

    def _shape(self, point: Floats) -> Floats:
        return np.asarray(self.basis @ point[: self.size].reshape(-1, self.n))

    def _entries(self, shape: Floats) -> Floats:
        return np.append(self.conditions.successors(shape), self.conditions.bounds @ shape)

    def _cost(self, point: Floats) -> tuple[float, Floats]:
        V, slope = point[: self.n**2].reshape(self.n, self.n), np.zeros_like(point)
        slope[: V.size], slope[-1] = -np.linalg.inv(V).T.ravel(), 1.0
        return point[-1] - np.linalg.slogdet(V).logabsdet, slope

    def _slacks(self, point: Floats) -> Floats:
        entries, caps = self._entries(self._shape(point)), point[self.size : -1]
        totals = self.limits + self.relaxed * point[-1] - self.sums @ caps
        return np.concatenate([caps - entries, caps + entries, totals])

    def _jacobian(self, point: Floats) -> Floats:
        conditions, n, shape = self.conditions, self.n, self._shape(point)
        inverse, images = np.linalg.inv(shape[:n]), conditions.successors(shape)
        moved = np.kron(inverse @ conditions.dynamics @ self.basis, np.eye(images.shape[1], n))
        turned = np.kron(inverse @ self.basis[:n], images.T)
        slopes = np.vstack([moved - turned, np.kron(conditions.bounds @ self.basis, np.eye(n))])
        caps = np.eye(len(slopes), len(slopes) + 1)
        totals = [np.zeros((len(self.sums), self.size)), -self.sums, self.relaxed]
        return np.vstack([np.block([[-slopes, caps], [slopes, caps]]), np.column_stack(totals)])
