"""The nominal dynamics of θ: no unknown disturbance, and constant r and d."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from empc.base.arrays import Floats
from empc.base.numerics import block_diag
from empc.synth.description.augmented import augment
from empc.synth.description.describe import Description
from empc.synth.description.dynamics import sampled
from empc.synth.description.mpc import Mpc
from empc.synth.description.parameters import Role


@dataclass(frozen=True, eq=False)
class NominalLoop:
    """θ⁺ = Aθ + Bu + `drift` in one period of the controller, with the integrals saturated."""

    A: Floats
    B: Floats
    drift: Floats
    stops: Floats  # rows (low, high); infinite for all but the integrals

    @classmethod
    def of(cls, described: Description) -> Self:
        layout = described.layout
        stops = np.where(layout.where(Role.INTEGRAL), layout.ranges, [[-np.inf], [np.inf]])
        return cls(*theta_dynamics(described.mpc, len(layout.parameters)), stops)

    def step(self, theta: Floats, u: Floats) -> Floats:
        return np.asarray(np.clip(theta @ self.A.T + u @ self.B.T + self.drift, *self.stops))

    def run(
        self, law: Callable[[Floats], Floats], starts: Floats, steps: int
    ) -> tuple[Floats, Floats]:
        """θ and u as arrays (steps, runs, ...). A run turns to NaN where the law does."""
        thetas, inputs = [starts], [law(starts)]
        with np.errstate(over="ignore", invalid="ignore"):
            while len(thetas) < steps:
                thetas.append(self.step(thetas[-1], inputs[-1]))
                inputs.append(law(thetas[-1]))
        return np.array(thetas), np.array(inputs)


def theta_dynamics(mpc: Mpc, parameters: int) -> tuple[Floats, Floats, Floats]:
    """A, B and the drift for θ of this length. All after ξ stays as it is."""
    augmented = augment(mpc, sampled(mpc.plant, mpc.horizon.substeps))
    plant, size = augmented.plant, len(augmented.names)
    # After ξ come the references, then the measured disturbances of this step.
    A = block_diag(plant.A, np.eye(parameters - size))
    A[:size, size : size + augmented.exogenous.shape[1]] = augmented.exogenous
    lift = np.eye(parameters, size)
    return A, lift @ plant.B, lift @ (plant.drift + np.zeros(size))
