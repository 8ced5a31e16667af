"""The explicit law in floating point."""

import numpy as np

from empc.base.arrays import Bools, Floats, Ints
from empc.synth import tolerances
from empc.synth.kernels.polytope import locate
from empc.synth.kernels.rows import excess
from empc.synth.kernels.threads import chunks, parallel_map
from empc.synth.mpqp.partition import Partition


def evaluate_partition(partition: Partition, theta: Floats) -> tuple[Floats, Bools]:
    """The outputs at each row of `theta`, and whether it is feasible.

    An infeasible point gets the law of the region whose rows it breaks least.
    """
    x = partition.scaled(theta)
    laws = partition.laws[regions_at(partition, x)]
    edges = partition.boxed_feasible_rows
    outputs = np.einsum("pok,pk->po", laws[..., :-1], x) + laws[..., -1]
    return outputs, excess(edges, x) <= tolerances.GAP


def regions_at(partition: Partition, x: Floats) -> Ints:
    """For each scaled point, a region that holds it, or else the one whose rows it breaks least."""
    x, regions = np.ascontiguousarray(x), np.zeros(len(x), np.int64)

    def find(part: slice) -> None:
        regions[part] = locate(partition.rows, partition.starts, x[part])

    parallel_map(find, chunks(len(x), 1024))
    return regions
