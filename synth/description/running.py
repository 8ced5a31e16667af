"""The whole input stage: the layout's memory, behind the observer and the converters."""

from dataclasses import replace

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.base.numerics import block_diag
from empc.base.wording import listed
from empc.synth.description.dynamics import DiscretePlant, operating_point, sampled
from empc.synth.description.kalman import observer_gain
from empc.synth.description.mpc import Mpc
from empc.synth.description.parameters import Layout, Role
from empc.synth.description.sensors import sensor_rows
from empc.synth.description.stage_constraints import bound_arrays
from empc.synth.fixed.exact_input_stage import Estimator, InputStage
from empc.synth.problem import Observer, Problem


def measurement_names(mpc: Mpc, layout: Layout) -> list[str]:
    """What the running controller reads: the sensors, references and measured disturbances."""
    given = [p.name for p in layout.parameters if p.role != Role.STATE and p.is_given]
    return [*mpc.sensors, *given]


def input_stage_of(mpc: Mpc, layout: Layout) -> InputStage:
    """Refuses an undetectable plant, and a converter for a signal that the controller lacks."""
    stage, observer, converters = layout.input_stage, mpc.problem.observer, mpc.problem.io or {}
    if observer:
        stage = _with_observer(stage, mpc, observer, layout)
    signals = [*measurement_names(mpc, layout), *mpc.plant.input_names]
    for name in converters:
        if name not in signals:
            raise InputError(
                "is not a signal that the controller reads or puts out",
                f"Choose among {listed(signals)}.",
                key=f"io.{name}",
            )
    for entry in layout.parameters:
        own = converters.get(entry.name)
        if own and not (min(own.range) < entry.max and entry.min < max(own.range)):
            raise InputError(
                f"lies outside the range of {entry.name}, which is {entry.min:g} to {entry.max:g}",
                "Give the values at the converter's first and last count, in the plant's units.",
                key=f"io.{entry.name}.range",
            )
    rates = bound_arrays(mpc.constraints.du_min, mpc.constraints.du_max, len(mpc.plant.input_names))
    return replace(
        stage,
        converters=tuple(converter.format(name) for name, converter in converters.items()),
        rates=abs(np.array(rates)) / mpc.horizon.substeps if mpc.has_rates else None,
    )


def with_selector(stage: InputStage | None, problem: Problem) -> InputStage | None:
    """A member's stage, with the converter of the bank's selector if that has one."""
    name = problem.schedule.parameter_name if problem.schedule else ""
    if not (stage and (converter := (problem.io or {}).get(name))):
        return stage
    return replace(stage, converters=(*stage.converters, converter.format(name)))


def _with_observer(memory: InputStage, mpc: Mpc, observer: Observer, layout: Layout) -> InputStage:
    table, plant = mpc.plant, sampled(mpc.plant, mpc.horizon.substeps)
    (n, m), p, delay = plant.B.shape, len(observer.sensors), table.delay
    constants = [table.measured_names.index(name) for name in mpc.estimated]
    F = np.zeros((n, 0)) if plant.F is None else plant.F
    A = block_diag(plant.A, np.eye(len(constants)))
    A[:n, n:], B = F[:, constants], np.eye(len(A), n) @ plant.B
    C, D = np.hsplit(sensor_rows(table, observer.sensors), [n])
    C = np.hstack([C, mpc.sensor_feedthrough[:, constants]])

    # Each of these picks a signal out of (v, s, z, u). The prediction needs one more past output.
    others = [entry for entry in layout.parameters[n:] if entry.is_given]
    past, integrals = max(memory.past, m * (delay + 1)), len(memory.rest) - memory.past
    sizes = [p, len(others), past, integrals, len(A), len(A), m]
    y, given, outputs, sums, kept, z, u = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    by_entry = dict(zip(others, given, strict=True))
    by_name = dict(zip(table.state_names + mpc.estimated, z, strict=True))
    read = [e for e in layout.parameters if e.is_given or e.name in by_name]
    measured = [by_name[e.name] if e.name in by_name else by_entry[e] for e in read]
    as_before = np.vstack([measured, outputs[: memory.past], sums, u])

    summed = memory.N[memory.past :] @ as_before
    references = [by_entry[e] for e in others if e.role == Role.REFERENCE]
    for k, name in enumerate(mpc.integrated):
        if name in observer.sensors:  # an estimate may have an offset, and the sensor has none
            summed[k] = sums[k] + mpc.period * (y[observer.sensors.index(name)] - references[k])
    later = A @ z
    for entry in others:
        if entry.role == Role.MEASURED and entry.step == 0:
            later[:n] += np.outer(F[:, entry.index], by_entry[entry])

    predicted = kept + B @ outputs[m * delay :][:m]
    innovation = y - C @ predicted - D @ outputs[m * max(delay - 1, 0) :][:m]
    known = sum(sizes[:5])
    x_op, u_op, d_op = operating_point(table)
    stops = np.hstack([np.outer([-1, 1], [np.inf] * n), mpc.measured_range[:, constants]])
    start = np.append(observer.x0 or x_op, d_op[constants]).clip(*stops)
    estimator = Estimator(
        names=observer.sensors,
        sensors=np.hstack([C, D]),
        H=innovation[:, :known],
        P=predicted[:, :known],
        L=observer_gain(mpc, observer, DiscretePlant(A, B, mpc.period), C),
        A=A,
        drift=np.eye(len(A), n) @ (plant.drift + np.zeros(n)),
        stops=stops,
    )
    return InputStage(
        M=(memory.M @ as_before[:-m])[:, :-m],
        N=np.vstack([u, outputs[:-m], summed, later]),
        stops=np.hstack([_free(past), memory.stops[:, memory.past :], _free(len(A))]),
        rest=np.concatenate([np.resize(u_op, past), np.zeros(integrals), start - B @ u_op]),
        past=past,
        estimator=estimator,
    )


def _free(count: int) -> Floats:
    return np.outer([-1, 1], [np.inf] * count)
