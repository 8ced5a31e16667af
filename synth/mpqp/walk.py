"""The walk over the graph of active sets, one wave of neighbours at a time.

A set is known by a *key*, the XOR of a random 64-bit number per constraint. In a symmetric problem
the mirror image of a set has the key with its halves swapped, and only one of the two is examined.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from empc.synth.arrays import Floats, Ints
from empc.synth.errors import InputError
from empc.synth.kernels.jit import chunks, parallel_map
from empc.synth.kernels.regions import examine
from empc.synth.mpqp.standard import StandardForm
from empc.synth.progress import Progress
from empc.synth.rows import mirrored

Keys = NDArray[np.uint64]

_CHUNK = 32
# Degenerate problems have many active sets without a region; this many per region is hopeless.
_SETS_PER_REGION = 20


@dataclass(frozen=True, eq=False)
class Regions:
    """Regions as the walk finds them. `across` holds the key of a set beyond each facet."""

    keys: Keys
    sizes: Ints
    centres: Floats
    optimisers: Floats
    rows: Floats
    points: Floats
    across: Keys
    walls: Floats

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def images(self) -> "Regions":
        """The mirror images, but for the unconstrained region, which is its own."""
        other = self.keys != 0
        facets = np.repeat(other, self.sizes)
        optimisers = self.optimisers[other]
        optimisers[..., -1] *= -1
        return Regions(
            _swapped(self.keys[other]),
            self.sizes[other],
            -self.centres[other],
            optimisers,
            mirrored(self.rows[facets]),
            -self.points[facets],
            _swapped(self.across[facets]),
            mirrored(self.walls),
        )


def _swapped(keys: Keys) -> Keys:
    return np.asarray(keys << np.uint64(32) | keys >> np.uint64(32))


class Walk:
    def __init__(self, form: StandardForm, max_regions: int, progress: Progress) -> None:
        self._form = form
        self._max_regions = max_regions
        self._progress = progress
        self._seen: set[int] = set()
        self._parts: list[Regions] = []
        self._count = 0
        keys = np.random.default_rng(0).integers(2**64, size=len(form.M), dtype=np.uint64)
        if form.opposite is not None:
            keys = np.where(
                form.opposite < np.arange(len(keys)), _swapped(keys[form.opposite]), keys
            )
        self._keys = np.append(keys, np.uint64(0))  # the padding, -1, has the key 0

    def explore(self, sets: Ints) -> Regions:
        """Examine all that can be reached from `sets`; return all regions found so far."""
        sets = sets[self._unseen(self._key_of(sets))]
        while len(sets):
            results = parallel_map(self._examine, [sets[c] for c in chunks(len(sets), _CHUNK)])
            parts, neighbours, keys = zip(*results, strict=True)
            self._parts += parts
            self._count += sum(len(part.keys) for part in parts)
            self._report()
            sets = np.concatenate(neighbours)[self._unseen(np.concatenate(keys))]
        return Regions.joined(self._parts)

    def _examine(self, sets: Ints) -> tuple[Regions, Ints, Keys]:
        form = self._form
        sizes, centres, optimisers, rows, points, across, moves, walls = examine(
            form.M, form.D, form.domain, sets
        )
        source, added, dropped = moves.T
        keys = self._key_of(sets)
        next_keys = keys[source] ^ self._keys[added] ^ self._keys[dropped]
        neighbours = np.column_stack([sets[source], added])
        neighbours[neighbours == dropped[:, None]] = -1
        neighbours = -np.sort(-neighbours, axis=1)[:, :-1]
        kept = sizes >= 0
        beyond = np.append(next_keys, np.uint64(0))[across]
        regions = Regions(
            keys[kept], sizes[kept], centres[kept], optimisers[kept], rows, points, beyond, walls
        )
        return regions, neighbours, next_keys

    def _key_of(self, sets: Ints) -> Keys:
        return np.asarray(np.bitwise_xor.reduce(self._keys[sets], axis=1))

    def _unseen(self, keys: Keys) -> list[int]:
        """The positions of the keys that are new, which are now marked as seen."""
        if self._form.opposite is not None:
            keys = np.minimum(keys, _swapped(keys))
        distinct, first = np.unique(keys, return_index=True)
        new = [
            p
            for key, p in zip(distinct.tolist(), first.tolist(), strict=True)
            if key not in self._seen
        ]
        self._seen.update(distinct.tolist())
        return new

    def _report(self) -> None:
        regions = self._count if self._form.opposite is None else 2 * self._count - 1
        self._progress("finding regions", max(regions, 0), None)
        if regions > self._max_regions or len(self._seen) > _SETS_PER_REGION * self._max_regions:
            raise InputError(
                f"the solution has more than {self._max_regions:,} regions"
                if regions > self._max_regions
                else f"the problem is too degenerate: {len(self._seen):,} active sets were tried",
                "Shorten the control horizon, use fewer constraints, or raise this limit.",
                key="limits.regions",
            )
