"""One step of the loop from a polytope of true states, in the scaled coordinates x.

The word q is within `error` of x. If q is in a piece with the outputs Kq + k, then x is in that
piece widened by `error`, and û is within `rounding` + |K|·`error` of Kx + k. So

    d·x⁺ ≤ max over pieces and their x of  d·Ax + d·B(Kx + k) + |d·B|·spread + the largest d·Ew,

which LP duals bound. Unlike in the closed-loop certificate, the error here passes through the law.
That keeps the bound tight for a plant that hardly moves in one sample.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth.certificate.closed_loop.leaves import clamped_laws
from empc.synth.certificate.closed_loop.step import ROUNDING, measurement_error, spans
from empc.synth.description.disturbed import DisturbedPlant
from empc.synth.fixed.tree import TreeController
from empc.synth.kernels.reach import image_support, intersect, locate
from empc.synth.kernels.rows import support


@dataclass(frozen=True, eq=False)
class ClampedLaw:
    """The clamped law: piece k has `rows[starts[k]:starts[k + 1]]`, on the scaled words."""

    rows: Floats
    starts: Ints
    laws: Floats  # (pieces, outputs, n + 1), in output steps
    rounding: Floats  # (pieces, outputs)

    @classmethod
    def of(cls, controller: TreeController, scale: Floats) -> Self:
        axis = np.eye(1, len(scale))
        found = [p for p in clamped_laws(controller, scale) if support(p[0], axis)[0] != -np.inf]
        rows, laws, rounding = zip(*found, strict=True)
        starts = np.cumsum([0, *map(len, rows)])
        return cls(np.vstack(rows), starts, np.array(laws), np.array(rounding))


@dataclass(frozen=True, eq=False)
class ScaledLoop:
    """x⁺ = Ax + Bû + Ew + `drift` with |w| ≤ 1.

    `steps` are those of the words, and `size` bounds the terms of each row's sums.
    """

    pieces: ClampedLaw
    A: Floats
    B: Floats
    E: Floats
    drift: Floats
    error: Floats
    steps: Floats
    size: Floats

    @classmethod
    def of(cls, plant: DisturbedPlant, controller: TreeController, pieces: ClampedLaw) -> Self:
        middle, half = spans(controller.parameters)
        offsets, output_half = spans(controller.outputs)
        steps = np.array([word.lsb for word in controller.outputs])
        w, w_half = (plant.w_max + plant.w_min) / 2, (plant.w_max - plant.w_min) / 2
        drift = plant.A @ middle - middle + plant.B @ offsets + plant.E @ w + plant.drift
        x = abs(middle) + half
        size = x + abs(plant.A) @ x + abs(plant.B) @ (abs(offsets) + output_half)
        size += abs(plant.E) @ (abs(w) + w_half) + abs(plant.drift)
        A, B, E = (M / half[:, None] for M in (plant.A * half, plant.B * steps, plant.E * w_half))
        error = measurement_error(plant, controller) / half
        lsbs = np.array([word.lsb for word in controller.parameters])
        return cls(pieces, A, B, E, drift / half, error, lsbs / half, size / half)

    def linear_at(self, x: Floats) -> Floats:
        """A + BK, with the law at x."""
        [piece] = locate(self.pieces.rows, self.pieces.starts, np.array([x]))
        return np.asarray(self.A + self.B @ self.pieces.laws[piece, :, :-1])

    def time_constant(self, x: Floats) -> float:
        """The steps in which the slowest mode under the law at x falls by a factor of e."""
        radius = abs(np.linalg.eigvals(self.linear_at(x))).max()
        return float(1 / (1 - radius)) if radius < 1 else np.inf


@dataclass(frozen=True, eq=False)
class LocalAxes:
    """Coordinates z with x = `centre` + `axes`·z, in which a set fills the LPs' box."""

    centre: Floats
    axes: Floats

    @classmethod
    def around(cls, directions: Floats, bounds: Floats) -> Self:
        """From bounds in the directions (Q, −Q), where Q is orthogonal to rounding."""
        n = directions.shape[1]
        high, low = bounds[:n], -bounds[n:]
        half = abs(high - low) / 2 + 100 * ROUNDING * (1 + abs(bounds).max())
        return cls((high + low) / 2 @ directions[:n], directions[:n].T * half)

    def rows(self, rows: Floats) -> Floats:
        """Unit rows on z that every point of the rows on x meets."""
        normals = rows[:, :-1] @ self.axes
        bounds = rows[:, -1] - rows[:, :-1] @ self.centre + ROUNDING * abs(rows).sum(axis=1)
        lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-100)
        return np.asarray(np.column_stack([normals, bounds]) / lengths[:, None])

    def to_states(self, z: Floats) -> Floats:
        return np.asarray(self.centre + z @ self.axes.T)

    def from_states(self, x: Floats) -> Floats:
        return np.ascontiguousarray(np.linalg.solve(self.axes, (x - self.centre).T).T)


def principal_directions(points: Floats) -> Floats:
    """(2n, n): the principal axes of a cloud, and then their negatives."""
    offsets = points - points.mean(axis=0)
    axes = np.linalg.eigh(offsets.T @ offsets)[1].T
    return np.vstack([axes, -axes])


class Successors:
    """All successors of the states that meet `rows`. Those must lie in the box, and in `frame`."""

    def __init__(self, loop: ScaledLoop, rows: Floats, frame: LocalAxes) -> None:
        pieces, self._loop, self._frame = loop.pieces, loop, frame
        cells = pieces.rows.copy()
        cells[:, -1] += abs(cells[:, :-1]) @ loop.error
        met, self._rows, self._starts, self._boxes = intersect(
            frame.rows(cells), pieces.starts, frame.rows(rows)
        )
        self._gains, constants = pieces.laws[met, :, :-1], pieces.laws[met, :, -1]
        spread = pieces.rounding[met] + abs(self._gains) @ loop.error
        spread += 10 * ROUNDING * abs(pieces.laws[met]).sum(axis=2)
        self._laws = np.dstack(
            [self._gains @ frame.axes, constants + self._gains @ frame.centre, spread]
        )

    def support(self, directions: Floats) -> tuple[Floats, Floats]:
        """A proved bound on d·x⁺ for each direction, and a successor that about reaches it."""
        loop, frame = self._loop, self._frame
        on_state, on_output, on_w = (directions @ M for M in (loop.A, loop.B, loop.E))
        bounds, z, cells = image_support(
            on_state @ frame.axes, on_output, self._rows, self._starts, self._boxes, self._laws
        )
        bounds += on_state @ frame.centre + directions @ loop.drift + abs(on_w).sum(axis=1)
        bounds += 10 * ROUNDING * abs(directions) @ loop.size
        laws = self._laws[cells]
        u = np.einsum("djk,dk->dj", laws[..., :-2], z) + laws[..., -2]
        u += np.sign(on_output) * laws[..., -1]
        later = frame.to_states(z) @ loop.A.T + u @ loop.B.T + np.sign(on_w) @ loop.E.T
        return bounds, later + loop.drift

    def carried(self, normals: Floats, points: Floats) -> Floats:
        """What becomes of the normals of facets, each under the law at a point of its own."""
        cells = locate(self._rows, self._starts, self._frame.from_states(points))
        used, which = np.unique(cells, return_inverse=True)
        inverses = np.linalg.pinv(self._loop.A + self._loop.B @ self._gains[used], 1e-9)
        later = np.einsum("dk,dkj->dj", normals, inverses[which])
        later = later[abs(later).max(axis=1) > 1e-9]
        return np.asarray(later / np.linalg.norm(later, axis=1, keepdims=True))
