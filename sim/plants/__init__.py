"""The simulated plants: the problem's own linear model, and nonlinear vehicles on a road."""

from empc.sim.plants.choose import choose_plant
from empc.sim.plants.plant import SimulatedPlant

__all__ = ["SimulatedPlant", "choose_plant"]
