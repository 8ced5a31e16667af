"""Searches for the shortest words with which the tables can be certified.

A full certificate per trial would be slow, so lengths are first tried on the *suspects*: the
steepest regions, and those in which an earlier trial failed.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from empc.synth.arrays import Ints
from empc.synth.certificate.certify import UncertifiedError, certify, tolerances_of
from empc.synth.certificate.error import bound_error
from empc.synth.design import Certificate
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.rounding import round_laws, round_planes
from empc.synth.mpqp.partition import Partition
from empc.synth.options import MAX_COEFFICIENT_BITS, Precision
from empc.synth.progress import Progress
from empc.synth.tree.tree import Tree

# Shorter words would give away accuracy and save no hardware.
_SHORTEST = 12
_STEEPEST_REGIONS = 32
# With exact planes the error must stay below this share of the tolerance, to leave them some.
_LAW_SHARE = 0.97


@dataclass(frozen=True, eq=False)
class Certified:
    controller: FixedController
    certificate: Certificate
    certify_seconds: float


def shortest_words(
    partition: Partition,
    tree: Tree,
    blank: FixedController,
    precision: Precision,
    progress: Progress,
) -> Certified | None:
    """Fill `blank`, which has the formats and the nodes, with planes and laws; None if none do."""
    law_lengths, plane_lengths = _lengths(precision.law_bits), _lengths(precision.plane_bits)
    tolerance = tolerances_of(blank, precision)
    steepness = (np.linalg.norm(partition.laws[..., :-1], axis=2) / tolerance).max(axis=1)
    suspects = np.argsort(-steepness, kind="stable")[:_STEEPEST_REGIONS].tolist()

    @cache
    def planes(bits: int) -> Ints:
        return round_planes(tree, bits, blank.input_bits)

    def rounded(plane_bits: int, law_bits: int) -> FixedController:
        laws, shifts = round_laws(tree, law_bits, blank.input_bits, blank.output_bits)
        return replace(blank, planes=planes(plane_bits), laws=laws, shifts=shifts)

    def plausible(plane_bits: int, law_bits: int, share: float) -> bool:
        controller = rounded(plane_bits, law_bits)
        return not bound_error(partition, controller, tolerance, share, np.array(suspects)).culprits

    while True:
        progress("searching word lengths", 0, None)
        _drop_while(law_lengths, lambda bits: not plausible(plane_lengths[-1], bits, _LAW_SHARE))
        _drop_while(plane_lengths, lambda bits: not plausible(bits, law_lengths[0], 1.0))
        controller = rounded(plane_lengths[0], law_lengths[0])
        progress("proving the error bound", 0, None)
        start = time.perf_counter()
        try:
            certificate = certify(partition, controller, precision)
            return Certified(controller, certificate, time.perf_counter() - start)
        except UncertifiedError as failure:
            if set(failure.culprits) - set(suspects):
                suspects[:0] = failure.culprits
            elif len(plane_lengths) > 1:
                del plane_lengths[0]
            else:
                return None


def _lengths(fixed: int | None) -> list[int]:
    return [fixed] if fixed else list(range(_SHORTEST, MAX_COEFFICIENT_BITS + 1))


def _drop_while(lengths: list[int], too_short: Callable[[int], bool]) -> None:
    while len(lengths) > 1 and too_short(lengths[0]):
        del lengths[0]
