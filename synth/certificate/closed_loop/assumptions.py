"""What the closed-loop certificate assumes, in words."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from empc.base.wording import listed, rounded_up
from empc.synth.certificate.running import deployment_of
from empc.synth.description.deployed import Deployment, uncovered
from empc.synth.description.describe import describe
from empc.synth.description.estimate_error import EstimateError
from empc.synth.description.mpc import Mpc
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.max_min import MaxMinController
from empc.synth.problem import Problem
from empc.synth.problem.problem import BankMember

ASSUMPTIONS = (
    "the plant is exactly the discrete linear model; only the sampling instants count",
    "w is constant during each sample, and within w_min and w_max",
    "each state is measured to within its noise, and rounded to the nearest word",
    "each output is applied exactly, for one sample, after the model's delay",
    "the first state is in the set, together with any past outputs that are parameters",
)
_CONVERTERS = "the converters are ideal: the proof allows for their counts, and for no more"
_MAX_MIN = "the error bound holds, and with it what that assumes of the partition"


def assumptions_of(problem: Problem, controller: FixedController) -> list[str]:
    """`ASSUMPTIONS`, as they apply to this problem."""
    mpc, (_, disturbance, measuring, applying, start) = Mpc.of(problem), ASSUMPTIONS
    errors = (problem.disturbance and problem.disturbance.sensor_error) or {}
    further = [f"{name} is off by at most {size!r} more" for name, size in errors.items()]
    found = [measuring, *further, applying, start]
    if problem.observer and not uncovered(described := describe(mpc)):
        deployment = deployment_of(described, controller)
        assert deployment.estimate_error
        found = [*_of_observer(deployment, deployment.estimate_error), applying]
    return [
        *_of_plant(problem),
        disturbance,
        *found,
        *_of_signals(mpc),
        *[_CONVERTERS] * bool(problem.io),
        *[_MAX_MIN] * isinstance(controller, MaxMinController),
    ]


def _of_observer(deployment: Deployment, error: EstimateError) -> list[str]:
    mpc = deployment.described.mpc
    n, names = len(error.start), mpc.plant.state_names
    most = np.maximum(error.support(np.eye(n)), error.support(-np.eye(n)))
    bounds = ", ".join(f"{name} {rounded_up(size)}" for name, size in zip(names, most, strict=True))
    sensors = zip(mpc.sensors, deployment.stated_sensor_errors, strict=True)
    samples = error.warm_up(np.array([word.span for word in deployment.formats.parameters[:n]]))
    return [
        "no sample is missing; before its rounding, "
        + listed([f"{name} is off by at most {size:.6g}" for name, size in sensors]),
        "the loop starts from a reset, with the plant at observer.x0 under the operating input; or "
        f"for the last {samples:,} samples the plant was within its ranges and its sensors', the "
        "observer was told the true input, and no status was out_of_range",
        "the first estimate is in the set, together with any past outputs that are parameters. "
        f"The true state is then never further from it than: {bounds}",
    ]


def _of_signals(mpc: Mpc) -> list[str]:
    sensed = [name for name in mpc.own_measured if name not in mpc.estimated]
    found = []
    if mpc.tracked and not mpc.guards_first_step:
        found.append("each reference is constant, and its word is in the set with the first state")
    elif mpc.tracked:
        found.append("each reference is within its range, where it may jump at any sample")
    if sensed:
        found.append(
            f"{listed(sensed)} may jump at any sample, but is constant during it, and is read "
            "within its range to the nearest word or count. Any preview of it may be wrong"
        )
    if mpc.estimated:
        found.append(
            f"the true {listed(mpc.estimated)} is within its range, where it may jump at any sample"
        )
    preview = mpc.problem.preview
    if len(mpc.tracked) + len(sensed) > 1 or (preview and preview.mode == "ramp"):
        found.append("together, these signals always meet the set's rows that have no state")
    return found


def _of_plant(problem: Problem) -> list[str]:
    if not problem.is_uncertain:
        return [ASSUMPTIONS[0]]
    # Rounded inwards, since the text must not claim more than the proof.
    up, down = (Context(6, way).create_decimal for way in (ROUND_CEILING, ROUND_FLOOR))
    ranges = [
        f"the vehicle's {key} is between {float(up(repr(low))):g} and {float(down(repr(high))):g}"
        for key, (low, high) in problem.vehicle_ranges.items()
        if not (isinstance(problem, BankMember) and key == problem.bank.variable)
    ]
    if isinstance(problem, BankMember):
        key, error = problem.bank.variable, problem.bank.error
        ranges += [
            f"its true {key} is within disturbance.vehicle.{key}",
            f"the {key} passed is within {error!r} of the true one",
            "it is within schedule.range, also after the rounding of any converter",
            "every member that it chooses is proved",
        ]
    if "curvature" in problem.vehicle_ranges:
        ranges += ["the steering makes up for that curvature, and any error in this is part of w"]
    kind = (
        "the vehicle's linear model"
        if problem.vehicle
        else "a blend of plant and disturbance.plants"
    )
    return [
        f"the plant is {kind}, discretised as the file says; only the sampling instants count",
        *ranges,
        "the plant is constant during each sample; from one to the next it may change at will",
    ]
