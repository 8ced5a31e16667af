"""Controllers to compare with. All keep the input's limits and rate limits, as actuators do."""

from contextlib import suppress
from typing import Literal, get_args

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.base.errors import InputError
from empc.sim.closed_loop.loop import Law
from empc.sim.closed_loop.scenario.setting import Setting, describe_loop
from empc.sim.plants.choose import wheelbase
from empc.synth.certificate.design import Design
from empc.synth.description.parameters import Role
from empc.synth.description.stage_constraints import bound_arrays
from empc.synth.fixed.words import Status, ends_of, to_lanes
from empc.synth.mpqp.evaluate import evaluate_partition
from empc.synth.mpqp.online import Referee
from empc.synth.problem import Problem
from empc.synth.terminal.lqr_law import lqr_law

Baseline = Literal["online", "lqr", "pure-pursuit"]
BASELINES: tuple[Baseline, ...] = get_args(Baseline)

_LOOK_AHEAD_TIME, _LEAST_LOOK_AHEAD = 0.6, 3.0  # s, m
_STEERING_TIME = 0.1  # s, to reach the wanted angle where the input is the steering rate
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def baselines_of(problem: Problem) -> list[Baseline]:
    """Those that exist for this problem."""
    found: list[Baseline] = ["online"]
    with suppress(InputError):
        lqr_law(describe_loop(problem))
        found.append("lqr")
    return [*found, "pure-pursuit"] if problem.vehicle else found


def baseline_law(name: Baseline, setting: Setting, design: Design) -> Law:
    if name == "online":
        return _online(setting, design)
    return _lqr(setting) if name == "lqr" else _pure_pursuit(setting)


def _lqr(setting: Setting) -> Law:
    matrix = lqr_law(setting.described)
    return lambda theta, _: _limited(setting, theta, theta @ matrix[:, :-1].T + matrix[:, -1])


def _online(setting: Setting, design: Design) -> Law:
    """The QP at every sample, or without a solution the explicit law; then the output stage."""
    controller, partition = design.controller, design.partition
    low, high = ends_of(controller.outputs)
    referee = Referee(design.mpqp, partition.theta_min, partition.theta_max)

    def law(theta: Floats, station: Floats) -> tuple[Floats, Ints]:
        inside = theta.clip(partition.theta_min, partition.theta_max)
        explicit, feasible = evaluate_partition(partition, np.nan_to_num(inside))
        expected = np.where(feasible[:, None], explicit, np.nan)
        u, solved = referee.solve(inside, expected, design.certificate.tolerance / 10)
        if not solved.all():
            u[~solved] = controller.evaluate(theta[~solved])[0]
        beyond = controller.out_of_range(to_lanes(controller.parameters, theta))
        if stage := controller.exact_stage:
            u = stage.apply(inside, u, solved & ~beyond).clip(low, high)
        status = np.where(solved, Status.OK, Status.INFEASIBLE)
        return u, np.where(beyond, Status.OUT_OF_RANGE, status)

    return law


def _pure_pursuit(setting: Setting) -> Law:
    """Steers along the arc that meets the road a little way ahead (Coulter 1992)."""
    vehicle, road, layout = setting.vehicle, setting.road, setting.layout
    if vehicle is None:
        raise InputError(
            "pure pursuit drives a vehicle, but the problem has no vehicle table",
            "Compare with lqr or online.",
        )
    distance = max(_LEAST_LOOK_AHEAD, _LOOK_AHEAD_TIME * vehicle.speed)
    length, names = wheelbase(vehicle), [parameter.name for parameter in layout.parameters]

    def law(theta: Floats, station: Floats) -> tuple[Floats, Ints]:
        signal = dict(zip(names, theta.T, strict=True))
        offset = signal["lateral_error"] - signal.get("lateral_error_reference", 0.0)
        ahead = station[:, None] + distance * (1 + _NODES) / 2
        turn = road.heading(ahead) - road.heading(station)[:, None]
        goal = distance / 2 * np.exp(1j * turn) @ _WEIGHTS - 1j * offset
        goal *= np.exp(-1j * signal["heading_error"])
        curvature = 2 * goal.imag / abs(goal) ** 2
        u = np.arctan(length * curvature) if length else curvature - vehicle.curvature
        if vehicle.steering == "rate":
            steering = signal["steering" if length else "steered_curvature"]
            u = (u - steering) / max(_STEERING_TIME, layout.period)
        return _limited(setting, theta, u[:, None])

    return law


def _limited(setting: Setting, theta: Floats, u: Floats) -> tuple[Floats, Ints]:
    limits, inputs = setting.mpc.constraints, u.shape[1]
    if limits.limits_rates:
        previous = theta[:, setting.layout.where(Role.PREVIOUS_INPUT)]
        rates = np.array(bound_arrays(limits.du_min, limits.du_max, inputs))
        u = previous + np.clip(u - previous, *rates / setting.mpc.horizon.substeps)
    u = np.clip(u, *bound_arrays(limits.u_min, limits.u_max, inputs))
    return u, np.full(len(u), Status.OK, np.int64)
