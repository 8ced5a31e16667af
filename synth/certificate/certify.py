"""Puts the certificates together."""

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.certificate.error import bound_error, measurement_effect
from empc.synth.certificate.status import bound_status_band
from empc.synth.design import Certificate
from empc.synth.errors import CheckError
from empc.synth.fixed.controller import FixedController
from empc.synth.mpqp.partition import Partition
from empc.synth.options import Precision


class UncertifiedError(CheckError):
    """The tables miss the tolerance in the regions `culprits`, or if there are none, the band."""

    def __init__(self, cause: str, culprits: list[int]) -> None:
        super().__init__(cause, "Build the controller again.")
        self.culprits = culprits


def tolerances_of(controller: FixedController, precision: Precision) -> Floats:
    return np.array([precision.tolerance * f.span for f in controller.outputs])


def certify(partition: Partition, controller: FixedController, precision: Precision) -> Certificate:
    """Prove that the tables keep the tolerance and the status band, or raise `UncertifiedError`."""
    band = bound_status_band(partition, controller)
    if not band <= precision.status_band:
        raise UncertifiedError(
            "the status tree may refuse a feasible word"
            if band == np.inf
            else f"the status tree may accept a word {band:.2g} of the range from the feasible set",
            [],
        )
    tolerance = tolerances_of(controller, precision)
    error = bound_error(partition, controller, tolerance)
    if error.culprits:
        raise UncertifiedError(
            f"the output error may exceed the tolerance in region {error.culprits[0]}",
            error.culprits,
        )
    return Certificate(
        error_bound=error.bound,
        tolerance=tolerance,
        measurement_effect=measurement_effect(partition, controller),
        status_band=band,
    )
