"""The top level of the problem file."""

from typing import Any, Self

from pydantic import model_validator

from empc.synth.errors import InputError
from empc.synth.options import Limits, Precision
from empc.synth.problem.tables.constraints import Constraints
from empc.synth.problem.tables.cost import Cost
from empc.synth.problem.tables.horizon import Horizon
from empc.synth.problem.tables.plant import Plant
from empc.synth.problem.tables.raw import RawMpQP
from empc.synth.problem.tables.table import Table
from empc.synth.problem.tables.values import Count, Name

FORMAT = 1
_REQUIRED_TABLES = ("plant", "cost", "constraints", "horizon")


class Problem(Table):
    """An MPC problem (`plant`, `cost`, `constraints`, `horizon`), or else a raw `mpqp`.

    A table is its class or a dict, and a matrix is nested lists or an array. Bad input raises
    InputError. `model_dump_json` and `model_validate_json` store and restore a problem exactly.
    """

    format: Count = FORMAT
    name: Name = "controller"
    plant: Plant | None = None
    cost: Cost | None = None
    constraints: Constraints | None = None
    horizon: Horizon | None = None
    mpqp: RawMpQP | None = None
    precision: Precision = Precision.model_validate({})
    limits: Limits = Limits.model_validate({})

    @model_validator(mode="before")
    @classmethod
    def _refuse_newer_format(cls, data: Any) -> Any:
        # Before all else, because a newer file's keys would be reported as unknown.
        version = data.get("format") if isinstance(data, dict) else None
        if isinstance(version, int) and version > FORMAT:
            raise InputError(
                f"{version} is newer than {FORMAT}, the newest that this empc reads",
                "Upgrade empc.",
                key="format",
            )
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        for table in _REQUIRED_TABLES:
            given = getattr(self, table) is not None
            if given and self.mpqp:
                raise InputError("cannot stand beside mpqp", "Remove one of the two.", key=table)
            if not given and not self.mpqp:
                raise InputError(
                    "is missing",
                    f"Give the tables {', '.join(_REQUIRED_TABLES)}, or else mpqp alone.",
                    key=table,
                )
        if self.plant and self.cost and self.constraints:
            self.cost.check_against(self.plant)
            self.constraints.check_against(self.plant)
        return self
