"""What an observer and converters add to a running controller's errors, and to its loop.

The error budget compares a step with the same loop in exact arithmetic and with ideal converters,
both given the same past outputs. The law's slopes carry an error in θ to the outputs, which needs θ
to be feasible with and without that error.
"""

from dataclasses import dataclass

import numpy as np

from empc.base.arrays import Floats
from empc.synth.certificate.design import Design
from empc.synth.description.deployed import Deployment, Formats
from empc.synth.description.describe import Description
from empc.synth.description.uncertain import plant_of
from empc.synth.fixed.controller import Shell
from empc.synth.fixed.input_stage import Periphery
from empc.synth.rounding.input_stage import estimate_rounding


@dataclass(frozen=True, eq=False)
class ErrorBudget:
    """For each output, what the law's own error bound leaves out."""

    rounding: Floats  # of the input stage, at any time
    resolution: Floats  # of the measurements: half a step or count of each, at all times
    count: Floats  # of the output's own converter


def error_budget(design: Design, periphery: Periphery) -> ErrorBudget:
    controller, partition = design.controller, design.partition
    half_ranges = (partition.theta_max - partition.theta_min) / 2
    shares = periphery.errors[:, : len(half_ranges)] / half_ranges
    effects = (abs(partition.laws[..., :-1]) @ shares.T).max(axis=0).T
    rounding, resolution = np.minimum(effects, [word.span for word in controller.outputs])
    # A limit that lies between two counts moves inwards, so it can take a whole count.
    pairs = zip(controller.actuators, controller.outputs, strict=True)
    return ErrorBudget(rounding, resolution, np.array([abs(a.lsb) * (a != u) for a, u in pairs]))


def deployment_of(described: Description, controller: Shell) -> Deployment:
    """The loop around this controller, for a problem with a `disturbance` table."""
    stage, plant = described.input_stage, plant_of(described)
    assert plant is not None
    rounding = estimate_rounding(controller, stage) if stage.estimator else np.zeros(0)
    formats = Formats(controller.parameters, controller.outputs, controller.input_bits, rounding)
    return Deployment(described, plant, formats)
