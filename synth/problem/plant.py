"""The `plant` table, and those of the disturbances that act on it: `disturbance` and `preview`."""

from typing import Literal, Self

from pydantic import Field, StrictBool, model_validator

from empc.base.errors import InputError
from empc.base.wording import listed
from empc.synth.problem.checks import check_bounds, check_distinct, check_length, check_shape
from empc.synth.problem.table import Table
from empc.synth.problem.uncertainty import MAX_VERTICES, PlantVertex, VehicleRanges
from empc.synth.problem.values import (
    Bounds,
    Columns,
    Delay,
    Matrix,
    Name,
    Names,
    Number,
    Vector,
    numbered,
)


class Plant(Table):
    """x⁺ = Ax + Bu + Ew + Fd, or with `discretize` dx/dt; the outputs are y = Cx + Du.

    The disturbance w is unknown and d is measured. A move takes `delay` samples to become u.
    With an operating point, A, B and F act on x − `x_op`, u − `u_op` and d − `d_op`.
    """

    key = "plant"

    A: Matrix
    B: Columns
    dt: Number = Field(gt=0, description="the sample time")
    discretize: Literal["zoh", "euler"] | None = None
    C: Matrix | None = None
    D: Columns | None = None
    E: Columns | None = None
    F: Columns | None = None
    x_op: Vector | None = None
    u_op: Vector | None = None
    d_op: Vector | None = None
    delay: Delay = 0
    states: Names | None = None
    inputs: Names | None = None
    outputs: Names | None = None
    disturbances: Names | None = None
    measured: Names | None = None

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.states or numbered("x", len(self.A))

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.inputs or numbered("u", len(self.B[0]))

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.outputs or numbered("y", len(self.C or ()))

    @property
    def disturbance_names(self) -> tuple[str, ...]:
        return self.disturbances or numbered("w", len(self.E[0]) if self.E else 0)

    @property
    def measured_names(self) -> tuple[str, ...]:
        return self.measured or numbered("d", len(self.F[0]) if self.F else 0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        n, m = len(self.A), len(self.B[0])
        check_shape("plant.A", self.A, (n, n), "state", "state")
        check_shape("plant.B", self.B, (n, m), "state", "input")
        needs = {"D": "C", "outputs": "C", "disturbances": "E", "measured": "F", "d_op": "F"}
        for key, needed in needs.items():
            if getattr(self, key) and not getattr(self, needed):
                raise InputError(
                    f"is missing, but {key} is given",
                    f"Add it, or remove {key}.",
                    key=f"plant.{needed}",
                )
        if self.C is not None:
            check_shape("plant.C", self.C, (len(self.C), n), "output", "state")
            check_shape("plant.D", self.D, (len(self.C), m), "output", "input")
            check_length("plant.outputs", self.outputs, len(self.C), "row of C")
        for key, matrix, names in (("E", self.E, "disturbances"), ("F", self.F, "measured")):
            if matrix is not None:
                width = len(matrix[0])
                check_shape(f"plant.{key}", matrix, (n, width), "state", "disturbance")
                check_length(f"plant.{names}", getattr(self, names), width, f"column of {key}")
        check_length("plant.states", self.states, n, "row of A")
        check_length("plant.inputs", self.inputs, m, "column of B")
        check_length("plant.x_op", self.x_op, n, "state")
        check_length("plant.u_op", self.u_op, m, "input")
        check_length("plant.d_op", self.d_op, len(self.measured_names), "column of F")
        taken: tuple[str, ...] = ()
        for key, added in (
            ("states", self.state_names),
            ("inputs", self.input_names),
            ("outputs", self.outputs or ()),
            ("disturbances", self.disturbance_names),
            ("measured", self.measured_names),
        ):
            taken += added
            check_distinct(f"plant.{key}", taken)
        return self


class Disturbance(Table):
    """What the controller cannot know: w in x⁺ = Ax + Bu + Ew, and the sensors' errors.

    `noise` is, for each state, the most by which its measurement is off. `sensor_error` gives the
    same by name, for an observer's sensors and for measured disturbances. With `robust` the
    constraints are tightened to allow for all these; without, they are only checked against.
    The true plant is any blend of `plant` and `plants`, or a vehicle within the ranges in
    `vehicle`. It may change at every sample.
    """

    key = "disturbance"

    w_min: Vector | None = None
    w_max: Vector | None = None
    noise: Vector | None = None
    sensor_error: dict[Name, Number] | None = None
    robust: StrictBool = True
    plants: tuple[PlantVertex, ...] | None = Field(default=None, max_length=MAX_VERTICES)
    vehicle: VehicleRanges | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.w_min is None) != (self.w_max is None):
            missing = "w_min" if self.w_min is None else "w_max"
            raise InputError("is missing", "Bound w on both sides.", key=f"disturbance.{missing}")
        errors = {"noise": self.noise or (), "sensor_error": (self.sensor_error or {}).values()}
        for key in (key for key, sizes in errors.items() if min(sizes, default=0) < 0):
            raise InputError(
                "must not be negative",
                "Give the largest size of each error.",
                key=f"disturbance.{key}",
            )
        return self

    def check_sensors(self, names: tuple[str, ...]) -> None:
        """`names` are the signals that the controller reads from the plant."""
        for name in (name for name in self.sensor_error or () if name not in names):
            raise InputError(
                f"{name!r} is not a signal that the controller measures",
                f"Choose among {listed(names)}.",
                key="disturbance.sensor_error",
            )

    def check_against(self, plant: Plant) -> None:
        check_length("disturbance.noise", self.noise, len(plant.state_names), "state")
        for vertex in self.plants or ():
            vertex.check_sizes(len(plant.A), len(plant.input_names), len(plant.disturbance_names))
        if self.w_min is None and plant.E is not None:
            raise InputError(
                f"is missing, but the plant is disturbed by {listed(plant.disturbance_names)}",
                "Add it and w_max.",
                key="disturbance.w_min",
            )
        if self.w_min is not None and plant.E is None:
            raise InputError(
                "is missing, but w in x⁺ = Ax + Bu + Ew is bounded",
                'Add it (to a vehicle: side_wind or road = "disturbance"), or remove w_min and '
                "w_max.",
                key="plant.E",
            )
        if plant.E is not None:
            names = numbered("w", len(plant.E[0]))
            check_bounds(
                "disturbance.w", self.w_min, self.w_max, names, "column of E", may_meet=True
            )


class Preview(Table):
    """The range of the measured disturbances d, and what the controller knows of their future.

    "hold" keeps the present value, "ramp" adds a slope per unit of time, and "steps" takes a value
    for every step.
    """

    key = "preview"

    mode: Literal["hold", "ramp", "steps"] = "hold"
    d_min: Bounds | None = None
    d_max: Bounds | None = None
    slope_min: Bounds | None = None
    slope_max: Bounds | None = None

    def check_against(self, plant: Plant) -> None:
        names, each = plant.measured_names, "measured disturbance"
        if not names:
            raise InputError(
                "the plant has no measured disturbance",
                'Remove this table, or add one with plant.F or vehicle.road = "measured".',
                key="preview",
            )
        check_bounds("preview.d", self.d_min, self.d_max, names, each)
        check_bounds("preview.slope", self.slope_min, self.slope_max, names, each)
        if (self.slope_min or self.slope_max) and self.mode != "ramp":
            raise InputError(
                f'"{self.mode}" has no slope',
                'Write "ramp", or remove slope_min and slope_max.',
                key="preview.mode",
            )
