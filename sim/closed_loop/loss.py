"""What the integer controller loses in closed loop, beside the online optimum.

Both run the model itself from the same starts: some far out, and some so near the set point that no
constraint acts. A start counts only if the optimum stays feasible and in range from there.
"""

from collections.abc import Callable

import numpy as np

from empc.base.arrays import Bools, Floats
from empc.sim.closed_loop.results.loop_loss import LoopLoss
from empc.synth.certificate.design import Design
from empc.synth.description.describe import Description
from empc.synth.description.nominal import NominalLoop
from empc.synth.description.parameters import Role
from empc.synth.fixed.words import to_lanes, to_values
from empc.synth.formulation.set_point import SetPoint
from empc.synth.mpqp.evaluate import evaluate_partition
from empc.synth.mpqp.online import Referee

__all__ = ["Comparison", "LoopLoss"]

_LEAST_STEPS, _MOST_STEPS = 100, 1000
_FAR_SHARES = (0.6, 0.6, 0.3, 0.3, 0.1, 0.03)  # of the way to the middle of some regions
_NEAR_SHARES = (0.5, 0.5, 2, 8)  # of the room around the set point
# A run has settled when it moves by less than this share of its size in a tenth of its length.
_SETTLED = 0.01


class Comparison:
    """The optimum's runs, with which any law can be compared."""

    def __init__(self, described: Description, design: Design) -> None:
        partition = design.partition
        self._described, self._design, self._loop = described, design, NominalLoop.of(described)
        self._range = partition.theta_min, partition.theta_max
        self._referee = Referee(design.mpqp, *self._range)
        self.set_point = SetPoint.of(described, design.mpqp, *self._range)

        theta, u = self._loop.run(self._optimum, self._starts(), _LEAST_STEPS)
        while len(theta) < _MOST_STEPS and not (self._settled(theta) | np.isnan(u[-1, :, 0])).all():
            more = min(len(theta), _MOST_STEPS - len(theta))
            later = self._loop.run(self._optimum, self._loop.step(theta[-1], u[-1]), more)
            theta, u = np.vstack([theta, later[0]]), np.vstack([u, later[1]])
        best = described.step_cost(np.nan_to_num(theta), np.nan_to_num(u)).sum(axis=0)
        counts = ~np.isnan(u).any(axis=(0, 2)) & (best > 0)
        # A far start that lands next to the set point would exaggerate any rounding.
        near = slice(len(_FAR_SHARES), len(_FAR_SHARES) + len(_NEAR_SHARES))
        least = min(best[near][counts[near]], default=0.0)
        counts[: near.start] &= best[: near.start] >= least
        self._theta, self._u, self._best = theta[:, counts], u[:, counts], best[counts]

    def of_controller(self) -> LoopLoss:
        return self._loss(lambda theta: self._design.controller.evaluate(theta)[0])

    def of_rounding(self) -> LoopLoss:
        """The loss of the exact optimum, were it given the rounded measurements."""
        controller = self._design.controller

        def law(theta: Floats) -> Floats:
            words = controller.saturate(to_lanes(controller.parameters, theta))
            u = self._optimum(to_values(controller.parameters, words))
            return np.where(np.isnan(u), controller.evaluate(theta)[0], u)

        return self._loss(law)

    def _loss(self, law: Callable[[Floats], Floats]) -> LoopLoss:
        steps, runs = self._u.shape[:2]
        states = self._described.layout.where(Role.STATE)
        if not runs:
            return LoopLoss(0.0, 0.0, np.zeros(states.sum()), 0, steps)
        theta, u = self._loop.run(law, self._theta[0], steps)
        with np.errstate(over="ignore", invalid="ignore"):
            extra = self._described.step_cost(theta, u).sum(axis=0) / self._best - 1
        offsets = abs(theta - self._theta)[-steps // 10 :].max(axis=0)
        shares = (offsets / self._sizes(self._theta))[self._settled(self._theta)][:, states]

        def largest(values: Floats, axis: int | None = None) -> Floats:
            return np.asarray(np.nan_to_num(values, nan=1e9).clip(max=1e30).max(axis, initial=0))

        each = largest(offsets[:, states], 0)
        return LoopLoss(float(largest(extra)), float(largest(shares)), each, runs, steps)

    def _optimum(self, theta: Floats) -> Floats:
        """NaN where θ is infeasible or out of range."""
        low, high = self._range
        inside = np.nan_to_num(theta).clip(low, high)
        explicit, feasible = evaluate_partition(self._design.partition, inside)
        expected = np.where(feasible[:, None], explicit, np.nan)
        u = self._referee.solve(inside, expected, self._design.certificate.tolerance / 10)[0]
        in_range = (abs(theta - inside) <= 1e-9 * (high - low)).all(axis=1)
        return np.where(in_range[:, None], u, np.nan)

    def _starts(self) -> Floats:
        partition, point, layout = self._design.partition, self.set_point, self._described.layout
        rng, states = np.random.default_rng(0), layout.where(Role.STATE)
        chosen = rng.integers(len(partition), size=(3, len(_FAR_SHARES)))
        middles = partition.physical(partition.centres[chosen].mean(axis=0))
        far = point.theta + np.array(_FAR_SHARES)[:, None] * (middles - point.theta)
        directions = rng.choice([-1, 1], (len(_NEAR_SHARES), len(states))) * states / states.sum()
        moves = np.minimum(np.outer(_NEAR_SHARES, point.room), point.spans / 4)
        starts = [*far, *(point.theta + directions * moves)]
        scenario = self._described.mpc.problem.scenario
        has_signals = layout.where(Role.REFERENCE).any() or layout.where(Role.MEASURED).any()
        if scenario and isinstance(scenario.x0, tuple) and not has_signals:
            starts.append(np.append(scenario.x0, point.theta[len(scenario.x0) :]))
        return np.array(starts).clip(*self._range)

    def _sizes(self, theta: Floats) -> Floats:
        """(runs, parameters): how far each run went, or at least the room around the set point."""
        return np.asarray(np.maximum(np.ptp(theta, axis=0), self.set_point.room / 2))

    def _settled(self, theta: Floats) -> Bools:
        moved = np.ptp(theta[-len(theta) // 10 :], axis=0)
        return np.asarray((moved <= _SETTLED * self._sizes(theta)).all(axis=1))
