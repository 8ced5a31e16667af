"""One part of the claim: the loop under its disturbance, or without. Rows are on the scaled state.

If every state of a set T is back in T after p ≥ 1 steps, then a run that has reached T stays for
ever in the p sets between. T is the set at which the tube stops shrinking, made a little larger.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np

from empc.base.arrays import Floats
from empc.base.progress import Progress
from empc.synth.certificate.closed_loop.step import ROUNDING
from empc.synth.certificate.settling.image import ScaledLoop
from empc.synth.certificate.settling.tube import Section, sections
from empc.synth.certificate.settling.words import WordBoxes
from empc.synth.fixed.controller import FixedController
from empc.synth.kernels.rows import box_rows
from empc.synth.problem.settling import Settling

# The tube has stopped shrinking once its mean box moves by less than this share of its width.
_AT_REST = 0.015
_ENLARGEMENTS = 0.05, 0.15, 0.5
_FACETS_PER_STATE = 30
_REMEDY = "narrow the start with settling.x_min and x_max, or raise settling.facets"


class UnsettledError(Exception):
    """The proof cannot go on. The message says what to change."""


@dataclass(frozen=True, eq=False)
class Phase:
    """Every measurement of a state in `domain` has the status `ok`.

    `known` has no rows, or else the runs are proved elsewhere to meet them, with that status.
    """

    loop: ScaledLoop
    domain: Floats
    known: Floats
    options: Settling
    progress: Progress

    @classmethod
    def of(cls, loop: ScaledLoop, feasible: Floats, options: Settling, progress: Progress) -> Self:
        domain = np.vstack([feasible, box_rows(len(loop.A))])
        domain[:, -1] -= abs(domain[:, :-1]) @ loop.error + 10 * ROUNDING
        return cls(loop, domain, domain[:0], options, progress)

    @property
    def axes(self) -> Floats:
        return box_rows(len(self.loop.A))[:, :-1]

    def tube(self, start: Floats, steps: int) -> Iterator[Section]:
        """S₀ to S_steps, from the part of `start` that is in the box."""
        facets = self.options.facets or _FACETS_PER_STATE * len(self.loop.A)
        each = sections(self.loop, Section.of(np.vstack([start, self.known])), self.known, facets)
        for step, section in enumerate(islice(each, steps + 1)):
            if not (len(self.known) or section.is_within(self.domain)):
                raise UnsettledError(f"step {step} may leave the feasible set; {_REMEDY}")
            self.progress("proving that the loop settles", step, None)
            yield section

    def way_into(self, rows: Floats, start: Floats, steps: int) -> list[Section] | None:
        """The sections from `start` before the first later one that meets `rows`, if any does."""
        way = list[Section]()
        for section in self.tube(start, steps):
            if way and section.is_within(rows):
                return way
            way.append(section)
        return None

    def around(self, rows: Floats, held: list[Section]) -> Floats:
        """Rows that all of `held` meet: with the normals of `rows`, and then those of a box."""
        directions = np.vstack([rows[:, :-1], self.axes])
        return np.column_stack([directions, np.max([s.support(directions) for s in held], axis=0)])

    def entry(self, way: list[Section], cycle: list[Section]) -> int:
        """The step from which `way` keeps within the box around `cycle`."""
        box = self.around(self.domain[:0], cycle)
        return max((k + 1 for k, s in enumerate(way) if not s.is_within(box)), default=0)

    def narrowing(
        self, held: Floats, controller: FixedController, room: int
    ) -> Iterator[WordBoxes]:
        """If an undisturbed run stays within `held`, the boxes that hold it 1, 2, … steps later."""
        if cover := WordBoxes.covering(held, self.loop, controller, room):
            for step, later in enumerate(islice(cover.narrowing(room), self.options.max_steps)):
                self.progress("narrowing the bounds word by word", step, None)
                yield later

    def narrowest(self, covers: Iterator[WordBoxes], last: Section, box: Floats) -> list[Floats]:
        """`box`, and then the extents of `covers` for as long as those shrink."""
        boxes, counts, patience = [box], [0], 5 + self._time_constant(last)
        for cover in covers:
            boxes.append(cover.extents)
            counts.append(len(cover.moves))
            is_steady = np.ptp(counts[-patience:]) <= _AT_REST * counts[-1]
            if is_steady and self._is_near(boxes[-patience], boxes[-1]):
                break
        return boxes[: 1 + next(k for k, b in enumerate(boxes) if self._is_near(b, boxes[-1]))]

    def settle(self, start: Floats) -> tuple[list[Section], Floats, list[Section]]:
        """The sections up to one within T, the rows of T, and the way from T back into it."""
        tube, boxes, retry = [], [], 0
        for step, section in enumerate(self.tube(start, self.options.max_steps)):
            tube.append(section)
            boxes.append(section.support(self.axes))
            if step < retry or not self._is_at_rest(boxes, section):
                continue
            retry = 2 * step
            patience = min(20 + 3 * self._time_constant(section), self.options.max_steps)
            for rows in self._candidates(tube[-10:]):
                if section.is_within(rows) and (cycle := self.way_into(rows, rows, patience)):
                    return tube, rows, cycle
        raise UnsettledError(
            f"{len(tube) - 1:,} steps lead to no set that the loop is shown to return to; "
            f"raise settling.max_steps, or {_REMEDY}"
        )

    def _candidates(self, latest: list[Section]) -> Iterator[Floats]:
        """Ever larger sets around all of `latest`, which differ since their directions do."""
        normals = latest[-1].rows[:, :-1]
        bounds = np.max([section.support(normals) for section in latest], axis=0)
        radii = (bounds + latest[-1].support(-normals)) / 2 + abs(normals) @ self.loop.error
        for share in _ENLARGEMENTS:
            yield np.column_stack([normals, bounds + share * radii])

    def _is_at_rest(self, boxes: list[Floats], last: Section) -> bool:
        def has_not_moved(steps: int) -> bool:
            if 2 * steps > len(boxes):
                return False
            return self._is_near(*np.reshape(boxes[-2 * steps :], (2, steps, -1)).mean(axis=1))

        return has_not_moved(10) and has_not_moved(5 + self._time_constant(last))

    def _is_near(self, earlier: Floats, later: Floats) -> bool:
        widths = np.tile(np.add(*np.split(later, 2)) + self.loop.error, 2)
        return bool((abs(later - earlier) <= _AT_REST * widths).all())

    def _time_constant(self, section: Section) -> int:
        return int(min(self.loop.time_constant(section.frame.centre), self.options.max_steps / 8))
