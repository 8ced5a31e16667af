"""An MPC problem with its required tables at hand, and the sizes that follow from them."""

from dataclasses import dataclass
from typing import Self

from empc.synth.errors import InputError
from empc.synth.problem.tables.control.constraints import Constraints
from empc.synth.problem.tables.control.cost import Cost
from empc.synth.problem.tables.control.horizon import Horizon
from empc.synth.problem.tables.plants.plant import Plant
from empc.synth.problem.tables.problem import Problem


@dataclass(frozen=True, eq=False)
class Mpc:
    problem: Problem
    plant: Plant
    cost: Cost
    constraints: Constraints
    horizon: Horizon

    @classmethod
    def of(cls, problem: Problem) -> Self:
        plant = problem.model
        if plant and problem.cost and problem.constraints and problem.horizon:
            return cls(problem, plant, problem.cost, problem.constraints, problem.horizon)
        raise InputError("the problem lacks a table", "Make it with Problem(...), which checks it.")

    @property
    def has_rates(self) -> bool:
        return self.constraints.limits_rates or self.cost.R_du is not None

    @property
    def follows_gain(self) -> bool:
        """Whether a linear feedback takes over after the last move or at the end."""
        return "lqr" in (self.horizon.tail, self.constraints.terminal)

    @property
    def past_inputs(self) -> int:
        """The number of samples for which the controller remembers its outputs."""
        return max(self.plant.delay, int(self.has_rates))

    @property
    def tracked(self) -> tuple[str, ...]:
        return self.problem.tracking.outputs if self.problem.tracking else ()

    @property
    def integrated(self) -> tuple[str, ...]:
        return self.tracked if self.problem.tracking and self.problem.tracking.integral else ()

    @property
    def preview_values(self) -> int:
        """The number of parameters for each measured disturbance."""
        mode = self.problem.preview.mode if self.problem.preview else "hold"
        return {"hold": 1, "ramp": 2, "steps": self.horizon.prediction}[mode]

    @property
    def parameters(self) -> int:
        plant = self.plant
        memory = self.past_inputs * len(plant.input_names) + len(self.integrated)
        signals = len(self.tracked) + self.preview_values * len(plant.measured_names)
        return len(plant.state_names) + memory + signals

    @property
    def slacks(self) -> dict[str, float]:
        """The weight of each slack, by its key in the `soft` table."""
        soft = self.problem.soft
        weights = {"state": soft.state, "terminal": soft.terminal} if soft else {}
        return {key: weight for key, weight in weights.items() if weight}
