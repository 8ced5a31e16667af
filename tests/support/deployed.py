"""Hostile runs of a running controller against its true plant, from the edge of the certified set.

Only the problem's own tables and the stated claim are used, and none of the proof's plants.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from empc.build import compile_problem
from empc.synth.description.describe import describe
from empc.synth.description.dynamics import discretise
from empc.synth.description.mpc import Mpc
from empc.synth.description.sensors import sensor_rows
from empc.synth.description.stage_constraints import all_rows, hard
from empc.synth.description.uncertain import corner_plants
from empc.synth.fixed.words import Status, to_lanes, to_values
from empc.synth.kernels.lp_batch import maxima
from empc.synth.kernels.rows import scaled_rows
from tests.support.disturbed import cart

CALM = {"disturbance": {"w_min": [-0.02, -0.01], "w_max": [0.02, 0.01]}}
OBSERVER = {
    "observer": {"sensors": ["x1"], "process_noise": [4e-4, 1e-4], "sensor_noise": 1e-4},
    "disturbance": CALM["disturbance"] | {"sensor_error": {"x1": 0.01}},
}
ANY_SET = {"constraints": {"terminal": "none"}}
REFERENCE = {"tracking": {"outputs": ["x1"], "r_min": -3, "r_max": 3}}
MEASURED = {"plant": {"F": [0.1, 0.2]}, "preview": {"d_min": -1, "d_max": 0.5}}
CONVERTERS = {
    "io": {
        "u1": {"counts": [0, 255], "range": [-1, 1]},
        "x1": {"counts": [1023, 0], "range": [-4, 4.5]},
    }
}
RATES = {"constraints": {"du_min": [-0.6], "du_max": [0.6]}}
SOFT = {"soft": {"state": 100}, "constraints": {"theta_min": [-8, -3], "theta_max": [8, 3]}}
GAINS = {"disturbance": {"plants": [{"B": [0.49, 0.98]}, {"B": [0.51, 1.02]}]}}
LOOPS = {
    "observer": [OBSERVER],
    "observer, delay": [OBSERVER, {"plant": {"delay": 1}}],
    "observer, converters, rates": [OBSERVER, CONVERTERS, RATES],
    "observer of an output": [
        CALM,
        {"plant": {"C": [1, 0.5], "D": 0.1}, "observer": {"sensors": ["y1"]}},
        {"disturbance": {"noise": [0.005, 0.005]}},
    ],
    "observer, uncertain": [OBSERVER, ANY_SET, GAINS],
    "observer, operating point": [
        *(OBSERVER, MEASURED, ANY_SET),
        {"plant": {"x_op": [1, 0.2], "u_op": [0.1], "d_op": [-0.2]}},
        {"disturbance": {"w_min": [0.01, -0.01], "sensor_error": {"x1": 0.01, "d1": 0.02}}},
    ],
    "estimated load": [
        *(OBSERVER, REFERENCE, ANY_SET),
        {"observer": {"disturbance": "input", "disturbance_min": -0.04, "disturbance_max": 0.04}},
    ],
    "converters, rates": [CONVERTERS, RATES],
    "converters, delay": [CONVERTERS, {"plant": {"delay": 1}}],
    "converters, mixed": [CONVERTERS, {"constraints": {"mixed": {"A": [0, 1, 1.5], "b": 2}}}],
    "constant reference": [REFERENCE],
    "constant reference, max-min": [REFERENCE, OBSERVER, {"precision": {"form": "max-min"}}],
    "jumping reference": [REFERENCE, ANY_SET, GAINS],
    "no target": [REFERENCE, ANY_SET, {"tracking": {"target": "none", "weight": [1]}}],
    "integral": [
        *(REFERENCE, ANY_SET),
        {"tracking": {"integral": [0.1], "integral_min": -5, "integral_max": 5}},
    ],
    "measured": [MEASURED],
    "preview": [MEASURED, ANY_SET, {"preview": {"mode": "steps"}, "horizon": {"prediction": 2}}],
    "soft": [SOFT, ANY_SET],
    "soft, lqr": [SOFT],
}


@cache
def built_loop(name, robust=True):
    return compile_problem(cart(*LOOPS[name], {"disturbance": {"robust": robust}}))


class Extremes:
    """Values at the ends of a box. Each run changes them at its own pace, from always to seldom."""

    def __init__(self, rng, runs, low, high):
        self.rng, self.ends = rng, np.array([low, high], float)
        self.pace = 0.5 * 10 ** rng.uniform(-2, 0.3, (runs, 1))
        self.side = rng.random((runs, len(low))) < 0.5

    def __call__(self):
        self.side ^= self.rng.random(self.side.shape) < self.pace
        return np.where(self.side, self.ends[1], self.ends[0])


def edge_points(build, rng, count):
    """Just inside vertices of the certified set, and on the lines between them."""
    region, partition = build.certified, build.design.partition
    rows = scaled_rows(region.A, region.b, partition.theta_min, partition.theta_max)
    vertices = maxima(rng.normal(size=(count, rows.shape[1] - 1)), rows, -np.inf)[1]
    share = rng.random((count, 1)) * (rng.random((count, 1)) < 0.5)
    points = vertices + share * (rng.permutation(vertices) - vertices)
    pull = 10 ** rng.uniform(-4, -0.5, (count, 1))
    return partition.physical(points + pull * (vertices.mean(axis=0) - points))


@dataclass
class Outcome:
    """Of the runs that start in the set. `excess` is over a hard constraint, as a share of it."""

    runs: int
    error: np.ndarray  # the furthest that each state is from its parameter
    not_ok: int = 0
    outside: int = 0
    excess: float = -np.inf

    @property
    def is_safe(self):
        return self.not_ok == self.outside == 0 and self.excess < 1e-12


def first_memory(build, described, theta):
    """The past output and the stage's state, as if the observer had been reset at theta."""
    controller, stage, mpc = build.controller, build.controller.input_stage, described.mpc
    n, m = described.plant.B.shape
    given = (
        theta[:, n:][:, :m]
        if mpc.past_inputs
        else np.tile(described.augmented.origin[-m:], (len(theta), 1))
    )
    lanes = to_lanes(controller.actuators, given)
    past = to_values(controller.actuators, lanes)
    if not stage:
        return past, np.zeros((len(theta), 0), np.int64)
    state = stage.having_applied(np.tile(stage.rest, (len(theta), 1)), lanes)
    if mpc.problem.observer:
        names = [word.name for word in stage.periphery.states]
        places = [names.index(f"{name}_prediction") for name in mpc.plant.state_names]
        formats = tuple(stage.periphery.states[k] for k in places)
        state[:, places] = to_lanes(formats, theta[:, :n] - past @ described.plant.B.T)
    return past, state


def hostile_runs(build, *, runs=400, steps=50, seed=0, scale=1.0, references_jump=None):
    """`scale` multiplies w and the sensors' errors."""
    rng, problem, controller = np.random.default_rng(seed), build.problem, build.controller
    mpc, table, stage = Mpc.of(problem), problem.disturbance, controller.input_stage
    described, region = describe(mpc), build.certified
    (n, m), size = described.plant.B.shape, len(described.augmented.names)
    tables = corner_plants(problem).values() if problem.is_uncertain else [mpc.plant]
    plants, rows = [discretise(own) for own in tables], all_rows(hard(described.stage))
    C, D = np.hsplit(sensor_rows(mpc.plant, mpc.sensors), [n])

    def scaled(low, high):
        return Extremes(rng, runs, scale * np.array(low or ()), scale * np.array(high or ()))

    def within(sizes):
        return scaled([-size for size in sizes], sizes)

    errors, names = table.sensor_error or {}, [word.name for word in controller.measurements]
    w, noise = scaled(table.w_min, table.w_max), within(table.noise or [0] * n)
    off, outside = within([errors.get(name, 0) for name in names]), controller.parameters[size:]
    ends = [(s.min + errors.get(s.name, 0), s.max - errors.get(s.name, 0)) for s in outside]
    signals = Extremes(rng, runs, *np.reshape(ends, (-1, 2)).T)
    jumps = mpc.guards_first_step if references_jump is None else references_jump
    is_held = [s.name in mpc.reference_names and not jumps for s in outside]
    ends = [
        (word.min, word.max) if word.name in (problem.io or {}) else (-np.inf, np.inf)
        for word in controller.measurements
    ]
    saturation = np.transpose(ends)

    theta = edge_points(build, rng, runs)
    x, (first, state) = theta[:, :n], first_memory(build, described, theta)
    past, remembered = [first] * (mpc.plant.delay + 1), slice(n, n + m * mpc.past_inputs)
    spans = [word.span for word in (*controller.parameters[:size], *controller.outputs)]
    # An estimate shows only as its word.
    half_steps = [word.lsb / 2 * bool(problem.observer) for word in controller.parameters[:n]]
    rounding, found = abs(region.A[:, :n]) @ half_steps, None
    for _ in range(steps):
        true = np.where(is_held, theta[:, size:], signals())
        y = (x + noise()) @ C.T + past[max(mpc.plant.delay - 1, 0)] @ D.T
        read = dict(zip(mpc.sensors, y.T, strict=True))
        read |= dict(zip((word.name for word in outside), true.T, strict=True))
        values = np.column_stack([read[name] for name in names]) + off()
        lanes = to_lanes(controller.measurements, values.clip(*saturation))
        words = stage.parameters(stage.sources(lanes, state)) if stage else lanes
        seen = to_values(controller.parameters, words)
        outputs, status, state = controller.step_lanes(lanes, state)
        u = to_values(controller.actuators, outputs)

        actual = seen.copy()
        actual[:, :n], actual[:, remembered] = x, np.hstack(past)[:, : m * mpc.past_inputs]
        claimed = np.hstack([seen[:, :n] if problem.observer else x, actual[:, n:]])
        beyond = claimed @ region.A.T - region.b
        if found is None:
            counted = (beyond <= -rounding).all(axis=1)
            found = Outcome(int(counted.sum()), np.zeros(n))
        excess = (np.hstack([actual[:, :size], u]) @ rows.A.T - rows.b) / (abs(rows.A) @ spans)
        found.not_ok += int((status != Status.OK)[counted].sum())
        found.outside += int((beyond > rounding)[counted].any(axis=1).sum())
        found.excess = max(found.excess, excess[counted].max())
        found.error = np.maximum(found.error, abs(seen[:, :n] - x)[counted].max(axis=0))

        past, now, later = [u, *past[:-1]], w(), []
        d = np.reshape([read[name] for name in mpc.plant.measured_names], (-1, runs)).T
        for plant in plants:
            step = x @ plant.A.T + past[mpc.plant.delay] @ plant.B.T + plant.drift
            later.append(step + sum(v @ M.T for v, M in ((now, plant.E), (d, plant.F)) if v.size))
        x = np.array(later)[rng.integers(len(plants), size=runs), np.arange(runs)]
    return found
