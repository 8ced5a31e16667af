"""The observer's gain: a steady-state Kalman filter (Kalman 1960), or the user's own.

With z = (x, constant disturbances), the estimate is ẑ = z⁻ + L·(y − Cz⁻ − Du), where z⁻ is the
prediction from the sample before. The disturbances are modelled as by Pannocchia and Rawlings
(2003).
"""

import numpy as np

from empc.base.arrays import Bools, Floats
from empc.base.errors import InputError
from empc.base.numerics import block_diag
from empc.base.wording import either, listed
from empc.synth.description.dynamics import (
    STABILITY_MARGIN,
    DiscretePlant,
    natural_units,
    spectral_radius,
    unstabilisable_modes,
)
from empc.synth.description.mpc import Mpc
from empc.synth.description.sensors import input_range, known_range, output_shift
from empc.synth.problem import Observer, Plant
from empc.synth.problem.checks import check_shape
from empc.synth.problem.values import Rows
from empc.synth.terminal.lqr import lqr

# The default noises' standard deviations, as shares of the ranges.
_AT_INPUT, _AT_STATE, _AT_SENSOR = 1e-2, 1e-4, 1e-3
# By default, a disturbance's estimate follows a step with about this time constant, in samples.
_DISTURBANCE_SAMPLES = 20
# But it drifts by at most this share of its range in a sample. Where the sensors are slow to show
# it, their noise would otherwise throw its estimate from end to end.
_AT_DISTURBANCE = 1e-2


def observer_gain(mpc: Mpc, observer: Observer, model: DiscretePlant, C: Floats) -> Floats:
    """L, for the `model` of z and the sensors' rows C. Refuses one that does not converge."""
    _check_detectable(mpc, observer, model, C)
    # The user's figures refer to the plant's own state, not to one shifted by output disturbances.
    n, to_shifted = len(mpc.plant.state_names), np.eye(len(model.A))
    if observer.disturbance == "output":
        shift = output_shift(mpc.problem, mpc.plant, mpc.constraints)
        to_shifted[:n, -shift.shape[1] :] = shift
    if observer.gain:
        given = np.array(observer.gain)
        given = given.T if given.shape == (len(C), 1) and len(model.A) == 1 else given
        shape = len(model.A), len(C)
        check_shape(
            "observer.gain", given.tolist(), shape, "state and estimated disturbance", "sensor"
        )
        L = to_shifted @ given
    else:
        L = _kalman_gain(mpc, observer, model, C, to_shifted)
    if (radius := spectral_radius(model.A - L @ C @ model.A)) > 1 - STABILITY_MARGIN:
        raise InputError(
            f"the estimate does not converge: its error has a pole of size {radius:.6g}",
            "Give the gain L of x = x⁻ + L(y − Cx⁻), with which (I − LC)A is stable, or remove it.",
            key="observer.gain",
        )
    return np.asarray(L)


def _check_detectable(mpc: Mpc, observer: Observer, model: DiscretePlant, C: Floats) -> None:
    n, names = len(mpc.plant.state_names), mpc.plant.state_names + mpc.estimated
    for size in (n, len(names)):
        dual = DiscretePlant(model.A[:size, :size].T, C[:, :size].T, model.dt)
        poles, modes, states = unstabilisable_modes(dual, np.zeros((len(C), len(C))))
        if not len(poles):
            continue
        pole = f"{poles[0].real:.4g}" + f"{poles[0].imag:+.4g}i" * bool(abs(poles[0].imag) > 1e-6)
        if size == n:
            raise InputError(
                f"the plant is not detectable: no sensor shows its mode at the pole {pole}, "
                f"which does not decay and lies mostly in {names[states[0]]}",
                f"Add a sensor that sees {names[states[0]]}, or take it out of the model.",
                key="observer.sensors",
            )
        units = natural_units(dual, np.zeros((len(C), len(C))))[0]
        shares = abs(modes[0] * units)
        mixed = [
            name for name, share in zip(names, shares, strict=True) if share > 1e-6 * shares.max()
        ]
        adds = observer.disturbance != "none"
        other = "input" if observer.disturbance == "output" else "output"
        raise InputError(
            f"with its disturbances the plant is not detectable: no sensor shows the mode at the "
            f"pole {pole}, a constant change of {listed(mixed)}",
            either(f'try "{other}"' * adds, "estimate fewer disturbances, or add a sensor"),
            key="observer.disturbance" if adds else "observer.estimated",
        )


def _kalman_gain(
    mpc: Mpc, observer: Observer, model: DiscretePlant, C: Floats, to_shifted: Floats
) -> Floats:
    n, size = len(mpc.plant.state_names), len(model.A)
    plant = DiscretePlant(model.A[:n, :n], model.B[:n], model.dt)
    process, sensor = _default_noises(mpc, observer, plant, C[:, :n])
    sensor = _covariance("sensor_noise", observer.sensor_noise, sensor, "sensor")
    if observer.process_noise and len(observer.process_noise) == size > n:
        noise = np.array(observer.process_noise)
    else:
        process = _covariance("process_noise", observer.process_noise, process, "state")
        noise = block_diag(process, np.zeros((size - n, size - n)))
        is_constant = np.append(_constant_states(mpc.plant), [True] * (size - n)).astype(bool)
        is_open = np.full(size, not observer.disturbance_noise)
        is_open[:n] = not observer.process_noise
        if (drifts := is_constant & is_open).any() and not is_constant.all():
            drift = _default_drift(model.A, C, noise, sensor, is_constant, _spans(mpc))
            noise[np.ix_(drifts, drifts)] = drift[np.ix_(drifts[is_constant], drifts[is_constant])]
    if size > n:
        each = "estimated disturbance"
        noise[n:, n:] = _covariance(
            "disturbance_noise", observer.disturbance_noise, noise[n:, n:], each
        )
    return _filter(model.A, C, to_shifted @ noise @ to_shifted.T, sensor)[0]


def _constant_states(plant: Plant) -> Bools:
    """Those that are disturbances by another name."""
    n = len(plant.A)
    change = plant.A - np.eye(n) * (not plant.discretize)
    return np.asarray(~np.hstack([change, plant.B, np.reshape(plant.F or (), (n, -1))]).any(axis=1))


def _default_drift(
    A: Floats, C: Floats, process: Floats, sensor: Floats, is_constant: Bools, spans: Floats
) -> Floats:
    """The constants' covariance, from what a sample tells of them to the filter without them."""
    moves = np.ix_(~is_constant, ~is_constant)
    A, F = A[moves], A[np.ix_(~is_constant, is_constant)]
    C, direct = C[:, ~is_constant], C[:, is_constant]
    L, spread = _filter(A, C, process[moves], sensor)
    seen = direct + C @ np.linalg.solve(np.eye(len(A)) - A + A @ L @ C, F - A @ L @ direct)
    drift = np.linalg.inv(seen.T @ np.linalg.solve(spread, seen)) / _DISTURBANCE_SAMPLES**2
    shares = np.minimum(1, _AT_DISTURBANCE * spans[is_constant] / np.sqrt(np.diag(drift)))
    return np.asarray(drift * np.outer(shares, shares))


def _spans(mpc: Mpc) -> Floats:
    """The width of each entry of z, as far as the problem gives it."""
    table = mpc.plant
    states = [known_range(mpc.problem, table, mpc.constraints, x) for x in table.state_names]
    estimated = [mpc.measured_range[:, table.measured_names.index(d)] for d in mpc.estimated]
    return np.diff(states + estimated).ravel()


def _filter(A: Floats, C: Floats, process: Floats, sensor: Floats) -> tuple[Floats, Floats]:
    """The gain, and the innovation's covariance."""
    try:
        P = lqr(DiscretePlant(A.T, C.T, 1.0), process, sensor)[0]
        spread = C @ P @ C.T + sensor
        L = np.linalg.solve(spread, C @ P).T
        if spectral_radius(A - L @ C @ A) <= 1 - STABILITY_MARGIN:
            return np.asarray(L), spread
    except (InputError, np.linalg.LinAlgError):
        pass
    raise InputError(
        "no Kalman filter converges with these noises",
        "Give every state, disturbance and sensor a variance above zero.",
        key="observer.process_noise",
    )


def _covariance(key: str, given: Rows | None, default: Floats, each: str) -> Floats:
    """A single number stands for that variance in every signal."""
    if given is None:
        return default
    if len(given) == 1:
        return given[0][0] * np.eye(len(default))
    check_shape(f"observer.{key}", given, (len(default), len(default)), each, each)
    return np.array(given)


def _default_noises(
    mpc: Mpc, observer: Observer, plant: DiscretePlant, C: Floats
) -> tuple[Floats, Floats]:
    """Those of the process and of the sensors. A missing range is what the inputs reach."""
    table, limits = mpc.plant, mpc.constraints

    def spans(names: tuple[str, ...], otherwise: Floats) -> Floats:
        known = np.diff([known_range(mpc.problem, table, limits, name) for name in names]).ravel()
        return np.where(np.isfinite(known), known, otherwise)

    inputs = np.diff(input_range(table, limits), axis=0)[0]
    reach, inputs = natural_units(plant, np.diag(inputs**-2.0))
    states = spans(table.state_names, reach)
    at_input = plant.B * inputs * _AT_INPUT
    process = at_input @ at_input.T + np.diag((_AT_STATE * states) ** 2)
    sensors = spans(observer.sensors, abs(C) @ states)
    return process, np.diag((_AT_SENSOR * np.where(sensors > 0, sensors, 1)) ** 2)
