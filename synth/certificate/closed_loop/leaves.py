"""Tests the demands in every leaf of the law tree.

The clamp cuts a leaf into *pieces*, on each of which every output is affine up to its rounding.
All bounds come from LP duals, and a piece is passed over only if it is proved empty.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from empc.synth.arrays import Floats
from empc.synth.certificate import geometry
from empc.synth.certificate.closed_loop.demands import ROUNDING
from empc.synth.fixed.controller import FixedController
from empc.synth.kernels.lp import largest_excess, maxima
from empc.synth.progress import Progress
from empc.synth.rows import box_rows, mirrored, support, widened


@dataclass(frozen=True, eq=False)
class Doubt:
    """A demand that may be missed by `excess` at `point`. `inner` lies in the same piece."""

    demand: int
    excess: float
    point: Floats
    inner: Floats


def doubts(
    domain: Floats, demands: Floats, controller: FixedController, scale: Floats, progress: Progress
) -> Iterator[Doubt]:
    """The worst doubt of each piece. If there is none, all words in `domain` meet `demands`."""
    laws, limit = geometry.real_laws(controller, scale), float(controller.output_limit)
    # A mirrored word −q gives −T(q), so T must meet the mirrored demands on the mirrored domain.
    views = [
        (sign, domain, demands) if sign > 0 else (sign, mirrored(domain), mirrored(demands))
        for sign in geometry.mirror_signs(controller)
    ]
    half_space, total = geometry.mirror_rows(controller), controller.leaf_count(controller.law_root)
    for done, leaf in enumerate(controller.leaves(controller.law_root)):
        if done % 256 == 0:
            progress("proving the closed loop", done, total)
        cell = widened(np.vstack([geometry.word_rows(leaf.cell, scale), half_space]), ROUNDING)
        for sign, walls, asked in views:
            for doubt in _examine(cell, walls, asked, laws[leaf.value], limit):
                yield Doubt(doubt.demand, doubt.excess, sign * doubt.point, sign * doubt.inner)


def _examine(
    cell: Floats, walls: Floats, demands: Floats, law: Floats, limit: float
) -> Iterator[Doubt]:
    n = cell.shape[1] - 1
    rows = np.vstack([cell, walls])
    ends, extremes = maxima(np.ascontiguousarray(box_rows(n)[:, :-1]), rows, -np.inf)
    if ends.min() == -np.inf:
        return
    ends = np.minimum(ends, 1)
    middle, half = (ends[:n] - ends[n:]) / 2, abs(ends[:n] + ends[n:]) / 2 + ROUNDING

    def reached(tested: Floats) -> Floats:
        """For each row, at least the most by which the cell's bounding box breaks it."""
        slack = tested[:, -1] - tested[:, :-1] @ middle - abs(tested[:, :-1]) @ half
        return np.asarray(ROUNDING * abs(tested).sum(axis=1) - slack)

    # Leaving out walls can only enlarge the cell, and the box spares most LPs.
    box = np.column_stack([box_rows(n)[:, :-1], ends])
    rows = np.vstack([cell, box, walls[reached(walls) > 0]])
    on_outputs = demands[:, n:-1]
    # The output's rounding, and that of the arithmetic here.
    unsure = 0.5 + 4 * ROUNDING * (abs(law).sum(axis=1) + limit)
    for piece, outputs in _pieces(rows, law, limit):
        tested = np.column_stack(
            [
                demands[:, :n] + on_outputs @ outputs[:, :-1],
                demands[:, -1] - on_outputs @ outputs[:, -1] - abs(on_outputs) @ unsure,
            ]
        )
        close = np.flatnonzero(~(reached(tested) <= 0))
        if largest_excess(tested[close], piece) > 0:
            bounds, points = maxima(tested[close, :-1].copy(), piece, -np.inf)
            excess = bounds - tested[close, -1]
            worst = excess.argmax()
            inner = np.vstack([points, extremes]).mean(axis=0)
            yield Doubt(int(close[worst]), float(excess[worst]), points[worst], inner)


def _pieces(rows: Floats, law: Floats, limit: float) -> list[tuple[Floats, Floats]]:
    """Each piece's rows, and the clamped law on it. Neighbours overlap by a rounding error."""
    pieces = [(rows, law)]
    for j, output in enumerate(law):
        size = abs(output).sum() + limit
        gain, constant = output[:-1], output[-1]
        # The rows law ≤ limit and −law ≤ limit.
        within = np.array([[*gain, limit - constant], [*-gain, limit + constant]]) / size
        split = []
        for piece, outputs in pieces:
            crossed = support(piece, within[:, :-1]) > within[:, -1]
            split.append((np.vstack([piece, widened(within[crossed], ROUNDING)]), outputs))
            for side in np.flatnonzero(crossed):
                clamped = outputs.copy()
                clamped[j, :-1], clamped[j, -1] = 0, -limit if side else limit
                split.append((np.vstack([piece, widened(-within[[side]], ROUNDING)]), clamped))
        pieces = split
    return pieces
