"""The error certificate: how far the integer outputs can be from the optimum.

It reads only the finished tables and the partition, so it does not trust the tree builder. Each
region goes down the integer tree, and LP duals bound the error in every leaf that it reaches.

A word in a gap between regions is within `tolerances.GAP` of a point of some region. That point is
then within the word's leaf, widened by as much, and neither the optimum nor the leaf's law differs
by more than its slope times GAP between the two.
"""

from dataclasses import dataclass

import numpy as np

from empc.synth import tolerances
from empc.synth.arrays import Floats, Ints
from empc.synth.certificate import geometry
from empc.synth.fixed.controller import FixedController
from empc.synth.kernels.bounds import region_error
from empc.synth.kernels.jit import chunks, parallel_map
from empc.synth.mpqp.partition import Partition
from empc.synth.rows import mirrored, widened

_CHUNK = 64


@dataclass(frozen=True, eq=False)
class ErrorBound:
    bound: Floats  # per output, physical units; meaningless if there are culprits
    culprits: list[int]  # some regions in which the error may exceed what is allowed


def bound_error(
    partition: Partition,
    controller: FixedController,
    tolerance: Floats,
    share: float = 1.0,
    regions: Ints | None = None,
) -> ErrorBound:
    """Bound the error on `regions` (all by default), giving up beyond `share` of `tolerance`."""
    chosen = np.arange(len(partition)) if regions is None else regions
    scale = geometry.words_per_unit(partition, controller)
    sides, laws = geometry.plane_sides(controller, scale), geometry.real_laws(controller, scale)
    sides[..., -1] += tolerances.GAP
    half_space = widened(geometry.mirror_rows(controller), tolerances.GAP)
    depth = controller.depth(controller.law_root)
    offsets, lsbs = np.array([(f.offset, f.lsb) for f in controller.outputs]).T
    optima = partition.laws.copy()
    optima[..., -1] -= offsets
    optima /= lsbs[:, None]

    # Beside the LPs' bound: the output's rounding; the drift across a gap; the partition's own
    # rounding; and that of the conversion to physical units.
    slopes = sum(np.linalg.norm(f[..., :-1], axis=2).max(axis=0) for f in (optima, laws))
    limit = float(controller.output_limit)
    added = 0.5 + tolerances.GAP * slopes + tolerances.PARTITION_ERROR * tolerance / lsbs
    added += 2.0**-50 * (abs(offsets) / lsbs + limit)
    enough = share * tolerance / lsbs - added

    def examine(part: slice) -> tuple[Floats, list[int]]:
        worst = np.zeros(len(lsbs))
        for region in chosen[part].tolist():
            for sign in geometry.mirror_signs(controller):
                # A mirrored word −q gives −T(q), so T is compared with −optimum(−x).
                own = partition.region_rows(region)
                own = np.vstack([own if sign > 0 else mirrored(own), half_space])
                optimum = optima[region].copy()
                optimum[:, -1] *= sign
                tree = controller.nodes, sides, controller.law_root, depth
                if not region_error(own, optimum, *tree, laws, limit, worst, enough):
                    return worst, [region]
        return worst, []

    results = parallel_map(examine, chunks(len(chosen), _CHUNK))
    worst = np.max([worst for worst, _ in results], axis=0)
    return ErrorBound((worst + added) * lsbs, [r for _, culprits in results for r in culprits])


def measurement_effect(partition: Partition, controller: FixedController) -> Floats:
    """The most that moving each parameter by half a step can move the optimum."""
    half_steps = 0.5 / geometry.words_per_unit(partition, controller)
    return np.asarray((abs(partition.laws[..., :-1]) * half_steps).sum(axis=2).max(axis=0))
