"""The signals that a scenario fixes beforehand: its profiles, and the road's bend."""

import numpy as np

from empc.base.arrays import Floats
from empc.sim.closed_loop.scenario.setting import Setting
from empc.sim.plants.bend import bend_of
from empc.synth.description.parameters import Role
from empc.synth.problem.scenario import Profile


def references(setting: Setting, time: float) -> Floats:
    """The references (signals,) at `time`, in the unit of dt."""
    return _given(setting, setting.scenario.reference, Role.REFERENCE, np.array([time])).ravel()


def preview(setting: Setting, time: float, station: Floats) -> Floats:
    """The measured disturbances (runs, preview steps, signals), the present ones first.

    Those that only the observer's model has are zero.
    """
    layout, vehicle = setting.layout, setting.vehicle
    if not setting.mpc.plant.measured_names:
        return np.zeros((len(station), layout.preview_steps, 0))
    ahead = layout.dt * np.arange(layout.preview_steps)
    if vehicle and vehicle.road == "measured" and setting.follows_road:
        curvature = setting.road.curvature(station[:, None] + vehicle.speed * ahead)
        rows = bend_of(vehicle, curvature)[..., None]
    else:
        rows = _given(setting, setting.scenario.measured, Role.MEASURED, time + ahead)
    signals = np.zeros((len(station), len(ahead), len(setting.mpc.plant.measured_names)))
    own = len(setting.plant.measured_names)
    signals[..., :own] = rows[..., :own]
    return signals


def true_input(setting: Setting, time: float, u: Floats) -> Floats:
    """What the plant makes of the inputs u (runs, inputs), with its gain error and its load."""
    gain, load = setting.scenario.input_gain, setting.scenario.input_load
    u = u * gain if gain else u
    return u + load.at(np.array([time])) if load else u


def with_bend(setting: Setting, w: Floats, station: Floats) -> Floats:
    """`w` with the road's bend in its last column, if the model takes the bend from there."""
    vehicle = setting.vehicle
    if not (vehicle and vehicle.road in ("disturbance", "state") and setting.follows_road):
        return w
    # A bend that is a state lags behind w by this much.
    lead = vehicle.speed * (vehicle.road_time_constant or 0.0)
    return np.column_stack([w[:, :-1], bend_of(vehicle, setting.road.curvature(station + lead))])


def _given(setting: Setting, profile: Profile | None, role: Role, times: Floats) -> Floats:
    """Without a profile, the value in the signal's range that is nearest to the operating point."""
    if profile:
        return profile.at(times)
    if not setting.layout.count(role):
        return np.empty((len(times), 0))
    nearest = np.clip(setting.described.operating_theta, *setting.layout.ranges)
    return np.tile(nearest[setting.layout.now(role)], (len(times), 1))
