"""What the settling certificate finds. All is in physical units, over all parameters."""

from dataclasses import dataclass

from empc.base.arrays import Floats
from empc.synth.certificate.closed_loop.result import CertifiedSet, Verdict

SETTLING_ASSUMPTIONS = (
    "the plant is exactly the file's own linear model, discretised at the controller's period",
    "w is constant during each sample, and within w_min and w_max",
    "each state is measured to within its noise and sensor_error, and rounded to the nearest word",
    "each output is applied exactly, and is fed back by the controller, or as the nearest word",
)


@dataclass(frozen=True, eq=False)
class Settled:
    """From step `steps` on, the state is between `min` and `max`.

    The proof shows that it reaches `set`, and keeps returning there.
    """

    steps: int
    min: Floats
    max: Floats
    set: CertifiedSet


@dataclass(frozen=True, eq=False)
class Escape:
    """A run without noise, under the constant w `disturbance`. Its last state gets `status`."""

    states: Floats
    disturbance: Floats
    status: str


@dataclass(frozen=True, eq=False)
class SettlingProof:
    """`undisturbed` comes with "proved", `escape` with "refuted", `reason` with the others.

    `disturbed` counts its steps from `start`, and is None without a disturbance or noise.
    `undisturbed` counts from any later step at which those stop, or else from `start`.
    """

    verdict: Verdict
    start: CertifiedSet | None = None
    disturbed: Settled | None = None
    undisturbed: Settled | None = None
    escape: Escape | None = None
    reason: str = ""
