"""What a max–min law must follow: the optimum at each word's witness.

All is in the scaled coordinates y = z/Z, which are within δ of Tx for the partition's basis T.
With the feasible set's centre c and its gauge γ, the *witness* of a word x is

    p = c + (1 − ε)(x − c).

A feasible set without facets needs no witness but the word itself, and has ε = 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.certificate import geometry
from empc.synth.certificate.assumptions import check_coverage, check_partition
from empc.synth.certificate.design import UncertifiedError
from empc.synth.certificate.error import (
    rounding_allowance,
    steps_of,
)
from empc.synth.fixed.controller import Shell
from empc.synth.fixed.max_min import Coordinates
from empc.synth.fixed.words import word_limit
from empc.synth.kernels.max_min import RegionTables
from empc.synth.kernels.region_lp import restrict, room_for
from empc.synth.kernels.rows import excess, mirrored, unit_rows
from empc.synth.kernels.threads import chunks, parallel_map
from empc.synth.mpqp.extension import Pieces
from empc.synth.mpqp.gauge import Gauge, slopes
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.program import MpQP

_SAME_LAW = 1e-10  # a law counts as another's mirror image if they agree this closely


@dataclass(frozen=True, eq=False)
class Cell:
    """The parts of some regions that lie within a node of a tree. `numbers` are the regions'."""

    rows: Floats
    starts: Ints
    centres: Floats
    numbers: Ints

    def within(self, plane: Floats, boundary: Floats) -> "Cell":
        """Those that may meet the half-space `plane`, a row (a, b), and `boundary`."""

        def some(part: slice) -> tuple[Floats, Ints, Floats]:
            return restrict(self.rows, self.starts[part.start : part.stop + 1], plane, boundary)

        parts = parallel_map(some, chunks(len(self.numbers), 256) or [slice(0, 0)])
        rows, sizes, centres = map(np.concatenate, zip(*parts, strict=True))
        kept = sizes >= 0
        return Cell(rows, np.append(0, np.cumsum(sizes[kept])), centres[kept], self.numbers[kept])

    def tables(self, targets: Floats, boundary: Floats) -> RegionTables:
        """For the kernels. `targets` has a law for each region of the partition."""
        own = np.ascontiguousarray(targets[self.numbers])
        return self.rows, self.starts, self.centres, own, boundary, room_for(self.rows, self.starts)


class WitnessOptimum:
    """The optimum at each word's witness, as a piecewise-affine function of y.

    `slack` is the most by which a witness lies from its word, as a share of each range.
    """

    def __init__(
        self, partition: Partition, shell: Shell, coordinates: Coordinates | None, slack: float
    ) -> None:
        self.partition, self.shell, self.slack = partition, shell, slack
        self.scale = geometry.words_per_unit(partition, shell)
        centre, self._solved, self.delta = Gauge.of(partition).centre, partition, 0.0
        if not (excess(partition.boxed_feasible_rows, centre[None])[0] < 0):
            raise UncertifiedError("the feasible set has no centre", [])
        self.reach = 1 + float(abs(centre).max())  # no word is further from the centre
        self.contraction, self.word_centre = 2 * slack / self.reach, centre
        if coordinates:
            if (
                partition.reduced is None
                or partition.basis is None
                or len(partition.basis) != len(coordinates.rows)
            ):
                raise UncertifiedError("the coordinates are not the partition's", [])
            limit = word_limit(coordinates.bits)
            real = geometry.real_rows(coordinates.rows, coordinates.shifts, self.scale) / limit
            missed = abs(real - np.pad(partition.basis, [(0, 0), (0, 1)])).sum(axis=1).max()
            outside = max(abs(partition.basis).sum(axis=1).max() - 1, 0)
            self.delta = 0.5 / limit + float(missed + outside) + 1e-14
            centre, self._solved = partition.basis @ centre, partition.reduced
            self.scale = np.full(len(centre), float(limit))
        elif partition.reduced:
            raise UncertifiedError("the partition needs coordinates", [])
        self.centre, self.slopes = centre, slopes(self._solved.feasible_rows, centre)

    @property
    def distance(self) -> float:
        """The most by which y lies from a stretched region, in any coordinate."""
        return self.delta + 1.1 * tolerances.GAP

    def side(self, row: Ints) -> Floats:
        """The unit row of the points that are within `distance` of a y with c·z + d ≥ 0."""
        side = geometry.word_rows(row[None], self.scale).ravel()
        side[-1] += self.distance * max(abs(side[:-1]).sum(), 1)  # a row of zeros holds everywhere
        return side

    @property
    def blur(self) -> float:
        """The most by which the gauge changes over `distance`."""
        return self.distance * float(abs(self.slopes).sum(axis=1).max(initial=0))

    @property
    def growth(self) -> float:
        """An accepted y may have a gauge of 1 plus this."""
        return self.contraction / 2 - self.blur

    def level(self, gauge: float) -> Floats:
        """The rows, not of unit length, of the y with at most this gauge."""
        return np.column_stack([self.slopes, gauge + self.slopes @ self.centre])

    @cached_property
    def boundary(self) -> Floats:
        """Every point within `distance` of an accepted y lies within these unit rows."""
        return np.ascontiguousarray(unit_rows(self.level(1 + self.contraction / 2)))

    @cached_property
    def pieces(self) -> Pieces:
        """The regions that hold the witness of an accepted y, as sets of y, with laws in y."""
        pieces = self.stretched(self._solved, self.centre)
        return pieces.only(self.whole(pieces).numbers)

    def stretched(self, partition: Partition, centre: Floats) -> Pieces:
        """Each region as the set of the points whose witness it holds."""
        pieces, shift = Pieces.of(partition, self.shell.outputs), self.contraction * centre
        normals, laws = pieces.rows[:, :-1], pieces.laws.copy()
        offsets = (pieces.rows[:, -1] - normals @ shift) / (1 - self.contraction)
        laws[..., -1] += laws[..., :-1] @ shift
        laws[..., :-1] *= 1 - self.contraction
        return replace(pieces, rows=np.column_stack([normals, offsets]), laws=laws)

    def whole(self, pieces: Pieces) -> Cell:
        """The cell of a tree's root."""
        n = len(self.centre)
        anywhere = np.append(np.cos(np.arange(1, n + 1)), n)  # an LP along an axis can cycle
        cell = Cell(pieces.rows, pieces.starts, pieces.centres, np.arange(len(pieces)))
        return cell.within(anywhere, self.boundary)

    @cached_property
    def both_halves(self) -> Pieces:
        """`pieces`, and those of their mirror images that are not among them."""
        pieces = self.pieces
        laws = np.concatenate([pieces.laws[..., :-1], -pieces.laws[..., -1:]], axis=-1)
        images = replace(pieces, rows=mirrored(pieces.rows), laws=laws, centres=-pieces.centres)

        def key(of: Pieces, k: int) -> bytes:
            cells = of.rows_of(k), np.rint(of.laws[k] / _SAME_LAW)
            return b"".join((part + 0.0).tobytes() for part in cells)

        known = {key(pieces, k) for k in range(len(pieces))}
        return pieces + images.only(
            np.flatnonzero([key(images, k) not in known for k in range(len(pieces))])
        )

    def added_error(
        self, tolerance: Floats, row_gains: Floats | None = None, *, at_word: bool
    ) -> Floats:
        """For each output, what is added to e, as a share of half its range.

        `row_gains` has the largest |c|₁ of each one's real rows, by default about that of the laws.
        """
        gains = abs(self.pieces.laws[..., :-1]).sum(axis=2).max(axis=0)
        row_gains = 1.001 * gains + 1e-3 if row_gains is None else row_gains
        drift = (self.distance + 2.0**-46) * row_gains + 1.1 * tolerances.GAP * gains
        rounding = rounding_allowance(self.shell, tolerance) / steps_of(self.shell)[1]
        added = drift + rounding + 2 * _SAME_LAW * (len(self.centre) + 1)
        return np.asarray(added + at_word * 2 * self.slack * self.steepest)

    @property
    def steepest(self) -> Floats:
        """For each output, the most that the optimum moves if each parameter moves by 1."""
        laws = Pieces.of(self.partition, self.shell.outputs).laws
        return np.asarray(abs(laws[..., :-1]).sum(axis=2).max(axis=0))

    @cached_property
    def word_pieces(self) -> Pieces:
        """`pieces` as sets of x."""
        if self.partition.reduced:
            return self.stretched(self.partition, self.word_centre)
        return self.pieces


def check_witnesses(qp: MpQP, optimum: WitnessOptimum, tolerance: Floats) -> None:
    """Test the partition wherever a witness can lie: this proof needs even its thinnest regions."""
    within = Gauge.of(optimum.partition).rows(
        (1 - optimum.contraction) * (1 + optimum.contraction / 2)
    )
    check_partition(qp, optimum.partition, tolerance, at_word=False, strictly_within=within)
    check_coverage(optimum.partition)
