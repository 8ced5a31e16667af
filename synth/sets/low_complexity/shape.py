"""What both methods share: the conditions on W and N = KW, the starting points and the result.

With x = Wz the set is the unit box. It is mapped into λ times itself exactly when no row sum of
|W⁻¹[AW + BN, G]| exceeds λ, where the columns of G span the disturbance. It keeps a bound
r·(x, u) ≤ 1 exactly when the entries of |r·[W; N]| sum to at most 1.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.base.numerics import solve_discrete_lyapunov
from empc.synth.sets.geometry.polytope import Polytope
from empc.synth.sets.invariant.checks import confirm, invariance_gap
from empc.synth.sets.invariant.failures import EmptySetError, UnboundedSetError
from empc.synth.sets.invariant.plant import ScaledPlant

# The optimisers aim this far inside the conditions, so that their own tolerances do no harm.
MARGIN = 1e-6
# A set that reaches this far, in scaled units, shows that the constraints do not bound its volume.
FAR = 1e4


@dataclass(frozen=True, eq=False)
class LowComplexitySet:
    """The set {x : |W⁻¹x| ≤ 1} and its feedback u = gain·x, which gives x⁺ = loop·x + w.

    Every successor lies within `contraction` times the set, whatever the disturbance.
    """

    W: Floats
    gain: Floats
    loop: Floats
    contraction: float

    @property
    def set(self) -> Polytope:
        inverse = np.linalg.inv(self.W)
        return Polytope(np.vstack([inverse, -inverse]), np.ones(2 * len(inverse)))

    def volume(self) -> float:
        return float(abs(np.linalg.det(2 * self.W)))

    def terminal_cost(self, Q: ArrayLike, R: ArrayLike) -> Floats:
        """The P with loop'·P·loop + Q + gain'·R·gain = P: the cost of this feedback for ever."""
        W, inverse, N = self.W, np.linalg.inv(self.W), self.gain @ self.W
        stage = W.T @ np.atleast_2d(Q) @ W + N.T @ np.atleast_2d(R) @ N
        P = inverse.T @ solve_discrete_lyapunov((inverse @ self.loop @ W).T, stage) @ inverse
        return np.asarray((P + P.T) / 2, dtype=np.float64)


class Conditions:
    """The conditions on a *shape*, which is W stacked on N, in scaled units."""

    def __init__(self, plant: ScaledPlant, contraction: float) -> None:
        if not 0 < contraction < 1:
            raise InputError(
                f"the contraction rate is {contraction}", "Give a number between 0 and 1."
            )
        self.plant, self.contraction, self.n = plant, contraction, len(plant.A)
        self.dynamics = np.hstack([plant.A, plant.B])
        # The set is symmetric, so the disturbance's centre acts like one more generator.
        generators = np.column_stack([plant.disturbance.generators, plant.disturbance.centre])
        self.generators = generators[:, generators.any(axis=0)]
        rows = plant.bound_rows()
        leading = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
        rows = np.unique(rows * np.sign(leading)[:, None] + 0.0, axis=0)
        free = np.eye(self.n, rows.shape[1])[~rows[:, : self.n].any(axis=0)]
        self.bounds = np.vstack([rows, free / FAR])

    def successors(self, shape: Floats) -> Floats:
        images = np.hstack([self.dynamics @ shape, self.generators])
        return np.asarray(np.linalg.solve(shape[: self.n], images), dtype=np.float64)

    def rate(self, shape: Floats) -> float:
        return float(np.abs(self.successors(shape)).sum(axis=1).max())

    def fitted(self, shape: Floats) -> Floats:
        """The shape, scaled until it all but touches a bound."""
        return np.asarray(shape * (1 - 1e-12) / np.abs(self.bounds @ shape).sum(axis=1).max())

    def merit(self, shape: Floats) -> float:
        """log det W of a fitted shape, or −inf if it does not contract."""
        W = shape[: self.n]
        if not np.isfinite(shape).all() or np.linalg.cond(W) > 1e9:
            return -np.inf
        return np.linalg.slogdet(W).logabsdet if self.rate(shape) <= self.contraction else -np.inf

    def starts(self, count: int) -> Iterator[Floats]:
        """Boxes along the modes of LQR loops; every other one has its poles moved to be real."""
        from scipy.signal import place_poles  # slow to import

        A, B, rng = self.plant.A, self.plant.B, np.random.default_rng(0)
        for index in range(count):
            K = self.plant.lqr_gain(np.power(10, rng.uniform(-1.5, 1.5, self.dynamics.shape[1])))
            if index % 2 == 0:
                sizes = np.sort(np.abs(np.linalg.eigvals(A + B @ K)))[::-1].clip(0.05, 1)
                poles = (sizes * self.contraction) ** (1.4 ** np.arange(self.n))
                with suppress(ValueError), warnings.catch_warnings(action="ignore"):
                    K = -place_poles(A, B, poles).gain_matrix
            values, vectors = np.linalg.eig(A + B @ K)
            W = np.where(values.imag < 0, vectors.imag, vectors.real)
            if np.linalg.cond(W) > 1e6:
                W = np.eye(self.n)
            shape = np.vstack([W, K @ W])
            yield self.fitted(shape / np.abs(self.bounds @ shape).max(axis=0))

    def best(self, shapes: list[Floats]) -> LowComplexitySet:
        """The largest of the fitted shapes, checked and in physical units."""
        shape = max(shapes, key=self.merit)
        if self.merit(shape) == -np.inf:
            raise EmptySetError(
                f"no set with {2 * self.n} facets was found that contracts by {self.contraction:g}",
                "Choose a rate nearer to 1, reduce the disturbance or choose another kind of set.",
            )
        if np.abs(shape[: self.n]).sum(axis=1).max() > FAR / 2:
            raise UnboundedSetError(
                "the constraints do not limit the volume of the set", "Bound every state."
            )
        plant, W = self.plant, shape[: self.n]
        K = shape[self.n :] @ np.linalg.inv(W)
        x, u = plant.x_unit[:, None], plant.u_unit[:, None]
        loop = x * (plant.A + plant.B @ K) / x.T
        found = LowComplexitySet(x * W, u * K / x.T, loop, self.rate(shape))
        disturbance = np.diag(plant.x_unit) @ plant.disturbance
        confirm(invariance_gap(found.set, loop, disturbance), "the low-complexity set")
        return found
