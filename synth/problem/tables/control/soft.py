"""The `soft` table."""

from typing import Self

from pydantic import Field, model_validator

from empc.synth.errors import InputError
from empc.synth.problem.tables.base.table import Table
from empc.synth.problem.tables.base.values import Number, Positive


class Soft(Table):
    """Lets the `state` or the `terminal` constraints give way, at the cost weight·(ε² + linear·ε).

    Each of the two has one slack ε: its worst violation, as a share of the bound.
    """

    key = "soft"

    state: Positive | None = None
    terminal: Positive | None = None
    linear: Number = Field(default=0.0, ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.state or self.terminal):
            raise InputError("softens nothing", "Give a weight for state or terminal.", key="soft")
        return self
