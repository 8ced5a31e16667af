"""Terminal sets and costs for a plant that depends on a number, such as a speed or a curvature.

The method is that of Lima, Pereira, Mårtensson and Wahlberg (2018). The plant is known only through
a function, so what lies between the grid points is sampled, not proved.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.base.numerics import eigh
from empc.synth.sets.geometry.polytope import Polytope
from empc.synth.sets.geometry.zonotope import Zonotope
from empc.synth.sets.invariant.checks import invariance_gap
from empc.synth.sets.invariant.maximal import MAX_ROWS, maximal_invariant_set
from empc.synth.sets.semidefinite import import_cvxpy, solved


class NoCommonCostError(InputError):
    """No cost of the kind that was tried decreases in every member's closed loop."""


class SingularCostError(InputError):
    """The cost to start from is zero along some direction."""


@dataclass(frozen=True, eq=False)
class Member:
    """x⁺ = Ax + Bu + w under its own feedback u = gain·x, with (x, u) in `constraints`.

    `rates` is the allowed change of u in one step, if limited. It is kept while the member stays
    the same. To cover a change of member too, make the last input a state and its change the input.
    """

    A: Floats
    B: Floats
    gain: Floats
    constraints: Polytope
    rates: Polytope | None = None

    @property
    def loop(self) -> Floats:
        return self.A + self.B @ self.gain

    def allowed(self, disturbance: Zonotope | None) -> Polytope:
        """The states at which the feedback keeps the constraints."""
        identity = np.eye(len(self.A))
        states = self.constraints.preimage(np.vstack([identity, self.gain]))
        if self.rates is None:
            return states
        rates = self.rates if disturbance is None else self.rates - self.gain @ disturbance
        return states & rates.preimage(self.gain @ (self.loop - identity))

    def stage_cost(self, Q: ArrayLike, R: ArrayLike) -> Floats:
        return np.asarray(np.atleast_2d(Q) + self.gain.T @ np.atleast_2d(R) @ self.gain)


@dataclass(frozen=True, eq=False)
class CommonSet:
    """`set` is invariant however the members at `values` take turns.

    `gap` is the worst invariance gap midway between those values, where nothing was imposed.
    """

    set: Polytope
    values: Floats
    gap: float


@dataclass(frozen=True, eq=False)
class CommonCost:
    """`P` is `beta` times the given matrix, and `beta` is `sampled_beta` with the margin.

    `least_beta` is the least valid factor on the grid, and `sampled_beta` on the finer samples.
    """

    P: Floats
    beta: float
    least_beta: float
    sampled_beta: float


class PlantFamily:
    """The members `member(value)` over the span of `grid`, with `samples` steps per interval."""

    def __init__(
        self, member: Callable[[float], Member], grid: ArrayLike, samples: int = 4
    ) -> None:
        points = np.unique(np.asarray(grid, dtype=np.float64))
        if not len(points) or not np.isfinite(points).all() or samples < 1:
            raise InputError(
                "a family needs a grid of finite values", "Give one value or more, and samples ≥ 1."
            )
        places = np.arange((len(points) - 1) * samples + 1) / samples
        self._member = member
        self._values = np.interp(places, np.arange(len(points)), points)
        self._sampled = [member(float(value)) for value in self._values]
        self._grid = self._sampled[::samples]

    def invariant_set(
        self,
        disturbance: Zonotope | None = None,
        *,
        iterations: int = 500,
        max_rows: int = MAX_ROWS,
    ) -> CommonSet:
        """The largest set that is invariant under every sampled member's own loop."""
        members = self._sampled
        rows = [member.allowed(disturbance) for member in members]
        found = maximal_invariant_set(
            [member.loop for member in members],
            Polytope(np.vstack([r.A for r in rows]), np.concatenate([r.b for r in rows])),
            disturbance,
            iterations=iterations,
            max_rows=max_rows,
        )
        midway = (self._values[1:] + self._values[:-1]) / 2
        gaps = [_gap(found, self._member(float(value)), disturbance) for value in midway]
        return CommonSet(found, self._values, max(gaps, default=0.0))

    def terminal_cost(
        self, P: ArrayLike, Q: ArrayLike, R: ArrayLike, *, margin: float = 0.01
    ) -> CommonCost:
        """βP with loop'·βP·loop + Q + gain'·R·gain ⪯ βP for every member.

        P is usually one member's Riccati matrix. β is the least such number, times 1 + `margin`.
        """
        weight = np.atleast_2d(np.asarray(P, dtype=np.float64))
        if not margin >= 0:
            raise InputError(f"the margin is {margin}", "Give a number that is at least 0.")
        least, sampled = (
            max(_least_beta(member, weight, member.stage_cost(Q, R)) for member in members)
            for members in (self._grid, self._sampled)
        )
        beta = sampled * (1 + margin)
        return CommonCost(beta * weight, beta, least, sampled)

    def lmi_terminal_cost(
        self, P: ArrayLike, Q: ArrayLike, R: ArrayLike, *, margin: float = 0.01
    ) -> CommonCost:
        """As `terminal_cost`, from the valid matrix X with the least trace of P⁻¹X. Needs cvxpy.

        It may exist where no multiple of P is valid.
        """
        cp = import_cvxpy()
        root = _root(np.atleast_2d(np.asarray(P, dtype=np.float64)))
        inverse, X = np.linalg.inv(root), cp.Variable(root.shape, PSD=True)
        lmis = []
        for member in self._grid:
            loop = root @ member.loop @ inverse
            lmis.append(X - loop.T @ X @ loop >> inverse.T @ member.stage_cost(Q, R) @ inverse)
        if not solved(cp.Minimize(cp.trace(X)), lmis):
            raise NoCommonCostError(
                "no quadratic cost decreases in every member's closed loop",
                "Narrow the family's range.",
            )
        return self.terminal_cost(root.T @ X.value @ root, Q, R, margin=margin)


def _gap(region: Polytope, member: Member, disturbance: Zonotope | None) -> float:
    allowed = member.allowed(disturbance)
    reach = region.support(allowed.A)
    widths = np.maximum(reach + region.support(-allowed.A), 1e-300)
    broken = np.where(reach > allowed.b, (reach - allowed.b) / widths, -np.inf)
    return max(invariance_gap(region, member.loop, disturbance), broken.max(initial=-np.inf))


def _root(P: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.cholesky(P).T, dtype=np.float64)
    except np.linalg.LinAlgError as error:
        raise SingularCostError("P is not positive definite", "Weight every state.") from error


def _least_beta(member: Member, P: Floats, stage: Floats) -> float:
    inverse = np.linalg.inv(_root(P))
    loop = _root(P) @ member.loop @ inverse
    # The shift admits directions in which the cost does not decrease and the stage cost is zero.
    decrease = (1 + 1e-12) * np.eye(len(P)) - loop.T @ loop
    if np.linalg.eigvalsh(decrease)[0] <= 0:
        raise NoCommonCostError(
            "no multiple of P decreases in every member's closed loop",
            "Take P from the middle of the family, narrow its range, or use the LMI optimum.",
        )
    return float(eigh(inverse.T @ stage @ inverse, decrease, eigvals_only=True)[-1])


Family = PlantFamily  # as released
