"""The linear-quadratic regulator."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.base.numerics import solve_discrete_are
from empc.synth.description.dynamics import (
    STABILITY_MARGIN,
    DiscretePlant,
    natural_units,
    spectral_radius,
)

# P is final once a Newton step changes it by no more than this share.
_SETTLED = 1e-8
_NEWTON_STEPS = 60
# 2⁴⁰ steps let a loop at the stability margin die out.
_DOUBLINGS = 40


class NoLqrError(InputError):
    """The weights are at fault, and not the plant."""


def lqr(plant: DiscretePlant, Q: Floats, R: Floats) -> tuple[Floats, Floats]:
    """The infinite-horizon LQR: u = Kx minimises Σ x'Qx + u'Ru along x⁺ = Ax + Bu, at cost x'Px.

        P = Q + A'PA + A'PBK,    K = −(R + B'PB)⁻¹B'PA

    Returns the stabilising P (n, n) and K (m, n). K has the opposite sign to that of `dlqr`. Raises
    NoLqrError unless the solution converges and A + BK is stable.
    """
    natural, u_unit = natural_units(plant, R)
    weights = np.diag(Q)
    # Natural units fail on long chains of integrators that are sampled fast.
    for x_unit in (1 / np.sqrt(np.where(weights > 0, weights, 1.0)), natural):
        with suppress(ValueError):  # LinAlgError is one
            P, K = _solve(
                plant.in_units(x_unit, u_unit), _weight_in(x_unit, Q), _weight_in(u_unit, R)
            )
            return _weight_in(1 / x_unit, P), K * u_unit[:, None] / x_unit
    raise NoLqrError(
        "no stabilising LQR was found for these weights",
        "Give a positive weight in cost.R to every input, and in cost.Q to every state that does "
        "not decay by itself, such as an integrator.",
        key="cost.Q",
    )


def without_cross_term(
    plant: DiscretePlant, weight: Floats
) -> tuple[DiscretePlant, Floats, Floats, Floats]:
    """The plant, Q and R for v = u − Lx, in which `weight` on (x, u) is x'Qx + v'Rv; then L."""
    n = len(plant.A)
    L = minimising_gain(weight[n:, n:], weight[n:, :n])
    along = np.vstack([np.eye(n), L])
    return replace(plant, A=plant.A + plant.B @ L), along.T @ weight @ along, weight[n:, n:], L


def minimising_gain(on_input: Floats, across: Floats) -> Floats:
    """K for which u = Kx minimises u'·`on_input`·u + 2u'·`across`·x; the least if many do."""
    unit = np.sqrt(abs(np.diag(on_input)))
    unit[unit == 0] = 1
    inverse = np.linalg.pinv(on_input / unit / unit[:, None], rcond=1e-14, hermitian=True)
    return np.asarray(-(inverse / unit / unit[:, None]) @ across)


def _solve(plant: DiscretePlant, Q: Floats, R: Floats) -> tuple[Floats, Floats]:
    """A first solution, which can be far off unnoticed, refined by Newton steps (Hewer 1971)."""
    A, B = plant.A, plant.B
    P = solve_discrete_are(A, B, Q, R)
    for _ in range(_NEWTON_STEPS):
        K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        loop = A + B @ K
        if spectral_radius(loop) >= 1 - STABILITY_MARGIN:
            break
        previous, P = P, _cost_to_go(loop, Q + K.T @ R @ K)
        size = np.sqrt(np.abs(np.diag(P)))
        if (np.abs(P - previous) <= _SETTLED * np.outer(size, size) + 1e-30).all():
            return P, K.astype(np.float64)
    raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")


def _cost_to_go(loop: Floats, weight: Floats) -> Floats:
    """The sum of x'·weight·x along x⁺ = loop·x. Doubling, unlike a linear solve, ignores units."""
    for _ in range(_DOUBLINGS):
        weight, loop = weight + loop.T @ weight @ loop, loop @ loop
    return weight


def _weight_in(unit: Floats, weight: Floats) -> Floats:
    return (weight + weight.T) / 2 * np.outer(unit, unit)
