"""The linear-quadratic regulator."""

import numpy as np
from scipy.linalg import solve_discrete_are

from empc.synth.arrays import Floats
from empc.synth.errors import InputError
from empc.synth.problem.formulation.dynamics import (
    STABILITY_MARGIN,
    DiscretePlant,
    natural_units,
    spectral_radius,
)

# The share of P by which the Riccati equation may be missed.
_RESIDUAL = 1e-7


def lqr(plant: DiscretePlant, Q: Floats, R: Floats) -> tuple[Floats, Floats]:
    """The stabilising solution P of the Riccati equation, and its gain K in u = Kx."""
    x_unit, u_unit = natural_units(plant, R)
    scaled = plant.in_units(x_unit, u_unit)
    A, B = scaled.A, scaled.B
    Q, R = _scaled_weight(Q, x_unit), _scaled_weight(R, u_unit)
    try:
        P = solve_discrete_are(A, B, Q, R)
        K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        loop = A + B @ K
        residual = loop.T @ P @ loop + Q + K.T @ R @ K - P
        stable = spectral_radius(loop) < 1 - STABILITY_MARGIN
    except ValueError:  # LinAlgError is one
        raise _no_solution() from None
    if not stable or not np.abs(residual).max() <= _RESIDUAL * np.abs(P).max() + 1e-14:
        raise _no_solution()
    return _scaled_weight(P, 1 / x_unit), K * u_unit[:, None] / x_unit


def _scaled_weight(weight: Floats, unit: Floats) -> Floats:
    return (weight + weight.T) / 2 * np.outer(unit, unit)


def _no_solution() -> InputError:
    return InputError(
        "no stabilising LQR was found for these weights, and the terminal cost or set needs one",
        "Weight every state that does not decay by itself, such as an integrator, "
        "or give the terminal cost and set yourself.",
        key="cost.Q",
    )
