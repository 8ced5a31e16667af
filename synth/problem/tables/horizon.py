"""The `horizon` table."""

from typing import Self

from pydantic import Field, model_validator

from empc.synth.errors import InputError
from empc.synth.problem.tables.table import Table
from empc.synth.problem.tables.values import Count


class Horizon(Table):
    """The steps that are predicted, and those with a move of their own. The last move is held."""

    key = "horizon"

    prediction: Count = Field(le=10_000)
    control: Count | None = None

    @property
    def moves(self) -> int:
        return self.control or self.prediction

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.moves > self.prediction:
            raise InputError(
                f"{self.moves} is longer than the prediction horizon, {self.prediction}",
                "Shorten it, or leave it out to make the two equal.",
                key="horizon.control",
            )
        return self
