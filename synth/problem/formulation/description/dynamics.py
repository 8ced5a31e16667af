"""The plant in discrete time, and whether its inputs can stabilise it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, matrix_balance

from empc.synth.arrays import Floats
from empc.synth.errors import InputError
from empc.synth.problem.tables.plants.plant import Plant

# A pole must lie this far inside the unit circle to count as stable.
STABILITY_MARGIN = 1e-9
# In natural units, a direction that the inputs move less than this is out of their reach.
_UNREACHED = 1e-11


@dataclass(frozen=True, eq=False)
class DiscretePlant:
    """x⁺ = Ax + Bu + Ew + Fd, sampled every `dt`. w is unknown and d is measured."""

    A: Floats
    B: Floats
    dt: float
    E: Floats | None = None
    F: Floats | None = None

    def in_units(self, state: Floats, input: Floats) -> "DiscretePlant":
        """The same plant for x / state and u / input."""
        E, F = (None if M is None else M / state[:, None] for M in (self.E, self.F))
        return DiscretePlant(
            self.A * state / state[:, None], self.B * input / state[:, None], self.dt, E, F
        )


def discretise(plant: Plant) -> DiscretePlant:
    A = np.array(plant.A)
    parts = [np.reshape(part or (), (len(A), -1)) for part in (plant.B, plant.E, plant.F)]
    B = np.hstack(parts)
    n, m = B.shape
    if plant.discretize == "euler":
        A, B = np.eye(n) + plant.dt * A, plant.dt * B
    elif plant.discretize == "zoh":
        # Balanced, so that the exponential keeps the digits of entries in small units.
        generator = plant.dt * np.block([[A, B], [np.zeros((m, n + m))]])
        balanced, (unit, _) = matrix_balance(generator, permute=False, separate=True)
        step = expm(balanced) * unit[:, None] / unit
        A, B = step[:n, :n].copy(), step[:n, n:].copy()
        if not np.isfinite(step).all():
            raise InputError(
                "the plant's response overflows within one sample",
                "Shorten it, and give it in the time unit of A.",
                key="plant.dt",
            )
    B, E, F = np.hsplit(B, np.cumsum([part.shape[1] for part in parts[:2]]))
    return DiscretePlant(A, B.copy(), plant.dt, E if plant.E else None, F if plant.F else None)


def natural_units(plant: DiscretePlant, R: Floats) -> tuple[Floats, Floats]:
    """Units of the states and inputs that make results independent of the user's units.

    An input's unit costs 1. A state's is how far such inputs would move it if nothing cancelled,
    or 1 if they do not move it.
    """
    input_unit = 1 / np.sqrt(np.diag(R))
    spread = np.abs(plant.A) / max(1.0, spectral_radius(np.abs(plant.A)))
    reach = np.abs(plant.B) @ input_unit
    for _ in range(len(reach)):
        reach = np.maximum(reach, spread @ reach)
    return np.where(reach > 0, reach, 1.0), input_unit


def spectral_radius(A: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))


def check_stabilisable(plant: DiscretePlant, R: Floats, state_names: tuple[str, ...]) -> None:
    """Refuse a plant with a mode that neither decays nor answers to the inputs."""
    scaled = plant.in_units(*natural_units(plant, R))
    rest = _unreached_directions(scaled)
    poles, modes = np.linalg.eig(rest.T @ scaled.A.T @ rest)
    if np.abs(poles).max(initial=0.0) >= 1 - STABILITY_MARGIN:
        worst = np.abs(poles).argmax()
        state = state_names[np.abs(rest @ modes[:, worst]).argmax()]
        raise InputError(
            f"is not stabilisable: no input acts on a mode of {state} that does not decay "
            f"(its pole has magnitude {abs(poles[worst]):.6g})",
            "Check A and B, and set discretize if they are in continuous time.",
            key="plant",
        )


def _unreached_directions(plant: DiscretePlant) -> Floats:
    """An orthonormal basis of the complement of the controllable subspace."""
    rest, pushed = np.eye(len(plant.A)), plant.B
    while rest.size and pushed.size:
        directions, sizes, _ = np.linalg.svd(rest.T @ pushed)
        rank = np.count_nonzero(sizes > _UNREACHED * max(1.0, np.abs(pushed).max()))
        pushed, rest = plant.A @ rest @ directions[:, :rank], rest @ directions[:, rank:]
    return rest
