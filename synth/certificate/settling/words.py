"""Narrows the bounds of an undisturbed loop word by word. All is on the scaled state.

The polytopes let the rounding take its worst sign at every step. But near rest few words occur, and
each has one exact output. So the states of each word are kept in boxes of their own.

If the boxes hold every run at all steps from k on, so do their images from k + 1 on. Each box is
therefore cut down to the images that fall in it, and the result holds from k + 1 on, for ever.
Halving the boxes, while there is room, lessens what a box around an image adds to it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from empc.base.arrays import Floats, Ints
from empc.synth.certificate.closed_loop.step import ROUNDING
from empc.synth.certificate.settling.image import ScaledLoop
from empc.synth.fixed.controller import FixedController
from empc.synth.kernels.reach import clip_to_images
from empc.synth.kernels.rows import excess

_HALVINGS = 4  # of a word's step, along each axis


@dataclass(frozen=True, eq=False)
class WordBoxes:
    """Each of `boxes` has the rows (low, high). A state in it goes to Ax + its row of `pushes`.

    A state that two words share is in a box of each. `moves` has every pair (from, to) that a run
    can take.
    """

    loop: ScaledLoop
    boxes: Floats
    pushes: Floats
    moves: Ints

    @classmethod
    def covering(
        cls, rows: Floats, loop: ScaledLoop, controller: FixedController, room: int
    ) -> Self | None:
        """One box for each word of the states within `rows`, which end with a box's.

        None if `room` is too small a number of moves for them.
        """
        n, scale, pad = len(loop.A), 1 / loop.steps, 10 * ROUNDING * loop.size
        half = loop.error + pad
        high, low = rows[-2 * n : -n, -1], -rows[-n:, -1]
        first = np.ceil((low - half) * scale)
        counts = np.floor((high + half) * scale) - first + 1
        if not counts.prod() <= room / 2:
            return None
        words = (np.indices(counts.astype(int).tolist()).reshape(n, -1).T + first).astype(np.int64)
        wide = np.column_stack([rows[:, :-1], rows[:, -1] + abs(rows[:, :-1]) @ half])
        words = words[excess(wide, words / scale) <= 0]
        pushes = controller.evaluate_lanes(words)[0] @ loop.B.T + loop.drift

        middles, reach = words / scale, abs(loop.A) @ half + half + 10 * pad
        images, cells = KDTree((middles @ loop.A.T + pushes) / reach), KDTree(middles / reach)
        if images.count_neighbors(cells, 1, np.inf) > 2 * room:
            return None
        pairs = images.sparse_distance_matrix(cells, 1, np.inf, output_type="ndarray")
        boxes = np.stack([middles - half, middles + half], axis=1).clip(low, high)
        return cls(loop, boxes, pushes, np.column_stack([pairs["i"], pairs["j"]]))

    @property
    def extents(self) -> Floats:
        """The largest x along each axis, and then the largest −x."""
        return np.append(self.boxes[:, 1].max(axis=0), -self.boxes[:, 0].min(axis=0))

    def narrowing(self, room: int) -> Iterator["WordBoxes"]:
        """The boxes for each later step. They are halved while they have at most `room` moves."""
        # A state that has no effect on the next one, such as a past output, gains nothing by it.
        axes = np.flatnonzero(self.loop.A.any(axis=0)).tolist()
        cuts = [(axis, level) for level in range(_HALVINGS) for axis in axes]
        cover = self
        while True:
            if cuts and len(cover.moves) <= room:
                cover = cover._halved(*cuts.pop(0))
            yield (cover := cover._after_step())

    def _after_step(self) -> "WordBoxes":
        A, low, high = self.loop.A, self.boxes[:, 0], self.boxes[:, 1]
        middles = (high + low) / 2 @ A.T + self.pushes
        half = (high - low) / 2 @ abs(A.T) + 10 * ROUNDING * self.loop.size
        images = np.stack([middles - half, middles + half], axis=1)
        kept, boxes, moves = clip_to_images(self.boxes, images, self.moves)
        return WordBoxes(self.loop, boxes, self.pushes[kept], moves)

    def _halved(self, axis: int, level: int) -> "WordBoxes":
        """Cut on a fixed grid, so that more room never gives wider boxes."""
        edge, width = self.loop.steps[axis] / 2, self.loop.steps[axis] / 2**level
        low, high = self.boxes[:, :, axis].T
        cuts = edge + width * (np.floor(((low + high) / 2 - edge) / width) + 0.5)
        is_cut = (low < cuts) & (cuts < high)
        lower, upper = self.boxes.copy(), self.boxes[is_cut]
        lower[is_cut, 1, axis] = upper[:, 0, axis] = cuts[is_cut]
        moves, twins = self.moves, len(lower) + np.cumsum(is_cut) - 1
        for end in range(2):
            more = moves[is_cut[moves[:, end]]]
            more[:, end] = twins[more[:, end]]
            moves = np.vstack([moves, more])
        pushes = np.vstack([self.pushes, self.pushes[is_cut]])
        return WordBoxes(self.loop, np.vstack([lower, upper]), pushes, moves)
