"""What the tables must compute: the optimum, continued over the status band.

The status is still `ok` a little outside the feasible set. There the *extended law* is the optimum
at the point p where the line to the set's centre c meets its edge. If that is in a facet whose
gauge is γ, then p = c + (x − c)/γ(x). The x whose p lies in a given region form a polytope, a *band
piece*. As x − p = (γ(x) − 1)·(p − c), that region's law u has

    u(p) = u(x) − (γ(x) − 1)·(u(p) − u(c)).

The piece's law puts the middle of u(p)'s values in place of the last u(p). That makes it affine, at
an error of γ − 1 times half their spread. The band is as narrow as it takes to keep this small.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from empc.base.arrays import Bools, Floats, Ints
from empc.synth import tolerances
from empc.synth.fixed.words import WordFormat
from empc.synth.kernels.contacts import contacts
from empc.synth.kernels.rows import ball, fingerprints, mirrored, unit_rows
from empc.synth.kernels.threads import chunks, parallel_map
from empc.synth.mpqp.gauge import Gauge
from empc.synth.mpqp.partition import Partition

# The share of the tolerance that making the band's laws affine may take.
_BAND_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Pieces:
    """Polytopes with affine laws, laid out as in a `Partition`. The output limits are ±1.

    Each law is within its `errors` of the optimum at a point of the region `parents`.
    """

    rows: Floats
    margins: Floats  # how far a proof must move each row out, to span the gaps between regions
    starts: Ints
    laws: Floats
    errors: Floats  # (pieces, outputs)
    parents: Ints
    centres: Floats  # a point in or near each piece

    @classmethod
    def of(cls, partition: Partition, outputs: tuple[WordFormat, ...]) -> Self:
        """The partition's regions, with each output scaled from its format's range to [-1, 1]."""
        laws = partition.laws.copy()
        laws[..., -1] -= [f.offset for f in outputs]
        laws /= np.array([f.span / 2 for f in outputs])[:, None]
        exact, own = np.zeros(laws.shape[:2]), np.arange(len(laws))
        margins = np.zeros(len(partition.rows))
        return cls(partition.rows, margins, partition.starts, laws, exact, own, partition.centres)

    def __len__(self) -> int:
        return len(self.laws)

    def __add__(self, other: Self) -> Self:
        names = (field.name for field in fields(self))
        joined = {name: np.concatenate([getattr(p, name) for p in (self, other)]) for name in names}
        joined["starts"] = np.append(self.starts[:-1], other.starts + len(self.rows))
        return type(self)(**joined)

    def rows_of(self, piece: int) -> Floats:
        return self.rows[self.starts[piece] : self.starts[piece + 1]]

    def only(self, chosen: Ints) -> Self:
        """The pieces with these numbers, in this order."""
        sizes = np.diff(self.starts)[chosen]
        starts = np.append(0, np.cumsum(sizes))
        rows = np.arange(starts[-1]) + np.repeat(self.starts[chosen] - starts[:-1], sizes)
        each = self.laws[chosen], self.errors[chosen], self.parents[chosen], self.centres[chosen]
        return type(self)(self.rows[rows], self.margins[rows], starts, *each)

    @cached_property
    def wide_rows(self) -> Floats:
        return np.column_stack([self.rows[:, :-1], self.rows[:, -1] + self.margins])

    @cached_property
    def twins(self) -> Ints:
        """For each piece, one whose `wide_rows` are exactly its own mirrored, or else −1."""
        rows, images, sizes = self.wide_rows, mirrored(self.wide_rows), np.diff(self.starts)
        owners = np.repeat(np.arange(len(self)), sizes)
        own, wanted = (np.bincount(owners, fingerprints(r), len(self)) for r in (rows, images))
        order = np.argsort(own)
        twins = order[np.searchsorted(own[order], wanted).clip(max=len(self) - 1)]
        places = np.arange(len(rows)) + (self.starts[twins] - self.starts[:-1])[owners]
        differs = (rows[places.clip(max=len(rows) - 1)] != images).any(axis=1)
        is_twin = (sizes[twins] == sizes) & (np.bincount(owners[differs], minlength=len(self)) == 0)
        return np.where(is_twin, twins, -1)

    @property
    def gains(self) -> Floats:
        """(pieces, outputs): the length of each law's gradient."""
        return np.asarray(np.linalg.norm(self.laws[..., :-1], axis=2))

    def radii(self) -> Floats:
        """The Chebyshev radius of each piece."""
        return np.array([ball(self.rows_of(piece))[1] for piece in range(len(self))])

    def thicker_than(self, radius: float) -> Self:
        """Those that hold a ball of this radius, or of a hundredth of the largest one's."""
        radii = self.radii()
        return self.only(np.flatnonzero(radii > min(radius, radii.max() / 100)))


@dataclass(frozen=True, eq=False)
class ExtendedLaw:
    """`pieces` cover all x whose gauge is at most 1 + `growth`.

    The first `inside` pieces are regions, and the rest are band pieces. Those that are not `solid`
    come from a region that only grazes a facet: a proof needs them, but a tree does not.
    """

    pieces: Pieces
    inside: int
    solid: Bools
    gauge: Gauge
    growth: float

    @property
    def band(self) -> float:
        """`growth` as a share of each parameter's range."""
        return self.growth * self.gauge.reach / 2

    @property
    def regions(self) -> Pieces:
        return self.pieces.only(np.arange(self.inside))


def extend_law(
    partition: Partition,
    outputs: tuple[WordFormat, ...],
    tolerance: float,
    band: float,
    least_spread: float = 0.0,
) -> ExtendedLaw:
    """The regions and their band pieces, over at most `band`. Zero gives the regions alone.

    `tolerance` and `band` are shares of ranges. The band is narrowed as if the scaled law's half
    spread along a facet were at least `least_spread`.
    """
    regions, gauge = Pieces.of(partition, outputs), Gauge.of(partition)
    if not (band and len(gauge.slopes)):
        return ExtendedLaw(regions, len(regions), np.ones(len(regions), np.bool_), gauge, 0.0)
    boundary = unit_rows(gauge.rows(1.0))
    pairs, ends = _contacts(regions, boundary)
    middles, spreads = (ends[:, 1] - ends[:, 0]) / 2, abs(ends[:, 1] + ends[:, 0]) / 2

    widest = float(spreads.max(initial=least_spread + 1e-9).clip(max=1))
    growth = min(gauge.growth(band), _BAND_SHARE * 2 * tolerance / widest)
    touching, facets = regions.only(pairs[:, 0]), pairs[:, 1]
    pieces, solid = _band_pieces(touching, gauge.centre, gauge.slopes[facets], growth, middles)
    pieces = replace(pieces, errors=growth * spreads)
    solid = np.append(np.ones(len(regions), np.bool_), solid)
    return ExtendedLaw(regions + pieces, len(regions), solid, gauge, growth)


def _contacts(regions: Pieces, boundary: Floats) -> tuple[Ints, Floats]:
    def some(part: slice) -> tuple[Ints, Floats]:
        starts = regions.starts[part.start : part.stop + 1]
        pairs, ends = contacts(regions.rows, starts, regions.laws[part], boundary)
        return pairs + np.array([part.start, 0]), ends

    pairs, ends = zip(*parallel_map(some, chunks(len(regions), 64)), strict=True)
    return np.concatenate(pairs), np.concatenate(ends)


def _band_pieces(
    regions: Pieces, centre: Floats, slopes: Floats, growth: float, middles: Floats
) -> tuple[Pieces, Bools]:
    """For each region, the piece beyond the facet with that slope, and whether it is solid."""
    count = len(slopes)
    owners = np.repeat(np.arange(count), np.diff(regions.starts))
    normals = regions.rows[:, :-1]
    # a·p ≤ b, multiplied by γ(x) = slope·(x − c).
    cones = normals - (regions.rows[:, -1] - normals @ centre)[:, None] * slopes[owners]
    lengths = np.linalg.norm(cones, axis=1)
    on_facet = lengths < tolerances.TOUCH
    solid = np.bincount(owners[on_facet], minlength=count) > 0
    margins = 2 * tolerances.GAP * (1 + growth) / lengths[~on_facet]
    offsets = slopes @ centre
    rows = np.vstack(
        [
            np.column_stack([cones, cones @ centre])[~on_facet],
            np.column_stack([-slopes, -1 - offsets]),
            np.column_stack([slopes, 1 + growth + offsets]),
        ]
    )
    owners = np.concatenate([owners[~on_facet], np.arange(count), np.arange(count)])
    starts = np.append(0, np.cumsum(np.bincount(owners, minlength=count)))

    at_centre = regions.laws[..., :-1] @ centre + regions.laws[..., -1]
    beyond = np.column_stack([slopes, -1 - offsets])  # γ(x) − 1
    laws = regions.laws - (middles - at_centre)[..., None] * beyond[:, None]
    levels = np.einsum("pk,pk->p", regions.centres - centre, slopes)
    centres = regions.centres + ((1 - levels) / (slopes**2).sum(axis=1))[:, None] * slopes
    order, margins = np.argsort(owners, kind="stable"), np.pad(margins, (0, 2 * count))
    rows, errors = unit_rows(rows[order]), regions.errors
    return Pieces(rows, margins[order], starts, laws, errors, regions.parents, centres), solid
