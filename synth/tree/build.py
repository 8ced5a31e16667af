"""From a partition to its search trees."""

import numpy as np

from empc.synth.arrays import Floats, Ints
from empc.synth.fixed.words import WordFormat
from empc.synth.gauge import Gauge
from empc.synth.mpqp.partition import Partition
from empc.synth.options import Limits, Precision
from empc.synth.progress import Progress
from empc.synth.tree.law_tree import label_regions, law_tree
from empc.synth.tree.status_tree import status_tree
from empc.synth.tree.tree import Tree, depth, tabulate


def build_tree(
    partition: Partition,
    outputs: tuple[WordFormat, ...],
    allowed_error: float,
    precision: Precision,
    limits: Limits,
    progress: Progress,
) -> Tree:
    """`allowed_error` is a share of each output's range."""
    laws = partition.laws.copy()
    laws[..., -1] -= [f.offset for f in outputs]
    laws /= np.array([f.span / 2 for f in outputs])[:, None]
    budget = 2 * allowed_error
    labels = label_regions(laws, budget)

    axis = _mirror_axis(partition, laws, labels, budget)
    law = law_tree(partition, laws, budget, axis, precision.optimize, limits, progress)
    gauge = Gauge.of(partition)
    status = status_tree(gauge, precision.status_band, depth(law.root), axis, limits, progress)

    centres = np.zeros_like(partition.centres)
    np.add.at(centres, labels, partition.centres)
    centres /= np.maximum(np.bincount(labels, minlength=len(labels)), 1)[:, None]
    if axis is not None:  # rounding then leaves the output at the origin exactly zero
        centres[(abs(laws[..., -1]) < 1e-3 * budget).all(axis=1)] = 0
    return tabulate(law, status, laws, centres, axis)


def _mirror_axis(partition: Partition, laws: Floats, labels: Ints, budget: float) -> int | None:
    """If the law is odd, the axis along which half of the box holds the fewest laws."""
    # If the law is odd, the constants of a region and of its mirror image cancel.
    if not partition.symmetric or abs(laws[..., -1].mean(axis=0)).max() > 1e-3 * budget:
        return None
    owners = np.append(labels, np.repeat(labels, np.diff(partition.starts)))
    points = np.vstack([partition.centres, partition.facet_points])
    return int(np.argmin([len(np.unique(owners[x > 0])) for x in points.T]))
