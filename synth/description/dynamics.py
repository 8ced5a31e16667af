"""The plant in discrete time, and whether its inputs can stabilise it."""

from dataclasses import dataclass

import numpy as np

from empc.base.arrays import Complexes, Floats, Ints
from empc.base.errors import InputError
from empc.base.numerics import expm, matrix_balance
from empc.synth.problem import Plant

# A pole must lie this far inside the unit circle to count as stable.
STABILITY_MARGIN = 1e-9
# In natural units, a direction that the inputs move less than this is uncontrollable.
_UNCONTROLLABLE = 1e-11


@dataclass(frozen=True, eq=False)
class DiscretePlant:
    """x⁺ = Ax + Bu + Ew + Fd + `drift`, sampled every `dt`. w is unknown and d is measured.

    The drift is the constant that makes the operating point an equilibrium.
    """

    A: Floats
    B: Floats
    dt: float
    E: Floats | None = None
    F: Floats | None = None
    drift: Floats | float = 0.0

    def in_units(self, state: Floats, input: Floats) -> "DiscretePlant":
        """The same plant for x / state and u / input."""
        E, F = (None if M is None else M / state[:, None] for M in (self.E, self.F))
        return DiscretePlant(
            self.A * state / state[:, None], self.B * input / state[:, None], self.dt, E, F
        )


def discretise(plant: Plant) -> DiscretePlant:
    """The plant in discrete time. One without `discretize` keeps its matrices.

    With n states and m inputs, A is (n, n) and B is (n, m). E and F are treated like B.

        "zoh":    [A B] ← the first n rows of exp(dt·[A B; 0 0])    (Van Loan 1978)
        "euler":  [A B] ← [I + dt·A, dt·B]
    """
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
    x, u, d = operating_point(plant)
    drift = x - A @ x - B @ u - F @ d
    return DiscretePlant(
        A, B.copy(), plant.dt, E if plant.E else None, F if plant.F else None, drift
    )


def sampled(table: Plant, substeps: int) -> DiscretePlant:
    """The plant over one period of a controller that runs so often in each of its steps."""
    if not table.discretize and substeps > 1:
        # Nothing is known between two steps, so each substep takes its share of one.
        rates = {key: getattr(table, key) for key in "ABF" if getattr(table, key)}
        rates["A"] = np.array(table.A) - np.eye(len(table.A))
        rates = {key: (np.array(matrix) / table.dt).tolist() for key, matrix in rates.items()}
        table = table.model_copy(update=rates | {"discretize": "euler"})
    return discretise(table.model_copy(update={"dt": table.dt / substeps}))


def operating_point(plant: Plant) -> tuple[Floats, Floats, Floats]:
    """x, u and d at the operating point, which is zero unless it is given."""
    return (
        np.array(plant.x_op or np.zeros(len(plant.state_names))),
        np.array(plant.u_op or np.zeros(len(plant.input_names))),
        np.array(plant.d_op or np.zeros(len(plant.measured_names))),
    )


def natural_units(plant: DiscretePlant, R: Floats) -> tuple[Floats, Floats]:
    """Units of the states and inputs that make results independent of the user's units.

    An input's unit costs 1, or if the input is free, moves a state by 1. A state's is how far such
    inputs would move it if nothing cancelled, or 1 if they do not move it.
    """
    effect = np.abs(plant.B).max(axis=0)
    input_unit = 1 / np.where(np.diag(R) > 0, np.sqrt(abs(np.diag(R))), effect + (effect == 0))
    spread = np.abs(plant.A) / max(1.0, spectral_radius(np.abs(plant.A)))
    reach = np.abs(plant.B) @ input_unit
    for _ in range(len(reach)):
        reach = np.maximum(reach, spread @ reach)
    return np.where(reach > 0, reach, 1.0), input_unit


def spectral_radius(A: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))


def unstabilisable_modes(plant: DiscretePlant, R: Floats) -> tuple[Complexes, Complexes, Ints]:
    """The uncontrollable modes with |λ| ≥ 1, the fastest growing first. R only sets the units.

    Returns their k poles λ, the (k, n) rows w with w·x⁺ = λ·w·x, and the dominant state of each.
    """
    state_unit, input_unit = natural_units(plant, R)
    scaled = plant.in_units(state_unit, input_unit)
    rest = _uncontrollable_directions(scaled)
    poles, modes = np.linalg.eig(rest.T @ scaled.A.T @ rest)
    order = np.argsort(-abs(poles), kind="stable")
    order = order[abs(poles[order]) >= 1 - STABILITY_MARGIN]
    rows = (rest @ modes[:, order]).T
    return poles[order].astype(complex), (rows / state_unit).astype(complex), abs(rows).argmax(1)


def _uncontrollable_directions(plant: DiscretePlant) -> Floats:
    """An orthonormal basis of the complement of the controllable subspace."""
    rest, reached = np.eye(len(plant.A)), plant.B
    while rest.size and reached.size:
        directions, sizes, _ = np.linalg.svd(rest.T @ reached)
        rank = np.count_nonzero(sizes > _UNCONTROLLABLE * max(1.0, np.abs(reached).max()))
        reached, rest = plant.A @ rest @ directions[:, :rank], rest @ directions[:, rank:]
    return rest
