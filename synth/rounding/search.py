"""Searches for the shortest words with which the tables can be certified.

A full certificate per trial would be slow, so lengths are first tried on the *critical* pieces:
the steepest, and those in which an earlier trial failed.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from itertools import product

import numpy as np

from empc.base.arrays import Ints
from empc.base.progress import Progress
from empc.synth.certificate import geometry
from empc.synth.certificate.certify import (
    certify_at_word,
    certify_nearby,
    status_band,
    tolerances_of,
    witnesses_for,
)
from empc.synth.certificate.design import Certificate, UncertifiedError
from empc.synth.certificate.error import bound_error
from empc.synth.fixed.controller import Shell
from empc.synth.fixed.tree import TreeController
from empc.synth.mpqp.extension import ExtendedLaw, Pieces
from empc.synth.mpqp.partition import Partition
from empc.synth.problem.options import MAX_COEFFICIENT_BITS, Precision
from empc.synth.rounding.repair import Repair, UnmendableError
from empc.synth.rounding.tables import round_laws, round_planes
from empc.synth.tree.tree import Tree

# Shorter words would give away accuracy and save no hardware.
_SHORTEST = 12
_STEEPEST_PIECES, _LEAST_CRITICAL = 32, 4
# With exact planes the error must stay below this share of the tolerance, to leave them some.
_LAW_SHARE = 0.97
# A repair tries the first, the fifth and the last of the lengths that are left.
_REPAIR_LENGTHS = (1, 5, MAX_COEFFICIENT_BITS)
# How often a repair may cut one leaf: in a brief try, and where nothing else is left.
_FEW_CUTS, _MOST_CUTS = 30, 400


@dataclass(frozen=True, eq=False)
class Certified:
    """Rounded tables whose proof went through, and the time that the proof took."""

    controller: TreeController
    certificate: Certificate
    certify_seconds: float


class WordSearch:
    """Rounds `tree` to integer tables, for the number formats and the stages in `shell`."""

    def __init__(
        self,
        partition: Partition,
        extended: ExtendedLaw,
        tree: Tree,
        shell: Shell,
        precision: Precision,
        progress: Progress,
    ) -> None:
        self._partition, self._extended, self._tree, self._shell = partition, extended, tree, shell
        self._precision, self._progress = precision, progress
        self._tolerance = tolerances_of(shell, precision)
        self._law_lengths = _lengths(precision.law_bits)
        self._plane_lengths = _lengths(precision.plane_bits)
        self._planes: dict[int, Ints] = {}

    def at_word(self) -> Certified | None:
        """Tables that keep the tolerance at every feasible word; None if no lengths do."""
        found = self._search(self._extended.pieces, self._certified_at_word)
        return found or self.at_word_inside()

    def at_word_inside(self, *, briefly: bool = False) -> Certified | None:
        """The same, for a tree that may not follow the band pieces. Witnesses cover the band."""
        regions = self._extended.regions
        if self._extended.growth == 0:
            return None

        def attempt(controller: TreeController) -> Certified | None:
            if failing := self._failing(regions, range(len(regions)), controller):
                raise UncertifiedError("the output error may exceed the tolerance", failing)
            return self._repaired(try_at_word=True, briefly=briefly)

        self._plane_lengths = _lengths(self._precision.plane_bits)
        self._law_lengths = _lengths(self._precision.law_bits)
        return self._search(regions, attempt)

    def nearby(self, pieces: Pieces) -> Certified | None:
        """Tables with a witness for every word. The tree was grown for these `pieces`."""
        # What the longest words cannot mend is left to the repair. That can be all the steepest
        # pieces, and the shortest words would then leave it far too much.
        longest, critical = (
            self._rounded(self._plane_lengths[-1], self._law_lengths[-1]),
            list[int](),
        )
        for rank, piece in enumerate(_steepest(pieces, len(pieces))):
            if rank >= _STEEPEST_PIECES and len(critical) >= _LEAST_CRITICAL:
                break
            if not self._failing(pieces, [piece], longest):
                critical.append(piece)
        self._shortest(pieces, critical)
        return self._repaired(try_at_word=False)

    def _search(
        self, pieces: Pieces, attempt: Callable[[TreeController], Certified | None]
    ) -> Certified | None:
        critical = _steepest(pieces)
        while not self._failing_at_longest(pieces, critical):
            controller = self._shortest(pieces, critical)
            self._progress("proving the error bound", 0, None)
            try:
                return attempt(controller)
            except UncertifiedError as failure:
                if set(failure.failing) - set(critical):
                    critical[:0] = failure.failing
                elif len(self._plane_lengths) > 1:
                    del self._plane_lengths[0]
                else:
                    break
        return None

    def _certified_at_word(self, controller: TreeController) -> Certified:
        start = time.perf_counter()
        found = certify_at_word(self._partition, self._extended, controller, self._precision)
        return Certified(controller, found, time.perf_counter() - start)

    def _repaired(self, *, try_at_word: bool, briefly: bool = False) -> Certified | None:
        planes, laws, start = self._plane_lengths, self._law_lengths, time.perf_counter()
        _drop_while(planes, lambda bits: not self._status_holds(self._rounded(bits, laws[0])))
        trials = dict.fromkeys((planes[:count][-1], laws[:count][-1]) for count in _REPAIR_LENGTHS)
        partition, precision = self._partition, self._precision
        edges = partition.feasible_rows[: None if try_at_word else 0]
        tries = list(product((True, False)[: len(self._shell.outputs)], trials))
        for shared, bits in tries[:1] if briefly else tries:
            controller = self._rounded(*bits)
            scale = geometry.words_per_unit(partition, controller)
            with suppress(UnmendableError, UncertifiedError):
                witnesses = witnesses_for(partition, controller, precision, shared=shared)
                cuts = _FEW_CUTS if briefly else _MOST_CUTS
                repair = Repair(controller, scale, witnesses, edges, bits, self._progress, cuts)
                controller = repair.mended()
                self._progress("proving the error bound", 0, None)
                found = certify_nearby(partition, controller, precision, witnesses, try_at_word)
                return Certified(controller, found, time.perf_counter() - start)
        return None

    def _shortest(self, pieces: Pieces, critical: list[int]) -> TreeController:
        """Drop the lengths that fail on the critical pieces, and round to the shortest left."""
        self._progress("searching word lengths", 0, None)
        planes, laws = self._plane_lengths, self._law_lengths

        def fails(plane_bits: int, law_bits: int, share: float) -> bool:
            return bool(self._failing(pieces, critical, self._rounded(plane_bits, law_bits), share))

        _drop_while(laws, lambda bits: fails(planes[-1], bits, _LAW_SHARE))
        _drop_while(planes, lambda bits: fails(bits, laws[0], 1.0))
        return self._rounded(planes[0], laws[0])

    def _rounded(self, plane_bits: int, law_bits: int) -> TreeController:
        tree, shell = self._tree, self._shell
        if plane_bits not in self._planes:
            self._planes[plane_bits] = round_planes(
                tree.planes, tree.plane_moments, plane_bits, shell.input_bits
            )
        laws, shifts = round_laws(
            tree.laws, tree.law_centres, law_bits, shell.input_bits, shell.output_bits
        )
        return TreeController(
            **{field.name: getattr(shell, field.name) for field in fields(Shell)},
            mirror_axis=tree.mirror_axis,
            law_root=tree.law_root,
            status_root=tree.status_root,
            nodes=tree.nodes,
            planes=self._planes[plane_bits],
            laws=laws,
            shifts=shifts,
        )

    def _failing(
        self, pieces: Pieces, critical: Sequence[int], controller: TreeController, share: float = 1
    ) -> list[int]:
        scale = geometry.words_per_unit(self._partition, controller)
        chosen = np.array(critical, int)
        return bound_error(pieces, controller, scale, self._tolerance, share, chosen).failing

    def _failing_at_longest(self, pieces: Pieces, critical: list[int]) -> list[int]:
        """Some of the critical pieces that fail with the longest words too."""
        longest = self._rounded(self._plane_lengths[-1], self._law_lengths[-1])
        return self._failing(pieces, critical, longest)

    def _status_holds(self, controller: TreeController) -> bool:
        widest = self._extended.band or self._precision.status_band
        try:
            status_band(self._partition, controller, widest)
        except UncertifiedError:
            return False
        return True


def _steepest(pieces: Pieces, count: int = _STEEPEST_PIECES) -> list[int]:
    return list(np.argsort(-pieces.gains.max(axis=1), kind="stable")[:count].tolist())


def _lengths(fixed: int | None) -> list[int]:
    return [fixed] if fixed else list(range(_SHORTEST, MAX_COEFFICIENT_BITS + 1))


def _drop_while(lengths: list[int], too_short: Callable[[int], bool]) -> None:
    while len(lengths) > 1 and too_short(lengths[0]):
        del lengths[0]
