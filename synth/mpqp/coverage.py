"""Looks just beyond each facet of each region, where another region or the edge must be."""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.kernels.polytope import uncovered
from empc.synth.kernels.rows import fingerprints
from empc.synth.mpqp.partition import Partition

# Far above the noise in a row, and far below the usual difference between two rows.
_PLANE_WIDTH = 1e-7


def gaps(partition: Partition, count: int | None = None) -> tuple[Ints, Floats]:
    """Those of the first `count` facets just beyond which no region lies, and the points there."""
    rows, points, starts = partition.rows, partition.facet_points, partition.starts
    probes = points[:count] + tolerances.PROBE_STEP * rows[:count, :-1]
    # The neighbour nearly always has the same row with the other sign, and a facet point nearby.
    # Sorting by the row, and within it by position, puts it close to a known place.
    planes, places = fingerprints(rows), fingerprints(points)
    places *= _PLANE_WIDTH / 2 / abs(places).max(initial=1)
    order = np.argsort(planes + places)
    owners = np.repeat(np.arange(len(partition)), np.diff(starts))[order]
    # In this order the searches run through the table once, which is several times faster.
    turns = order[order < len(probes)][::-1]
    wanted = (places - planes)[turns] + np.array([[-_PLANE_WIDTH], [0], [_PLANE_WIDTH]])
    spans = np.searchsorted((planes + places)[order], wanted)
    edges = partition.boxed_feasible_rows
    holes = np.sort(turns[uncovered(rows, starts, edges, probes[turns], owners, spans)])
    return holes, probes[holes]
