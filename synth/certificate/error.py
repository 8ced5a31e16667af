"""The error certificate: how far the integer outputs can be from the optimum.

It reads only the finished tables and the partition, so it does not trust the tree builder. Each
region, widened by `tolerances.GAP`, goes down the integer tree; LP duals bound the error in every
leaf that it reaches.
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
from empc.synth.rows import widened

_CHUNK = 64


@dataclass(frozen=True, eq=False)
class ErrorBound:
    bound: Floats  # per output, physical units; meaningless if there are culprits
    culprits: list[int]  # some regions in which the error may exceed what is allowed


def bound_error(
    partition: Partition, controller: FixedController, allowed: Floats, regions: Ints | None = None
) -> ErrorBound:
    """Bound the error on `regions` (all by default), giving up where it exceeds `allowed`."""
    chosen = np.arange(len(partition)) if regions is None else regions
    scale = geometry.words_per_unit(partition, controller)
    sides, laws = geometry.plane_sides(controller, scale), geometry.real_laws(controller, scale)
    half_space, depth = geometry.mirror_rows(controller), controller.depth(controller.law_root)
    offsets, lsbs = np.array([(f.offset, f.lsb) for f in controller.outputs]).T
    optima = partition.laws.copy()
    optima[..., -1] -= offsets
    optima /= lsbs[:, None]
    rows = widened(partition.rows, tolerances.GAP)

    # Beside the LPs' bound: the output's rounding; in a gap, the drift of both the optimum and the
    # nearest law; and the rounding of the conversion to physical units.
    steepest = np.linalg.norm(optima[..., :-1], axis=2).max(axis=0)
    limit = float(controller.output_limit)
    added = 0.5 + 2 * tolerances.GAP * steepest + 2.0**-50 * (abs(offsets) / lsbs + limit)
    enough = allowed / lsbs - added

    def examine(part: slice) -> tuple[Floats, list[int]]:
        worst = np.zeros(len(lsbs))
        for region in chosen[part].tolist():
            for sign in geometry.mirror_signs(controller):
                # A mirrored word −q gives −T(q), so T is compared with −optimum(−x).
                own = np.vstack(
                    [rows[partition.starts[region] : partition.starts[region + 1]], half_space]
                )
                own[: len(own) - len(half_space), :-1] *= sign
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
