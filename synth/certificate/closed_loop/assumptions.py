"""What the closed-loop certificate assumes, in words."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from empc.base.wording import listed, rounded_up
from empc.synth.certificate.running import deployment_of
from empc.synth.description.deployed import Deployment
from empc.synth.description.describe import describe
from empc.synth.description.estimate_error import EstimateError
from empc.synth.description.mpc import Mpc
from empc.synth.description.uncovered import uncovered
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.max_min import MaxMinController
from empc.synth.fixed.words import WordFormat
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
_PENDING = (
    "at the start, the inputs that the delay still holds back are exactly the controller's past "
    "counts. After a reset those are only the nearest to the operating input"
)
_ON_COUNT = 1e-9
_MAX_MIN = "the error bound holds, and with it what that assumes of the partition"


def assumptions_of(problem: Problem, controller: FixedController) -> list[str]:
    """`ASSUMPTIONS`, as they apply to this problem."""
    mpc, (_, disturbance, measuring, applying, start) = Mpc.of(problem), ASSUMPTIONS
    errors = (problem.disturbance and problem.disturbance.sensor_error) or {}
    further = [
        f"{name} is off by at most {size!r} more"
        for name, size in errors.items()
        if name in mpc.sensors
    ]
    found = [measuring, *further, applying, start]
    if mpc.plant.delay and (problem.io or {}).keys() & mpc.plant.input_names:
        found.append(_PENDING)
    if problem.observer and not uncovered(described := describe(mpc)):
        deployment = deployment_of(described, controller)
        assert deployment.estimate_error
        found = [*_of_observer(deployment, deployment.estimate_error), applying]
    return [
        *_of_plant(problem),
        disturbance,
        *found,
        *_of_signals(mpc, controller, errors),
        *[_CONVERTERS] * bool(problem.io),
        *[_MAX_MIN] * isinstance(controller, MaxMinController),
    ]


def _of_observer(deployment: Deployment, error: EstimateError) -> list[str]:
    mpc = deployment.described.mpc
    n, names = len(error.start), mpc.plant.state_names
    spans, steps = np.array([(w.span, w.lsb) for w in deployment.formats.parameters[:n]]).T
    # An estimate shows only as its word.
    most = np.maximum(error.support(np.eye(n)), error.support(-np.eye(n))) + steps / 2
    bounds = ", ".join(f"{name} {rounded_up(size)}" for name, size in zip(names, most, strict=True))
    sensors = zip(mpc.sensors, deployment.stated_sensor_errors, strict=True)
    samples = error.warm_up(spans + steps) + mpc.plant.delay
    # Setting fills every past sample, so it cannot tell a delayed input that changes.
    true_input = "constant, " * bool(mpc.plant.delay) + "within its limits"
    return [
        "no sample is missing; before its rounding, "
        + listed([f"{name} is off by at most {size:.6g}" for name, size in sensors]),
        "the loop starts from a reset, with the plant at observer.x0 under the operating input and "
        f"within its sensors' ranges; or for the last {samples:,} samples the plant was within its "
        f"ranges and its sensors', the true input was {true_input} and set after each step, and no "
        "status was out_of_range",
        "the first estimate is in the set, together with any past outputs that are parameters. "
        f"The true state is then never further from it than: {bounds}",
    ]


def _of_signals(mpc: Mpc, controller: FixedController, errors: dict[str, float]) -> list[str]:
    """Their ranges are given in figures: converters and the feasible set may narrow the file's."""
    sensed = [name for name in mpc.own_measured if name not in mpc.estimated]
    plant = mpc.plant
    first = len(plant.state_names) + mpc.past_inputs * len(plant.input_names) + len(mpc.integrated)
    words = controller.parameters[first : mpc.parameters]
    references, others = words[: len(mpc.tracked)], words[len(mpc.tracked) :]
    read = [word for word in others if word.name not in mpc.estimated]
    estimated = [word for word in others if word.name in mpc.estimated]
    jumps, found = bool(references) and mpc.guards_first_step, []
    if jumps:
        found.append(f"each reference may jump at any sample, with {_ranges(references, mpc)}")
    elif references:
        found.append("each reference is constant, and its word is in the set with the first state")
    for name in sensed:
        found.append(
            f"{name} may jump at any sample, but is constant during it. Before its rounding it is "
            f"off by at most {errors.get(name, 0)!r}, and any preview of it may be wrong"
        )
    if read:
        found.append(f"with their errors, the values to be read keep {_ranges(read, mpc)}")
    if estimated:
        found.append(
            "each estimated disturbance may jump at any sample, but is constant during it, with "
            f"the true {_ranges(estimated, mpc)}"
        )
    if (jumps or read) and len(words) > 1:
        found.append("the words of these signals always meet the set's rows that have no state")
    return found


def _ranges(words: Sequence[WordFormat], mpc: Mpc) -> str:
    """As in "a and b between 0 and 1; c between 2 and 3"."""
    names: dict[str, list[str]] = {}
    for word in words:
        low, high, step = word.min, word.max, word.lsb
        if converter := (mpc.problem.io or {}).get(word.name):
            # Beyond the last count within the range, a value may round to one that is out of it.
            own = converter.format(word.name)
            count, ends = abs(own.lsb), np.clip([low, high], own.min, own.max) - own.min
            low = own.min + count * math.ceil(ends[0] / count - _ON_COUNT)
            high = own.min + count * math.floor(ends[1] / count + _ON_COUNT)
            step = min(step, count)
        digits = 1 - math.floor(math.log10(step))  # so that each end rounds to its own word
        low, high = (round(end, digits) + 0.0 for end in (low, high))
        names.setdefault(f"between {low:.15g} and {high:.15g}", []).append(word.name)
    return "; ".join(f"{listed(own)} {ends}" for ends, own in names.items())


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
