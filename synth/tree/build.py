"""From an extended law to its binary search trees (Tøndel, Johansen and Bemporad 2003)."""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.base.progress import Progress
from empc.synth.mpqp.extension import ExtendedLaw, Pieces
from empc.synth.mpqp.partition import Partition
from empc.synth.problem.options import Limits, Precision
from empc.synth.tree.grow import grow, probe
from empc.synth.tree.law_tree import label_pieces, law_root
from empc.synth.tree.status_tree import status_tree, status_work
from empc.synth.tree.tree import Branches, Tree, depth, tabulate

# A region has about as many vertices as the box, and a tree goes over them at least this often.
_LEAST_PASSES = 40


def build_tree(
    partition: Partition,
    extended: ExtendedLaw,
    pieces: Pieces,
    allowed_error: float,
    precision: Precision,
    limits: Limits,
    progress: Progress,
) -> Tree:
    """The law tree and the status tree, in one table.

    The law tree follows only the given `pieces`, to within `allowed_error` of each output's range.
    """
    budget = 2 * allowed_error
    axis = _mirror_axis(partition, extended.regions, budget)
    labels = label_pieces(pieces, budget)
    has_gaps = len(pieces) < extended.inside
    root, rules = law_root(pieces, labels, budget, axis, limits, has_gaps, whole=False)
    law = Branches(grow(root, rules, precision.optimize, limits.nodes, progress), rules.planes)
    status = status_tree(extended.gauge, extended.growth, depth(law.root), axis, limits, progress)

    centres = law_centres(pieces, labels)
    if axis is not None:  # rounding then leaves the output at the origin exactly zero
        centres[(abs(pieces.laws[..., -1]) < 1e-3 * budget).all(axis=1)] = 0
    return tabulate(law, status, pieces.laws, centres, axis)


def is_within_reach(
    partition: Partition, extended: ExtendedLaw, allowed_error: float, limits: Limits, work: float
) -> bool:
    """Whether the trees for the regions are estimated to take at most `work`, as `probe` counts it.

    What is quickest to estimate comes first, since even a root has too many vertices at times.
    """
    budget, regions = 2 * allowed_error, extended.regions
    corners = 2.0 ** (len(partition.theta_min) - partition.symmetric)
    least = _LEAST_PASSES * len(regions) * corners
    if least > work or least > (work := work - status_work(extended.gauge, extended.growth)):
        return False
    axis, labels = _mirror_axis(partition, regions, budget), label_pieces(regions, budget)
    return probe(*law_root(regions, labels, budget, axis, limits, False), work) <= work


def law_centres(pieces: Pieces, labels: Ints) -> Floats:
    """For each piece that is a label, a point amid the pieces that bear it."""
    centres = np.zeros_like(pieces.centres)
    np.add.at(centres, labels, pieces.centres)
    return np.asarray(centres / np.maximum(np.bincount(labels, minlength=len(labels)), 1)[:, None])


def _mirror_axis(partition: Partition, regions: Pieces, budget: float) -> int | None:
    """If the law is odd, the axis along which half of the box holds the fewest laws."""
    # If the law is odd, the constants of a region and of its mirror image cancel.
    if not partition.symmetric or abs(regions.laws[..., -1].mean(axis=0)).max() > 1e-3 * budget:
        return None
    labels = label_pieces(regions, budget)
    owners = np.append(labels, np.repeat(labels, np.diff(partition.starts)))
    points = np.vstack([partition.centres, partition.facet_points])
    return int(np.argmin([len(np.unique(owners[x > 0])) for x in points.T]))
