"""The plant with its disturbance and noise, as robust designs and the closed-loop proof see it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from empc.base.arrays import Bools, Floats
from empc.synth.description.augmented import AugmentedPlant
from empc.synth.description.mpc import Mpc
from empc.synth.description.stage_constraints import StageRows, hard
from empc.synth.sets import Polytope, Zonotope


@dataclass(frozen=True, eq=False)
class DisturbedPlant:
    """x⁺ = Ax + Bu + Ew + `drift` under the constraints G·(x, u) ≤ g, in physical units.

    x leads the controller's parameters, and is measured to within ±`noise`. `keys` names each
    constraint for messages. The entries `past_outputs` of x are the controller's outputs of earlier
    samples. Its `signals` are words themselves, which A keeps constant. Those that are `changing`
    may take any value at the next sample. Of those, the controller has `computed` some itself, so
    that nothing can be assumed of them but their range.

    With `vertices`, this is only the nominal plant. The true one is any blend of those, for one w
    within their common bounds, and may change at every sample. A vertex need not be a plant that
    can occur; the `corners` are, and each has a `name`.
    """

    A: Floats
    B: Floats
    E: Floats
    drift: Floats
    w_min: Floats
    w_max: Floats
    noise: Floats
    G: Floats
    g: Floats
    keys: tuple[str, ...]
    past_outputs: tuple[int, ...] = ()
    vertices: tuple["DisturbedPlant", ...] = ()
    corners: tuple["DisturbedPlant", ...] = ()
    name: str = ""
    signals: tuple[int, ...] = ()
    changing: tuple[int, ...] = ()
    computed: tuple[int, ...] = ()

    @property
    def involves_input(self) -> Bools:
        return np.asarray(self.G[:, len(self.A) :].any(axis=1))

    @property
    def limits_input(self) -> Bools:
        """The constraints on one input alone, which the controller's clamp can keep exactly."""
        return np.asarray(self.involves_input & (np.count_nonzero(self.G, axis=1) == 1))

    @property
    def disturbance_set(self) -> Zonotope:
        """All values of Ew."""
        return self.E @ Zonotope.box(self.w_min, self.w_max)

    def worst_disturbance(self, directions: Floats) -> Floats:
        """For each row d, the w at which d·Ew is largest."""
        return np.where(directions @ self.E > 0, self.w_max, self.w_min)

    def also_disturbed(self, E: Floats, sizes: Floats) -> Self:
        """With further disturbances within ±`sizes`, which act through these columns."""
        w_min, w_max = np.append(self.w_min, -sizes), np.append(self.w_max, sizes)
        return replace(self, E=np.hstack([self.E, E]), w_min=w_min, w_max=w_max)

    def also_constrained(self, rows: Polytope, key: str) -> Self:
        G, g = np.vstack([self.G, rows.A]), np.append(self.g, rows.b)
        return replace(self, G=G, g=g, keys=self.keys + (key,) * len(rows))

    def each(self, change: Callable[["DisturbedPlant"], "DisturbedPlant"]) -> "DisturbedPlant":
        """With this change made to the plant, its vertices and its corners."""
        vertices, corners = (tuple(map(change, own)) for own in (self.vertices, self.corners))
        return replace(change(self), vertices=vertices, corners=corners)


def disturbed_plant(
    mpc: Mpc, augmented: AugmentedPlant, stage: list[StageRows]
) -> DisturbedPlant | None:
    """The augmented plant under its hard constraints; None without a `disturbance` table."""
    table, plant = mpc.problem.disturbance, augmented.plant
    if table is None:
        return None
    (n, m), states, stage = plant.B.shape, len(augmented.x), hard(stage)
    return DisturbedPlant(
        A=plant.A,
        B=plant.B,
        E=np.zeros((n, 0)) if plant.E is None else plant.E,
        drift=plant.drift + np.zeros(n),
        w_min=np.array(table.w_min or ()),
        w_max=np.array(table.w_max or ()),
        noise=np.array(table.noise) @ augmented.x[:, :n] if table.noise else np.zeros(n),
        G=np.vstack([group.rows.A for group in stage]),
        g=np.concatenate([group.rows.b for group in stage]),
        keys=tuple(group.key for group in stage for _ in range(len(group.rows))),
        past_outputs=tuple(range(states, states + mpc.past_inputs * m)),
    )
