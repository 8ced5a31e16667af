"""The closed loop itself, for many runs at once."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.random import Generator

from empc.sim.closed_loop.scenario import known
from empc.sim.closed_loop.scenario.setting import Setting
from empc.sim.closed_loop.scenario.unknown import Unknowns
from empc.sim.plants import SimulatedPlant
from empc.synth.arrays import Floats, Ints
from empc.synth.problem import Memory, Role

# From θ (samples, parameters) and the stations (samples,) to outputs and statuses.
Law = Callable[[Floats, Floats], tuple[Floats, Ints]]


@dataclass(frozen=True, eq=False)
class Trace:
    """What happened, as arrays (samples, runs, ...). `theta` holds the state as measured."""

    station: Floats
    x: Floats
    theta: Floats
    u: Floats
    status: Ints
    w: Floats
    motion: Floats

    def pairs(self, model_states: int) -> Floats:
        """The model's true state, which goes on with the controller's memory, then the output."""
        memory = self.theta[..., self.x.shape[-1] : model_states]
        return np.concatenate([self.x, memory, self.u], axis=-1)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(eq=False)
class _Moment:
    step: int
    state: Floats
    memories: list[Memory]
    rng: Generator
    w: Floats | None = None


class Runs:
    """Runs that stand at one sample. They can be saved there, and taken back to it."""

    def __init__(
        self,
        setting: Setting,
        plant: SimulatedPlant,
        unknowns: Unknowns,
        x0: Floats,
        u0: Floats,
        rng: Generator,
    ) -> None:
        self._setting, self._plant, self._unknowns = setting, plant, unknowns
        # Where θ is the state alone, nothing is left to do run by run.
        needs_memory = not setting.layout.where(Role.STATE).all()
        memories = [Memory(setting.layout, u0) for _ in range(len(x0) * needs_memory)]
        self._now = _Moment(0, plant.start(x0, np.tile(u0, (len(x0), 1))), memories, rng)

    @property
    def step(self) -> int:
        return self._now.step

    def save(self) -> _Moment:
        layout = self._setting.layout
        return deepcopy(self._now, {id(layout): layout})

    def restore(self, moment: _Moment) -> None:
        self._now = moment

    def advance(self, law: Law) -> Trace:
        """One sample."""
        setting, now = self._setting, self._now
        time, station = now.step * setting.layout.period, now.state[:, 0]
        x, ahead = self._plant.observe(now.state), known.preview(setting, time, station)
        theta = x + self._unknowns.noise(len(x), now.rng)
        if now.memories:
            r = known.references(setting, time)
            each = zip(now.memories, theta, ahead, strict=True)
            theta = np.array([memory.theta(seen, r, rows) for memory, seen, rows in each])
        u, status = law(theta, station)
        applied = u
        if now.memories:
            applied = np.array([m.advance(move) for m, move in zip(now.memories, u, strict=True)])

        true_theta, d = np.hstack([x, theta[:, x.shape[1] :]]), ahead[:, 0]
        w = self._unknowns.disturbance(time, true_theta, applied, d, now.w, now.rng)
        now.w = known.with_bend(setting, w, station)
        now.state, motion = self._plant.advance(now.state, applied, now.w, d)
        now.step += 1
        return Trace(
            station[None], x[None], theta[None], u[None], status[None], now.w[None], motion[None]
        )
