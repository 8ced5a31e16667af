"""The result of the offline flow."""

from dataclasses import dataclass

from empc.synth.arrays import Floats
from empc.synth.fixed.controller import FixedController
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.program import MpQP
from empc.synth.options import Precision


@dataclass(frozen=True, eq=False)
class Certificate:
    """What holds for the integer tables. Arrays have one entry per output, in physical units."""

    error_bound: Floats  # on |output − optimum at that word|, for every feasible input word
    tolerance: Floats  # what the user allowed
    measurement_effect: Floats  # the most that rounding θ to a word can move the optimum
    status_band: float  # no `ok` word is further from the feasible set; a share of each range


@dataclass(frozen=True, eq=False)
class Design:
    mpqp: MpQP
    precision: Precision
    partition: Partition
    controller: FixedController
    certificate: Certificate
    seconds: dict[str, float]  # partition, tree, quantize, certify
