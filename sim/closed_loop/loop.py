"""The closed loop itself, for many runs at once."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from empc.base.arrays import Floats, Ints
from empc.sim.closed_loop.scenario import known
from empc.sim.closed_loop.scenario.changing import ChangingPlant, changes_plant
from empc.sim.closed_loop.scenario.sensors import Sensors
from empc.sim.closed_loop.scenario.setting import Setting
from empc.sim.closed_loop.scenario.starts import previous_input
from empc.sim.closed_loop.scenario.unknown import Unknowns
from empc.sim.plants import choose_plant
from empc.sim.sequence.stage import AnyInputStage
from empc.synth.mpqp.partition import Partition
from empc.synth.problem import Problem

# From θ (samples, parameters) and the stations (samples,) to outputs and statuses.
Law = Callable[[Floats, Floats], tuple[Floats, Ints]]


@dataclass(frozen=True, eq=False)
class Trace:
    """What happened, as arrays (samples, runs, ...). `theta` is as measured or estimated."""

    station: Floats
    x: Floats
    measured: Floats  # what the controller's input stage took
    theta: Floats
    u: Floats
    status: Ints
    w: Floats
    d: Floats
    motion: Floats
    selector: Floats  # what a law takes after θ: nothing, unless a bank's members switch

    def pairs(self, model_states: int) -> Floats:
        """(x, u) of the augmented model: the true state, the controller's memory, the output."""
        memory = self.theta[..., self.x.shape[-1] : model_states]
        return np.concatenate([self.x, memory, self.u], axis=-1)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(eq=False)
class _Snapshot:
    step: int
    state: Floats  # the plant's
    delayed: Floats  # (delay, runs, inputs), the oldest last
    acting: Floats  # the input that the plant got in the sample before
    kept: Any  # the state of the controller's input stage
    rng: Generator
    w: Floats | None = None
    drawn: Ints | None = None  # which of the uncertain plants


class Runs:
    """Simulates a plant from the states `x0` (runs, states), under any law and input stage.

    A stage whose outputs are `lag` samples late makes up that much of the plant's delay. With a
    `bank` that covers switching, its scheduled value changes with the plant.
    """

    def __init__(
        self,
        setting: Setting,
        partition: Partition,
        stage: AnyInputStage,
        x0: Floats,
        rng: Generator,
        lag: int = 0,
        bank: Problem | None = None,
    ) -> None:
        scenario, layout = setting.scenario, setting.layout
        self._setting, self._stage, self._unknowns = setting, stage, Unknowns(setting, partition)
        self._plant = choose_plant(
            setting.plant, setting.vehicle, scenario, setting.road, layout.period
        )
        changes = changes_plant(setting.mpc.problem, scenario)
        self._changing = ChangingPlant(setting, partition, bank) if changes else None
        u0 = np.tile(previous_input(setting), (len(x0), 1))
        self._sensors = Sensors(setting)
        delayed = np.tile(u0, (max(layout.delay - lag, 0), 1, 1))
        self._now = _Snapshot(0, self._plant.start(x0, u0), delayed, u0, stage.start(u0), rng)

    @property
    def step(self) -> int:
        return self._now.step

    def save(self) -> _Snapshot:
        return deepcopy(self._now)

    def restore(self, snapshot: _Snapshot) -> None:
        self._now = snapshot

    def run(self, law: Law, samples: int, report: Callable[[], None] = lambda: None) -> Trace:
        """So many samples, with a call of `report` after each. A run that diverges turns to NaN."""
        parts = []
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            for _ in range(samples):
                parts.append(self._advance(law))
                report()
        return Trace.joined(parts)

    def _advance(self, law: Law) -> Trace:
        setting, now = self._setting, self._now
        time, station = now.step * setting.layout.period, now.state[:, 0]
        x, ahead = self._plant.observe(now.state), known.preview(setting, time, station)
        seen = x + self._unknowns.noise(len(x), now.rng)
        acting = (
            known.true_input(setting, time, now.delayed[-1]) if len(now.delayed) else now.acting
        )
        measured = self._sensors.read(seen, acting, known.references(setting, time), ahead, now.rng)
        theta = self._stage.parameters(measured, now.kept)
        selector = theta[:, :0]
        if changing := self._changing:
            drawn = now.drawn = changing.drawn(len(x), now.drawn, now.rng)
            selector = changing.selectors[drawn]
        answer = law(np.concatenate([theta, selector], axis=1), station)
        u, status, now.kept = self._stage.finish(measured, now.kept, *answer)
        inputs = np.concatenate([u[None], now.delayed])
        now.delayed, applied = inputs[:-1], known.true_input(setting, time, inputs[-1])
        now.acting = applied

        true_theta = np.concatenate([x, theta[:, x.shape[1] :]], axis=1)
        d = ahead[:, 0, : len(setting.plant.measured_names)]
        w = self._unknowns.disturbance(time, true_theta, applied, d, now.w, now.rng)
        now.w = known.with_bend(setting, w, station)
        if changing:
            now.state, motion = changing.advance(drawn, now.state, true_theta, applied, now.w, d)
        else:
            now.state, motion = self._plant.advance(now.state, applied, now.w, d)
        now.step += 1
        parts: list[Any] = [station, x, measured, theta, u, status, now.w, d, motion, selector]
        return Trace(*(part[None] for part in parts))
