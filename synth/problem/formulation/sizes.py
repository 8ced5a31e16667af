"""The limits on the size of an mpQP."""

from typing import Literal

from empc.synth.errors import InputError
from empc.synth.options import Limits


def check_size(
    limits: Limits, what: Literal["parameters", "variables", "constraints"], size: int, advice: str
) -> None:
    limit = getattr(limits, what)
    if size > limit:
        raise InputError(
            f"the problem has {size} {what}, and the limit is {limit}",
            f"{advice}, or raise the limit.",
            key=f"limits.{what}",
        )
