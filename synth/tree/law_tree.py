"""The tree that finds the law.

It separates laws, not regions, and stops as soon as one law, clamped to the output limits, stays
within the error budget on a whole cell.
"""

import numpy as np

from empc.synth import tolerances
from empc.synth.arrays import Floats, Ints
from empc.synth.kernels.clipping import Cell
from empc.synth.kernels.splitting import fitting_law
from empc.synth.mpqp.partition import Partition
from empc.synth.options import Goal, Limits
from empc.synth.progress import Progress
from empc.synth.rows import classes, fingerprints
from empc.synth.tree.cells import root_cell
from empc.synth.tree.grow import Rules, grow
from empc.synth.tree.tree import Branches, Subtree

# The clamp gives saturated outputs away, so laws that are saturated throughout hardly count.
_SATURATED_WEIGHT = 0.1


def label_regions(laws: Floats, budget: float) -> Ints:
    """For each region, the first one with practically the same law."""
    first, group = classes(laws.reshape(len(laws), -1), budget * 1e-3)
    return first[group]


def law_tree(
    partition: Partition,
    laws: Floats,
    budget: float,
    mirror_axis: int | None,
    goal: Goal,
    limits: Limits,
    progress: Progress,
) -> Branches:
    """`laws` and `budget` are in outputs scaled to [-1, 1]. A leaf's value is a region's number."""
    labels = label_regions(laws, budget)
    n = laws.shape[-1] - 1
    signs = np.sign(fingerprints(partition.rows))  # neighbours give a facet opposite signs
    first, names = classes(partition.rows * signs[:, None], tolerances.SLIVER / 4)

    def describe(region: int) -> tuple[Floats, Ints]:
        part = slice(partition.starts[region], partition.starts[region + 1])
        return partition.rows[part], names[part]

    def leaf(cell: Cell, depth: int) -> Subtree | None:
        law = fitting_law(cell, labels, laws, budget)
        return law if law >= 0 else None

    steepness = np.linalg.norm(laws[..., :-1], axis=2).max(axis=1)
    saturated = (steepness < budget) & (abs(laws[..., -1]) > 1 - budget).all(axis=1)
    rules = Rules(
        stage="growing the law tree",
        planes=partition.rows[first],
        labels=labels,
        weights=np.where(saturated, _SATURATED_WEIGHT, 1.0),
        sensitivity=(1 + steepness) / budget,
        leaf=leaf,
        last_resort=lambda cell: fitting_law(cell, labels, laws, np.inf),
    )
    order = np.argsort(labels, kind="stable")
    cell = root_cell(describe, order, n, mirror_axis, limits.vertices)
    return Branches(grow(cell, rules, goal, limits.nodes, progress), rules.planes)
