"""The `cost` table."""

from typing import Any, Literal, Self, get_args

import numpy as np
from pydantic import field_validator, model_validator

from empc.synth.problem.tables.base.checks import check_shape, check_weight
from empc.synth.problem.tables.base.table import Table
from empc.synth.problem.tables.base.values import Rows, Weight, as_weight, check_choice
from empc.synth.problem.tables.plants.plant import Plant

TerminalCost = Literal["auto", "lqr", "none"]


class Cost(Table):
    """The sum of x'Qx + u'Ru over steps 0 to N − 1, plus x'Px at step N; `terminal` gives P.

    `R_du` weights the input's change in one step.
    """

    key = "cost"

    Q: Weight
    R: Weight
    R_du: Weight | None = None
    terminal: TerminalCost | Rows = "auto"

    @field_validator("terminal", mode="before")
    @classmethod
    def _word_or_weight(cls, value: Any) -> str | Rows:
        if isinstance(value, str):
            return check_choice(value, get_args(TerminalCost), "a matrix")
        return as_weight(value)

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_weight("cost.Q", self.Q, definite=False)
        check_weight("cost.R", self.R, definite=not self.R_du)
        if self.R_du:
            check_shape("cost.R_du", self.R_du, (len(self.R), len(self.R)), "input", "input")
            check_weight("cost.R_du", self.R_du, definite=False)
            check_weight("cost.R", as_weight(np.add(self.R, self.R_du)), definite=True)
        if not isinstance(self.terminal, str):
            check_weight("cost.terminal", self.terminal, definite=False)
        return self

    def check_against(self, plant: Plant) -> None:
        n, m = len(plant.state_names), len(plant.input_names)
        check_shape("cost.Q", self.Q, (n, n), "state", "state")
        check_shape("cost.R", self.R, (m, m), "input", "input")
        if not isinstance(self.terminal, str):
            check_shape("cost.terminal", self.terminal, (n, n), "state", "state")
