"""An MPC problem with its required tables at hand, and the sizes that follow from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.synth.description.sensors import (
    ends_of,
    sensor_rows,
    with_disturbances,
    within_converters,
)
from empc.synth.problem import Constraints, Cost, Horizon, Plant, Preview, Problem
from empc.synth.problem.no_bound import without_huge_bounds


@dataclass(frozen=True, eq=False)
class Mpc:
    """The tables that every MPC problem has, so that none is None.

    The `plant` has the observer's disturbances as its last measured ones, within `added_range`.
    """

    problem: Problem
    plant: Plant
    cost: Cost
    constraints: Constraints
    horizon: Horizon
    added_range: Floats

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Defaults that depend on other tables are filled in, and huge bounds are infinite."""
        problem = without_huge_bounds(problem, problem.no_bound)
        plant, cost = problem.linear_plant, problem.cost or Cost()
        constraints, horizon = problem.constraints, problem.horizon
        if not (plant and constraints and horizon):
            raise InputError(
                "the problem lacks a table", "Make it with Problem(...), which checks it."
            )
        if plant.F and not problem.preview:
            problem = problem.model_copy(update={"preview": Preview()})
        if problem.tracking and problem.tracking.target == "none" and cost.terminal == "auto":
            cost = cost.model_copy(update={"terminal": "none"})
        constraints = within_converters(problem, plant, constraints)
        plant, added_range = with_disturbances(problem, plant, constraints)
        needs_set = problem.is_uncertain or problem.tracking or problem.soft or plant.F
        if problem.is_robust and needs_set and constraints.terminal == "none":
            constraints = constraints.model_copy(update={"terminal": "control-invariant"})
        return cls(problem, plant, cost, constraints, horizon, added_range)

    @property
    def sensors(self) -> tuple[str, ...]:
        return self.problem.observer.sensors if self.problem.observer else self.plant.state_names

    @property
    def own_measured(self) -> tuple[str, ...]:
        """The measured disturbances of the plant as the user gave it."""
        names = self.plant.measured_names
        return names[: len(names) - self.added_range.shape[1]]

    @property
    def estimated(self) -> tuple[str, ...]:
        """Those of the plant's measured disturbances that the observer supplies."""
        own = self.problem.observer and self.problem.observer.estimated
        return (own or ()) + self.plant.measured_names[len(self.own_measured) :]

    @property
    def sensor_feedthrough(self) -> Floats:
        """(sensors, measured disturbances): an input disturbance passes through D too.

        A tracked sensor has none, because the law's y has none: the two must agree, or they would
        leave an offset between them.
        """
        n, own, added = len(self.plant.state_names), len(self.own_measured), len(self.added_range.T)
        D = sensor_rows(self.plant, self.sensors)[:, n : n + added]
        found = np.zeros((len(D), own + added))
        if self.problem.observer and self.problem.observer.disturbance == "input":
            found[:, own:] = D * ~np.isin(self.sensors, self.tracked)[:, None]
        return found

    @property
    def measured_range(self) -> Floats:
        """The rows (low, high) of the measured disturbances."""
        preview = self.problem.preview or Preview()
        own = ends_of(self.problem, self.own_measured, preview.d_min, preview.d_max)
        return np.hstack([own, self.added_range])

    @property
    def period(self) -> float:
        """The time between two calls of the controller."""
        return self.plant.dt / self.horizon.substeps

    @property
    def has_rates(self) -> bool:
        return self.constraints.limits_rates or self.cost.R_du is not None

    @property
    def follows_gain(self) -> bool:
        """Whether a linear feedback takes over after the last move or at the end."""
        return "lqr" in (self.horizon.tail, self.constraints.terminal)

    @property
    def guards_first_step(self) -> bool:
        """Whether this is a robust design whose first move must lead into one fixed set.

        The others tighten the plan by a tube, which needs one plant and constant references.
        """
        problem, terminal = self.problem, self.constraints.terminal
        return problem.is_robust and bool(
            problem.is_uncertain
            or self.plant.measured_names
            or self.integrated
            or (self.tracked and terminal != "lqr")
            or (problem.soft and terminal == "control-invariant")
        )

    @property
    def past_inputs(self) -> int:
        """The number of samples for which the controller remembers its outputs."""
        return max(self.plant.delay, int(self.has_rates or self.problem.fallback_mode == "hold"))

    @property
    def tracked(self) -> tuple[str, ...]:
        return self.problem.tracking.outputs if self.problem.tracking else ()

    @property
    def reference_names(self) -> tuple[str, ...]:
        return tuple(f"{name}_reference" for name in self.tracked)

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
        sensed = len(plant.measured_names) - len(self.estimated)
        signals = len(self.tracked) + self.preview_values * sensed + len(self.estimated)
        return len(plant.state_names) + memory + signals

    @property
    def has_steady_target(self) -> bool:
        """Whether the cost is measured from a steady state that holds the references.

        Without references, it is the one that cancels the estimated disturbances.
        """
        tracking = self.problem.tracking
        return tracking.target == "steady" if tracking else bool(self.estimated)

    @property
    def needs_steady_state(self) -> bool:
        """Whether the optimum depends on that steady state. The weights on y − r and Δu do not."""
        cost = self.cost
        weights = (cost.Q, cost.R, None if isinstance(cost.terminal, str) else cost.terminal)
        weighted = any(np.any(weight or 0) for weight in weights)
        return self.has_steady_target and (weighted or bool(self.feedback_keys))

    @property
    def feedback_keys(self) -> dict[str, str]:
        """The keys that ask for a stabilising feedback, each with a value that would not."""
        computed_set = self.constraints.terminal in ("lqr", "low-complexity", "control-invariant")
        asked = {
            ("cost.terminal", '"none"'): self.cost.terminal in ("auto", "lqr"),
            ("constraints.terminal", '"none"'): computed_set,
            ("horizon.tail", '"hold"'): self.horizon.tail == "lqr",
            ("disturbance.robust", "false"): self.problem.is_robust,
        }
        return dict(setting for setting, is_asked in asked.items() if is_asked)
