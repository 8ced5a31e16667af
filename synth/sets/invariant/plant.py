"""A constrained, disturbed plant in units in which its states and inputs range over about ±1."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.base.numerics import solve_discrete_are
from empc.synth.sets.geometry.polytope import Polytope
from empc.synth.sets.geometry.zonotope import Zonotope
from empc.synth.sets.invariant.failures import EmptySetError


@dataclass(frozen=True, eq=False)
class Dynamics:
    """x⁺ = `step`·(x, u) + w, with w in `disturbance`."""

    step: Floats
    disturbance: Zonotope


# In each *mode* the plant is any blend of its vertices. The input may depend on the mode.
Modes = Sequence[Sequence[Dynamics]]


@dataclass(frozen=True, eq=False)
class ScaledPlant:
    """x⁺ = Ax + Bu + w with (x, u) in `constraints`. The physical state is x_unit·x."""

    A: Floats
    B: Floats
    constraints: Polytope
    disturbance: Zonotope
    x_unit: Floats
    u_unit: Floats

    @property
    def dynamics(self) -> Dynamics:
        return Dynamics(np.hstack([self.A, self.B]), self.disturbance)

    def scaled(self, physical: Dynamics) -> Dynamics:
        inverse, unit = np.diag(1 / self.x_unit), np.append(self.x_unit, self.u_unit)
        return Dynamics(inverse @ physical.step * unit, inverse @ physical.disturbance)

    def unscaled(self, region: Polytope) -> Polytope:
        return Polytope(region.A / self.x_unit, region.b)

    def bound_rows(self) -> Floats:
        """The constraints as rows r with r·(x, u) ≤ 1."""
        rows = self.constraints
        if (rows.b <= 0).any():
            raise EmptySetError(
                "this kind of set needs x = 0, u = 0 to be strictly inside the constraints",
                "Shift x and u so that zero lies inside all constraints.",
            )
        return rows.A / rows.b[:, None]

    def lqr_gain(self, weights: Floats) -> Floats:
        """K in u = Kx for diagonal weights on (x, u), as SciPy finds it.

        It only starts a search whose result is checked, so unlike `terminal.lqr` it is not refined.
        """
        A, B, n = self.A, self.B, len(self.A)
        Q, R = np.diag(weights[:n]), np.diag(weights[n:])
        try:
            P = solve_discrete_are(A, B, Q, R)
        except ValueError as error:  # LinAlgError is one
            raise EmptySetError(
                "no feedback stabilises this plant",
                "Check that every unstable mode is controllable.",
            ) from error
        return np.asarray(-np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), dtype=np.float64)


def scale_plant(
    A: ArrayLike, B: ArrayLike, constraints: Polytope, disturbance: Zonotope | None
) -> ScaledPlant:
    """Check the arguments of a set method, and scale x and u by the extent of `constraints`."""
    state, control = np.asarray(A, dtype=np.float64), np.asarray(B, dtype=np.float64)
    n = len(np.atleast_1d(state))
    if disturbance is None:
        disturbance = Zonotope.origin(n)
    shapes = state.shape, control.shape, len(disturbance.centre)
    if shapes != ((n, n), (n, constraints.dimension - n), n) or not control.size:
        raise InputError(
            f"A {state.shape}, B {control.shape}, constraints in {constraints.dimension} "
            f"dimensions and a disturbance in {len(disturbance.centre)} do not fit together",
            "For n states and m inputs, give A n × n, B n × m, constraints on the n + m entries "
            "of (x, u), and a disturbance of the n states.",
        )
    dynamics = np.hstack([state, control])
    if not np.isfinite(dynamics).all():
        raise InputError("A and B must be finite", "Check how they were computed.")
    if constraints.is_flat():
        raise EmptySetError("the constraints are empty or have no interior", "Widen them.")

    lower, upper = constraints.bounds()
    unit = (upper - lower) / 2
    one_side = np.minimum(np.abs(lower), np.abs(upper))
    unit = np.where(np.isinf(unit) & (one_side > 0), one_side, unit)
    # A variable without bounds is as large as what carries another across its range in one step.
    for _ in range(n):
        effect = (np.abs(dynamics) / unit[:n, None]).max(axis=0)
        found = np.isinf(unit) & (effect > 0)
        unit[found] = 1 / effect[found]
    unit[np.isinf(unit)] = 1.0
    dynamics = dynamics * unit / unit[:n, None]
    return ScaledPlant(
        dynamics[:, :n],
        dynamics[:, n:],
        constraints.preimage(np.diag(unit)).minimal(),
        np.diag(1 / unit[:n]) @ disturbance,
        unit[:n],
        unit[n:],
    )
