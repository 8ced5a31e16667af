"""The breadth-first walk over the graph of active sets (Arnström and Axehill 2024).

A set is known by a *key*, the XOR of a random 64-bit number per constraint. In a symmetric problem
the mirror image of a set has the key with its halves swapped, and only one of the two is examined.
"""

from dataclasses import dataclass, fields
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from empc.base.arrays import Floats, Ints
from empc.base.errors import CheckError, InputError
from empc.base.progress import Progress
from empc.synth.kernels.jit import chunks, parallel_map, thread_count
from empc.synth.kernels.regions import examine
from empc.synth.kernels.rows import mirrored
from empc.synth.mpqp.standard import StandardForm

Keys = NDArray[np.uint64]

_LEAST_CHUNK = 16
# The kernel reserves room for every move that a chunk could have; this caps it.
_MOST_MOVES = 2**17
# Degenerate problems have many active sets without a region; this many per region is hopeless.
_SETS_PER_REGION, _SPARE_SETS = 100, 20_000


@dataclass(frozen=True, eq=False)
class Regions:
    """Regions as the walk finds them. `boundary` are rows that bound the feasible set."""

    keys: Keys
    sizes: Ints
    centres: Floats
    optimisers: Floats
    rows: Floats
    points: Floats
    boundary: Floats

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
            mirrored(self.boundary),
        )


def _swapped(keys: Keys) -> Keys:
    return np.asarray(keys << np.uint64(32) | keys >> np.uint64(32))


class Walk:
    """One walk. It remembers the sets that it has seen, so `explore` can go on from new ones."""

    def __init__(self, form: StandardForm, max_regions: int, progress: Progress) -> None:
        self._form = form
        self._max_regions = max_regions
        self._progress = progress
        self._seen: set[int] = set()
        self._parts: list[Regions] = []
        self._count = 0
        lengths = np.linalg.norm(form.output_gain, axis=1, keepdims=True)
        self._outputs = np.ascontiguousarray(form.output_gain / np.where(lengths > 0, lengths, 1))
        self._most_sets = max(_MOST_MOVES // (form.M.size + 1), 1)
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
            # Few large chunks keep the threads in compiled code; the order of results is the same.
            size = min(max(-(-len(sets) // thread_count()), _LEAST_CHUNK), self._most_sets)
            parts = chunks(len(sets), size)
            results = parallel_map(partial(self._examine, sets), parts)
            found, moves, keys = zip(*results, strict=True)
            self._parts += found
            self._count += sum(len(part.keys) for part in found)
            source, added, dropped = np.concatenate(moves)[self._unseen(np.concatenate(keys))].T
            sets = np.column_stack([sets[source], added])
            sets[sets == dropped[:, None]] = -1
            sets = -np.sort(-sets, axis=1)[:, :-1]
            self._report(len(sets))
        return Regions.joined(self._parts)

    def _examine(self, sets: Ints, part: slice) -> tuple[Regions, Ints, Keys]:
        """The regions of `sets[part]`, the moves from them, and the keys that those lead to."""
        form = self._form
        sizes, centres, optimisers, rows, points, moves, boundary = examine(
            form.M, form.D, form.domain, self._outputs, sets[part], self._count == 0
        )
        keys = self._key_of(sets[part])
        next_keys = keys[moves[:, 0]] ^ self._keys[moves[:, 1]] ^ self._keys[moves[:, 2]]
        moves[:, 0] += part.start
        kept = sizes >= 0
        regions = Regions(
            keys[kept], sizes[kept], centres[kept], optimisers[kept], rows, points, boundary
        )
        return regions, moves, next_keys

    def _key_of(self, sets: Ints) -> Keys:
        return np.asarray(np.bitwise_xor.reduce(self._keys[sets], axis=1))

    def _unseen(self, keys: Keys) -> list[int]:
        """The positions of the keys that are new, which are now marked as seen."""
        if self._form.opposite is not None:
            keys = np.minimum(keys, _swapped(keys))
        # Of equal keys the first counts, so it is entered last.
        places = dict(zip(keys[::-1].tolist(), range(len(keys) - 1, -1, -1), strict=True))
        new = places.keys() - self._seen
        self._seen |= new
        return sorted(map(places.__getitem__, new))

    def _report(self, waiting: int) -> None:
        regions = self._count if self._form.opposite is None else 2 * self._count - 1
        self._progress(
            "finding regions",
            max(regions, 0),
            max(regions, 1) * (1 + waiting / max(len(self._seen) - waiting, 1)),
        )
        if regions > self._max_regions:
            raise too_many_regions(self._max_regions)
        if len(self._seen) > _SPARE_SETS + _SETS_PER_REGION * regions:
            raise CheckError(f"too many active sets are degenerate: {len(self._seen):,} were tried")


def too_many_regions(limit: int) -> InputError:
    return InputError(
        f"the solution has more than {limit:,} regions",
        "Use fewer free moves or constraints; or raise this limit.",
        key="limits.regions",
    )
