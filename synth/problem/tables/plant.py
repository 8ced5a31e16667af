"""The `plant` table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from empc.synth.errors import InputError
from empc.synth.problem.tables.checks import check_distinct, check_length, check_shape
from empc.synth.problem.tables.table import Table
from empc.synth.problem.tables.values import Columns, Matrix, Names, Number, numbered


class Plant(Table):
    """x⁺ = Ax + Bu, or with `discretize` dx/dt = Ax + Bu; the outputs are y = Cx + Du."""

    key = "plant"

    A: Matrix
    B: Columns
    dt: Number = Field(gt=0, description="the sample time")
    discretize: Literal["zoh", "euler"] | None = None
    C: Matrix | None = None
    D: Columns | None = None
    states: Names | None = None
    inputs: Names | None = None

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.states or numbered("x", len(self.A))

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.inputs or numbered("u", len(self.B[0]))

    @model_validator(mode="after")
    def _check(self) -> Self:
        n, m = len(self.A), len(self.B[0])
        check_shape("plant.A", self.A, (n, n), "state", "state")
        check_shape("plant.B", self.B, (n, m), "state", "input")
        if self.C is not None:
            check_shape("plant.C", self.C, (len(self.C), n), "output", "state")
            check_shape("plant.D", self.D, (len(self.C), m), "output", "input")
        elif self.D is not None:
            raise InputError("is missing, but D is given", "Add it.", key="plant.C")
        check_length("plant.states", self.states, n, "row of A")
        check_length("plant.inputs", self.inputs, m, "column of B")
        check_distinct("plant.states", self.state_names)
        check_distinct("plant.inputs", self.state_names + self.input_names)
        return self
