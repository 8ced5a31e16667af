"""The `constraints` table."""

from typing import Any, Literal, get_args

from pydantic import ValidationInfo, field_validator

from empc.synth.errors import InputError
from empc.synth.problem.tables.checks import check_bounds, check_length, check_shape
from empc.synth.problem.tables.plant import Plant
from empc.synth.problem.tables.table import Table
from empc.synth.problem.tables.values import Bounds, Count, Matrix, Vector, check_choice, numbered

TerminalSet = Literal["none", "lqr"]


class Inequalities(Table):
    """Av ≤ b. The key under which they stand says what v is."""

    A: Matrix
    b: Vector


class Constraints(Table):
    """What must hold along the prediction. An absent or infinite bound is no bound.

    `state`, `input` and `mixed` are inequalities in x, in u, and in x followed by u. `theta_min`
    and `theta_max` give the range that the controller covers, and leave predicted states free.
    """

    key = "constraints"

    x_min: Bounds | None = None
    x_max: Bounds | None = None
    u_min: Bounds | None = None
    u_max: Bounds | None = None
    y_min: Bounds | None = None
    y_max: Bounds | None = None
    theta_min: Bounds | None = None
    theta_max: Bounds | None = None
    state: Inequalities | None = None
    input: Inequalities | None = None
    mixed: Inequalities | None = None
    terminal: TerminalSet | Inequalities = "none"
    terminal_iterations: Count = 500

    @field_validator("state", "input", "mixed", "terminal", mode="before")
    @classmethod
    def _read_inequalities(cls, value: Any, info: ValidationInfo) -> Any:
        if info.field_name == "terminal" and isinstance(value, str):
            return check_choice(value, get_args(TerminalSet), "a table with A and b")
        if info.field_name != "terminal" and value is None:
            return None
        try:
            return Inequalities.model_validate(value)
        except InputError as error:
            error.key = ".".join(filter(None, [cls.key, info.field_name, error.key]))
            raise

    def check_against(self, plant: Plant) -> None:
        states, inputs = plant.state_names, plant.input_names
        check_bounds("constraints.x", self.x_min, self.x_max, states, "state")
        check_bounds("constraints.u", self.u_min, self.u_max, inputs, "input")
        check_bounds("constraints.theta", self.theta_min, self.theta_max, states, "state")
        self._check_range_meets_bounds(states)
        if plant.C is not None:
            outputs = numbered("y", len(plant.C))
            check_bounds("constraints.y", self.y_min, self.y_max, outputs, "output", may_meet=True)
        elif self.y_min or self.y_max:
            raise InputError(
                "is missing, but outputs are bounded", "Add it: y = Cx + Du.", key="plant.C"
            )
        for name, rows, width, column in (
            ("state", self.state, len(states), "state"),
            ("input", self.input, len(inputs), "input"),
            ("mixed", self.mixed, len(states + inputs), "state, then one per input"),
            ("terminal", self.terminal, len(states), "state"),
        ):
            if isinstance(rows, Inequalities):
                key = f"constraints.{name}"
                check_shape(f"{key}.A", rows.A, (len(rows.A), width), "inequality", column)
                check_length(f"{key}.b", rows.b, len(rows.A), "row of A")

    def _check_range_meets_bounds(self, states: tuple[str, ...]) -> None:
        for key, lower, upper in (
            ("constraints.theta_min", self.theta_min, self.x_max),
            ("constraints.theta_max", self.x_min, self.theta_max),
        ):
            for name, low, high in zip(states, lower or (), upper or (), strict=False):
                if low >= high:
                    raise InputError(
                        f"the range of {name} lies outside its bounds",
                        "Make it overlap x_min to x_max.",
                        key=key,
                    )
