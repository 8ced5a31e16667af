"""The state in which each run starts."""

import numpy as np
from numpy.random import Generator

from empc.base.arrays import Floats
from empc.base.errors import InputError
from empc.sim.closed_loop.scenario import known
from empc.sim.closed_loop.scenario.setting import Setting
from empc.synth.certificate.closed_loop.result import CertifiedSet
from empc.synth.description.parameters import Memory, Role
from empc.synth.fixed.words import to_lanes, to_values
from empc.synth.kernels.lp_batch import maxima
from empc.synth.kernels.rows import ball, box_rows, scaled_rows, unit_rows
from empc.synth.mpqp.gauge import slopes
from empc.synth.mpqp.partition import Partition
from empc.synth.problem.scenario import Profile

# Shares of the way from the centre to the edge.
_NEAR_EDGE, _WELL_INSIDE = 0.999, 0.5


def previous_input(setting: Setting) -> Floats:
    """Without `u0`: the input that keeps the plant at rest if it starts so, and else `u_op`."""
    if setting.scenario.u0:
        return np.array(setting.scenario.u0)
    limits = setting.mpc.constraints
    pair = _rest(setting) if _starts_at_rest(setting) else setting.augmented.origin
    u = np.clip(setting.augmented.move @ pair, limits.u_min or -np.inf, limits.u_max or np.inf)
    problem, plant = setting.mpc.problem, setting.mpc.plant
    if problem.disturbance and plant.delay:  # the proof assumes that the delay holds counts
        for k, name in enumerate(plant.input_names):
            if converter := (problem.io or {}).get(name):
                counts = (converter.format(name),)
                u[k] = to_values(counts, to_lanes(counts, u[k : k + 1]))[0]
    return np.asarray(u)


def initial_states(
    setting: Setting, partition: Partition, certified: CertifiedSet | None, rng: Generator
) -> Floats:
    """(runs, states). Without `x0`: at rest if the scenario moves the plant, else spread out."""
    scenario, states = setting.scenario, setting.layout.count(Role.STATE)
    if isinstance(scenario.x0, tuple):
        return np.tile(scenario.x0, (scenario.runs, 1))
    if certified and (observer := setting.mpc.problem.observer):  # as the proof assumes
        return np.tile(observer.x0 or setting.augmented.origin[:states], (scenario.runs, 1))
    if _starts_at_rest(setting):
        return np.tile(_rest(setting)[:states], (scenario.runs, 1))

    memory = Memory(setting.layout, previous_input(setting))
    theta = memory.theta(np.zeros(states), *_first_signals(setting))
    rows = partition.feasible_rows
    if certified:
        rows = scaled_rows(certified.A, certified.b, partition.theta_min, partition.theta_max)
    share = _NEAR_EDGE if scenario.x0 or certified else _WELL_INSIDE
    x = np.tile(partition.scaled(theta), (scenario.runs, 1))
    x[:, :states] = _towards_edge(_slice(rows, x[0, states:]), share, scenario.runs, rng)
    return partition.physical(x)[:, :states]


def _starts_at_rest(setting: Setting) -> bool:
    given = setting.scenario
    profiles = (given.reference, given.measured, given.disturbance)
    return not given.x0 and bool(given.road or any(isinstance(p, Profile) for p in profiles))


def _first_signals(setting: Setting) -> tuple[Floats, Floats]:
    return known.references(setting, 0.0), known.preview(setting, 0.0, np.zeros(1))[0]


def _rest(setting: Setting) -> Floats:
    r, ahead = _first_signals(setting)
    return setting.described.resting_pair(np.append(r, ahead[0]))


def _slice(rows: Floats, rest: Floats) -> Floats:
    """The rows on the states, with the other parameters at `rest`."""
    states = rows.shape[1] - 1 - len(rest)
    cut = np.column_stack([rows[:, :states], rows[:, -1] - rows[:, states:-1] @ rest])
    on_states = np.linalg.norm(cut[:, :-1], axis=1) > 1e-9
    return np.vstack([unit_rows(cut[on_states]), box_rows(states)])


def _towards_edge(rows: Floats, share: float, count: int, rng: Generator) -> Floats:
    """Points in random directions: the even ones towards vertices, the odd ones towards facets."""
    centre, radius = ball(rows)
    if not radius > 0:
        raise InputError(
            "no state is feasible with the first reference, preview and input",
            "Start those nearer to the operating point, or give the state.",
            key="scenario.x0",
        )
    directions = rng.standard_normal((count, len(centre)))
    vertices = maxima(np.vstack([directions[::2], -directions[::2]]), rows, -np.inf)[1]
    # The largest ball may lie at one end of a long set.
    centre = (centre + 9 * vertices.mean(axis=0)) / 10
    directions[::2] = vertices[: len(vertices) // 2] - centre
    gauge = (directions @ slopes(rows, centre).T).max(axis=1, keepdims=True)
    return np.asarray(centre + share * directions / gauge)
