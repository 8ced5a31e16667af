"""Turns a trace into named signals, each with the bounds that the problem gives it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from empc.sim.closed_loop.loop import Trace
from empc.sim.closed_loop.results.simulation import Kind, Signal
from empc.sim.closed_loop.scenario.setting import Setting
from empc.sim.closed_loop.scenario.starts import previous_input
from empc.synth.arrays import Floats
from empc.synth.design import Design
from empc.synth.problem import Disturbance, Role
from empc.synth.problem.formulation.description.stage import bound_arrays, given_inequalities
from empc.synth.problem.tables.base.values import Numbers, numbered


@dataclass(frozen=True, eq=False)
class _Group:
    """Signals that are `rows`·(the model's state, the controller's output)."""

    kind: Kind
    names: Sequence[str]
    rows: Floats
    low: Numbers | None
    high: Numbers | None


def signals_of(trace: Trace, setting: Setting, rounded: Design | None) -> tuple[Signal, ...]:
    """`rounded` is the design whose arithmetic error may excuse an excess."""
    return (
        *_constrained(trace, setting, rounded),
        *_outside(trace, setting),
        *_motion(trace, setting),
    )


def _constrained(trace: Trace, setting: Setting, rounded: Design | None) -> Iterator[Signal]:
    model, soft = setting.model, "state" in setting.mpc.slacks
    pairs = trace.pairs(len(model.names))
    for group in _groups(setting):
        low, high = bound_arrays(group.low, group.high, len(group.names))
        for name, row, least, most in zip(group.names, group.rows, low, high, strict=True):
            used = row != 0
            yield Signal(
                name,
                group.kind,
                (pairs[..., used] @ row[used]).T,
                float(least),
                float(most),
                soft=soft and bool((model.x @ row).any()),
                allowance=0.0 if group.kind == "input" else _allowance(row, setting, rounded),
            )


def _groups(setting: Setting) -> Iterator[_Group]:
    mpc, model = setting.mpc, setting.model
    plant, given = mpc.plant, mpc.constraints
    yield _Group("state", plant.state_names, model.x, given.x_min, given.x_max)
    yield _Group("output", plant.output_names, model.y, given.y_min, given.y_max)
    yield _Group("input", plant.input_names, model.move, given.u_min, given.u_max)
    if given.limits_rates:
        low, high = (
            rates and tuple(rate / mpc.horizon.substeps for rate in rates)
            for rates in (given.du_min, given.du_max)
        )
        yield _Group("change", [f"{n}_change" for n in plant.input_names], model.change, low, high)
    for key, rows in given_inequalities(model, given).items():
        names = numbered(f"{key}_inequality_", len(rows))
        yield _Group("inequality", names, rows.A, None, tuple(rows.b))


def _allowance(row: Floats, setting: Setting, rounded: Design | None) -> float:
    """What the proved output error and the rounding of θ add to a signal that no move can mend.

    The controller answers for a signal from the step at which its move first acts on it.
    """
    if rounded is None:
        return 0.0
    plant, size = setting.model.plant, len(setting.model.names)
    half_steps = np.array([word.lsb / 2 for word in rounded.controller.parameters[:size]])
    on_state, on_move = row[:size], row[size:]
    for _ in range(size):
        if not on_move.any():
            on_state, on_move = on_state @ plant.A, on_state @ plant.B
    return float(abs(on_state) @ half_steps + abs(on_move) @ rounded.certificate.error_bound)


def _outside(trace: Trace, setting: Setting) -> Iterator[Signal]:
    kinds: dict[Role, Kind] = {Role.REFERENCE: "reference", Role.MEASURED: "disturbance"}
    for parameter, values in zip(setting.layout.parameters, trace.theta.T, strict=True):
        if parameter.role in kinds and parameter.step == 0:
            yield Signal(
                parameter.name, kinds[parameter.role], values, parameter.min, parameter.max
            )
    given, names = setting.mpc.problem.disturbance or Disturbance(), setting.plant.disturbance_names
    low, high = bound_arrays(given.w_min, given.w_max, len(names))
    for name, values, least, most in zip(names, trace.w.T, low, high, strict=True):
        yield Signal(name, "disturbance", values, float(least), float(most))


def _motion(trace: Trace, setting: Setting) -> Iterator[Signal]:
    if setting.vehicle:
        steering, acceleration = trace.motion.T
        by_rate = setting.vehicle.steering == "rate"
        before = steering[:, :1] if by_rate else previous_input(setting)[0]
        rate = np.diff(steering, axis=1, prepend=before) / setting.layout.period
        yield Signal("station", "motion", trace.station.T)
        yield Signal("actual_steering_rate", "motion", rate)
        yield Signal("lateral_acceleration", "motion", acceleration)
