"""The breadth-first walk over the graph of active sets (Arnström and Axehill 2024).

A set is known by a *key*, the XOR of a random 64-bit number per constraint. In a symmetric problem
the mirror image of a set has the key with its halves swapped, and only one of the two is examined.
"""

from dataclasses import dataclass, fields
from functools import partial
from typing import Self

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.base.errors import CheckError, InputError
from empc.base.progress import Progress
from empc.synth.kernels.active_sets import Keys, remember, unseen_sets
from empc.synth.kernels.regions import examine
from empc.synth.kernels.rows import mirrored
from empc.synth.kernels.threads import chunks, parallel_map, thread_count
from empc.synth.mpqp.standard import StandardForm

# Another thread pays only for this many sets, and this many entries of M over all of them.
_LEAST_CHUNK, _LEAST_ENTRIES = 16, 25_000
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
        self._table, self._seen = np.zeros(0, np.uint64), 0
        self._parts: list[Regions] = []
        self._count = 0
        lengths = np.linalg.norm(form.output_gain, axis=1, keepdims=True)
        self._outputs = np.ascontiguousarray(form.output_gain / np.where(lengths > 0, lengths, 1))
        self._least_sets = max(_LEAST_ENTRIES // (form.M.size + 1), _LEAST_CHUNK)
        self._most_sets = max(_MOST_MOVES // (form.M.size + 1), 1)
        keys = np.random.default_rng(0).integers(2**64, size=len(form.M), dtype=np.uint64)
        if form.opposite is not None:
            keys = np.where(
                form.opposite < np.arange(len(keys)), _swapped(keys[form.opposite]), keys
            )
        self._keys = np.append(keys, np.uint64(0))  # the padding, -1, has the key 0

    def explore(self, sets: Ints) -> Regions:
        """Examine all that can be reached from `sets`; return all regions found so far."""
        stay = np.column_stack([np.arange(len(sets)), np.full((len(sets), 2), -1)])
        sets, keys = self._unseen(sets, np.bitwise_xor.reduce(self._keys[sets], axis=1), stay)
        while len(sets):
            # Few large chunks keep the threads in compiled code; the order of results is the same.
            threads = max(min(thread_count(), len(sets) // self._least_sets), 1)
            size = min(-(-len(sets) // threads), self._most_sets)
            results = parallel_map(partial(self._examine, sets, keys), chunks(len(sets), size))
            found, moves = zip(*results, strict=True)
            self._parts += found
            self._count += sum(len(part.keys) for part in found)
            sets, keys = self._unseen(sets, keys, np.concatenate(moves))
            self._report(len(sets))
        return Regions.joined(self._parts)

    def _examine(self, sets: Ints, keys: Keys, part: slice) -> tuple[Regions, Ints]:
        """The regions of `sets[part]`, and the moves from them."""
        form = self._form
        sizes, centres, optimisers, rows, points, moves, boundary = examine(
            form.M, form.D, form.domain, self._outputs, sets[part], self._count == 0
        )
        moves[:, 0] += part.start
        # The kernel's arrays have far more room than they use.
        rows, points, boundary = rows.copy(), points[:, :-1].copy(), boundary.copy()
        kept = sizes >= 0
        regions = Regions(
            keys[part][kept], sizes[kept], centres[kept], optimisers[kept], rows, points, boundary
        )
        return regions, moves

    def _unseen(self, sets: Ints, keys: Keys, moves: Ints) -> tuple[Ints, Keys]:
        """The new sets that the moves lead to, and their keys. They now count as seen."""
        if len(self._table) < 2 * (self._seen + len(moves)):
            known = self._table[self._table != 0]
            self._table = np.zeros(4 << (self._seen + len(moves)).bit_length(), np.uint64)
            remember(self._table, known)
        is_symmetric = self._form.opposite is not None
        sets, keys = unseen_sets(sets, keys, moves, self._keys, is_symmetric, self._table)
        self._seen += len(sets)
        return sets, keys

    def _report(self, waiting: int) -> None:
        regions = self._count if self._form.opposite is None else 2 * self._count - 1
        self._progress(
            "finding regions",
            max(regions, 0),
            max(regions, 1) * (1 + waiting / max(self._seen - waiting, 1)),
        )
        if regions > self._max_regions:
            raise too_many_regions(self._max_regions)
        if self._seen > _SPARE_SETS + _SETS_PER_REGION * regions:
            raise CheckError(f"too many active sets are degenerate: {self._seen:,} were tried")


def too_many_regions(limit: int) -> InputError:
    return InputError(
        f"the solution has more than {limit:,} regions",
        "Use fewer free moves or constraints; or raise this limit.",
        key="limits.regions",
    )
