"""Proves that the loop settles, or else tries to refute it; and confirms a stored proof."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain, islice, product

import numpy as np

from empc.base.arrays import Floats
from empc.base.errors import CheckError
from empc.base.progress import Progress
from empc.synth.certificate import geometry
from empc.synth.certificate.closed_loop.result import CertifiedSet
from empc.synth.certificate.closed_loop.step import ROUNDING, spans
from empc.synth.certificate.settling.escape import find_escape
from empc.synth.certificate.settling.image import ClampedLaw, ScaledLoop
from empc.synth.certificate.settling.phase import Phase, UnsettledError
from empc.synth.certificate.settling.result import Settled, SettlingProof
from empc.synth.certificate.status import bound_status_band
from empc.synth.description.disturbed import DisturbedPlant
from empc.synth.fixed.tree import TreeController
from empc.synth.kernels.rows import box_rows, unit_rows, widened
from empc.synth.mpqp.partition import Partition
from empc.synth.problem.settling import Settling

# Another machine may choose other directions, and must still confirm the steps and the box.
_SPARE_STEPS, _SPARE_WIDTH = 0.1, 0.015
# The room for the boxes of single words. With more, a confirmation halves them no later.
_MOVES, _MOVES_TO_CONFIRM = 1_000_000, 1_500_000


@dataclass(frozen=True, eq=False)
class SettlingTask:
    """The runs start in `box`, with the rows (low, high), or without one in `certified`.

    That is a set which `plant` is proved to keep, with the status `ok`.
    """

    plant: DisturbedPlant
    box: Floats | None
    certified: CertifiedSet | None
    partition: Partition
    controller: TreeController
    options: Settling

    @property
    def corners(self) -> Floats:
        corners = [] if self.box is None else list(product(*self.box.T))
        return np.reshape(corners, (-1, len(self.plant.A)))

    @property
    def start(self) -> CertifiedSet:
        if self.box is not None:
            low, high = self.box
            return CertifiedSet(box_rows(len(low))[:, :-1], np.append(high, -low))
        assert self.certified
        return self.certified

    def scaled(self, region: CertifiedSet) -> Floats:
        middle, half = spans(self.controller.parameters)
        return unit_rows(np.column_stack([region.A * half, region.b - region.A @ middle]))

    def first_rows(self) -> Floats:
        """Those of the start, with room for the rounding in `scaled`."""
        middle, half = spans(self.controller.parameters)
        if (abs(self.corners - middle) > half).any():
            raise UnsettledError("the start is beyond the range; narrow settling.x_min and x_max")
        return self._widened(self.start)

    def bounds(self, extents: Floats) -> Floats:
        """The rows (low, high) of a box, from the largest scaled x and −x on each axis."""
        middle, half = spans(self.controller.parameters)
        up, down = extents.reshape(2, -1) + ROUNDING * abs(middle) / half
        return np.array([middle - half * down, middle + half * up])

    def phases(self, progress: Progress) -> list[Phase]:
        """With the disturbance and noise, if there are any; then without."""
        plant, controller = self.plant, self.controller
        if bound_status_band(self.partition, controller) == np.inf:
            raise UnsettledError("the status tree may refuse a feasible word; build again")
        pieces = ClampedLaw.of(controller, geometry.words_per_unit(self.partition, controller))
        calm = replace(plant, w_min=0 * plant.w_min, w_max=0 * plant.w_max, noise=0 * plant.noise)
        is_disturbed = plant.w_min.any() or plant.w_max.any() or plant.noise.any()
        loops = [ScaledLoop.of(p, controller, pieces) for p in (plant, calm)[not is_disturbed :]]
        if not np.isfinite(loops[0].size).all():
            raise UnsettledError("the plant's numbers overflow; choose other units")
        phases = [Phase.of(x, self.partition.feasible_rows, self.options, progress) for x in loops]
        if (known := self.certified) and (self.corners @ known.A.T <= known.b).all():
            # It is kept without a disturbance only if that is one of the cases proved.
            covered = 1 + ((plant.w_min <= 0) & (plant.w_max >= 0)).all()
            phases[:covered] = [replace(p, known=self._widened(known)) for p in phases[:covered]]
        return phases

    def _widened(self, region: CertifiedSet) -> Floats:
        middle, half = spans(self.controller.parameters)
        return widened(self.scaled(region), ROUNDING * (1 + abs(middle) / half).sum())


def certify_settling(task: SettlingTask, progress: Progress) -> SettlingProof:
    """Whether every run from the start keeps the status `ok` and settles, and where and when."""
    if escape := find_escape(task.corners, task.plant, task.controller, task.options.max_steps):
        return SettlingProof("refuted", task.start, escape=escape)
    (middle, half), found = spans(task.controller.parameters), list[Settled]()
    try:
        start = task.first_rows()
        phases = task.phases(progress)
        for phase in phases:
            way, rows, cycle = phase.settle(start)
            late, box = phase.entry(way, cycle), _extents(phase.around(rows, cycle))
            if phase is phases[-1]:
                held = phase.around(rows, way[late:] + cycle)
                covers = phase.narrowing(held, task.controller, _MOVES)
                *earlier, box = phase.narrowest(covers, way[-1], box)
                late += len(earlier)
            steps = math.ceil(late * (1 + _SPARE_STEPS))
            start, (low, high) = phase.around(rows, way[steps:] + cycle), task.bounds(box)
            spare, A = _SPARE_WIDTH * (high - low + half * phase.loop.steps), rows[:, :-1] / half
            region = CertifiedSet(A, rows[:, -1] + A @ middle)
            found.append(Settled(steps, low - spare, high + spare, region))
    except UnsettledError as error:
        return SettlingProof("undecided", task.start, reason=str(error))
    return SettlingProof("proved", task.start, found[0] if found[1:] else None, found[-1])


def confirm_settling(task: SettlingTask, stored: SettlingProof, progress: Progress) -> None:
    """Prove the boxes and steps of `stored` from the task's start, or raise CheckError."""
    claims = [claim for claim in (stored.disturbed, stored.undisturbed) if claim]
    if not (stored.start and all(map(np.array_equal, _rows(stored.start), _rows(task.start)))):
        raise CheckError("the stored start is not the problem's")
    try:
        start, phases = task.first_rows(), task.phases(progress)
        if len(phases) != len(claims):
            raise CheckError("only one of the problem and the proof has a disturbance")
        for phase, claim in zip(phases, claims, strict=True):
            rows, most = task.scaled(claim.set), task.options.max_steps
            way = phase.way_into(rows, start, most)
            if not (way and (cycle := phase.way_into(rows, rows, most))):
                raise CheckError("the loop may not keep coming to the set in which it settles")
            start = phase.around(rows, way[max(claim.steps, 0) :] + cycle)
            boxes: Iterable[Floats] = [_extents(start)]
            if phase is phases[-1] and (late := phase.entry(way, cycle)) < claim.steps:
                held = phase.around(rows, way[late:] + cycle)
                covers = phase.narrowing(held, task.controller, _MOVES_TO_CONFIRM)
                boxes = chain(boxes, (c.extents for c in islice(covers, claim.steps - late)))
            ends = map(task.bounds, boxes)
            if not any(((claim.min <= low) & (high <= claim.max)).all() for low, high in ends):
                raise CheckError(f"the loop may be beyond its bounds after {claim.steps:,} steps")
    except UnsettledError as error:
        raise CheckError(str(error)) from None


def _extents(rows: Floats) -> Floats:
    """Those of the box that ends these rows."""
    return rows[-2 * (rows.shape[1] - 1) :, -1]


def _rows(region: CertifiedSet) -> tuple[Floats, Floats]:
    return region.A, region.b
