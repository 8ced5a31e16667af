"""What the closed-loop certificate finds. All is in physical units."""

from dataclasses import dataclass
from typing import Literal

from empc.base.arrays import Floats

Verdict = Literal["proved", "refuted", "undecided", "not covered"]


@dataclass(frozen=True, eq=False)
class CounterExample:
    """One simulated step from a state of which the claim was made, and what it `breaks`."""

    state: Floats
    noise: Floats  # added to the state before it is rounded to words
    input: Floats  # the integer controller's answer
    disturbance: Floats
    next_state: Floats
    next_noise: Floats
    next_status: str
    breaks: str  # "status", or the key of a constraint
    plant: str = ""  # which one took the step, if it is uncertain


@dataclass(frozen=True, eq=False)
class CertifiedSet:
    """The true states with Ax ≤ b. Once among them, the loop stays among them.

    x is all of θ. With an observer it has the estimate, and a signal counts as its word.
    """

    A: Floats
    b: Floats
    volume: float | None = None  # None where it is too intricate to measure


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """`set` comes with "proved", `counter_example` with "refuted", `reason` with the others."""

    verdict: Verdict
    set: CertifiedSet | None = None
    counter_example: CounterExample | None = None
    reason: str = ""

    @property
    def holds(self) -> bool:
        return self.verdict == "proved"
