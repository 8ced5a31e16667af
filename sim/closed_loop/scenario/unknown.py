"""What the controller cannot know: the disturbance w and the sensors' noise.

"worst-case" keeps both at corners of their bounds. In even runs, w takes the corner that carries
the next state furthest towards the edge of the feasible set. That alone tends to settle on one
corner, so odd runs switch corners at random, each at its own rate, until they come near the edge.
"""

import numpy as np
from numpy.random import Generator

from empc.base.arrays import Floats
from empc.sim.closed_loop.scenario.setting import Setting
from empc.sim.plants.linear import drift_of, step_matrix
from empc.synth.description.parameters import Role
from empc.synth.mpqp.gauge import Gauge, slopes
from empc.synth.mpqp.partition import Partition
from empc.synth.problem import Disturbance, Scenario
from empc.synth.problem.scenario import Profile

NEAR_EDGE = 0.9  # of the gauge, which is 1 on the edge
SWITCH_RATES = (0.5, 0.25, 0.12, 0.06, 0.03, 0.015)  # the chance per step of drawing a new corner


def facet_gauges(partition: Partition) -> tuple[Floats, Floats]:
    """For each facet of the feasible set, the slopes and the offset of its gauge in θ."""
    centre = Gauge.of(partition).centre
    boundary = slopes(partition.boxed_feasible_rows, centre)
    gauges = 2 * boundary / (partition.theta_max - partition.theta_min)
    return gauges, -gauges @ partition.physical(centre)


def bounded_errors(scenario: Scenario, sizes: Floats, runs: int, rng: Generator) -> Floats:
    """For each run, errors within ±`sizes`. In the worst case they are at their ends."""
    rule = scenario.disturbance or "worst-case"
    if rule == "none" or not sizes.any():
        return np.zeros((runs, len(sizes)))
    share = rng.uniform(-1, 1, (runs, len(sizes)))
    return np.asarray(sizes * (np.sign(share) if rule == "worst-case" else share))


class Unknowns:
    def __init__(self, setting: Setting, partition: Partition) -> None:
        given = setting.mpc.problem.disturbance or Disturbance()
        self._scenario, self._rule = setting.scenario, setting.scenario.disturbance or "worst-case"
        # Without bounds, only a profile moves w.
        zero = np.zeros(len(setting.plant.disturbance_names))
        self._low, self._high = np.array(given.w_min or zero), np.array(given.w_max or zero)
        self._noise = np.array(given.noise or np.zeros(setting.layout.count(Role.STATE)))
        if self._rule == "worst-case" and self._low.size:
            self._find_worst_corners(setting, partition)

    def noise(self, runs: int, rng: Generator) -> Floats:
        return bounded_errors(self._scenario, self._noise, runs, rng)

    def disturbance(
        self, time: float, theta: Floats, u: Floats, d: Floats, last: Floats | None, rng: Generator
    ) -> Floats:
        """w for each run, given the true θ, the input that the plant gets, and the `last` w."""
        shape = len(theta), len(self._low)
        if self._rule == "none" or not self._low.size:
            return np.zeros(shape)
        if isinstance(self._rule, Profile):
            return self._rule.at(np.full(len(theta), time))
        if self._rule == "random":
            return rng.uniform(self._low, self._high, shape)

        run, states = np.arange(len(theta)), len(self._noise)
        free = np.hstack([theta[:, :states], u, np.zeros(shape), d]) @ self._step.T + self._drift
        gauges = np.hstack([free, theta[:, states:]]) @ self._slopes.T + self._offsets
        drawn = np.where(rng.random(shape) < 0.5, self._low, self._high)
        keeps = rng.random(len(run)) > np.take(SWITCH_RATES, run // 2, mode="wrap")
        switched = drawn if last is None else np.where(keeps[:, None], last, drawn)
        takes_worst = (run % 2 == 0) | (gauges.max(axis=1) > NEAR_EDGE)
        return np.where(takes_worst[:, None], self._corners[gauges.argmax(axis=1)], switched)

    def _find_worst_corners(self, setting: Setting, partition: Partition) -> None:
        """For each facet of the feasible set, its gauge in θ and its worst corner of w."""
        self._step = step_matrix(setting.plant, setting.layout.period)
        self._drift = drift_of(setting.plant, setting.layout.period)
        states, (self._slopes, offsets) = len(self._step), facet_gauges(partition)
        E = self._step[:, states + len(setting.plant.input_names) :][:, : len(self._low)]
        effects = self._slopes[:, :states] @ E
        self._corners = np.where(effects > 0, self._high, self._low)
        effect = (effects * self._corners).sum(axis=1)
        self._offsets = effect + offsets
