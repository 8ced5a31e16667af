"""The status certificate: no feasible word is refused, and no `ok` word is far from feasible.

Each leaf of the status tree is a polytope. One that is not `ok` must miss the feasible set, widened
by `GAP`. Over those that are `ok`, LPs bound the set's gauge: γ(x) ≤ 1 + `growth`. With the centre
c, the point p = c + (x − c)/γ(x) is feasible, and for an x outside the set

    |x − p|∞ = (γ(x) − 1)·|p − c|∞ ≤ `growth`·`reach`.

A scaled range is 2 wide, so the band is half of that, plus `GAP` for the set's own error.
"""

import numpy as np

from empc.base.arrays import Floats
from empc.synth import tolerances
from empc.synth.certificate import geometry
from empc.synth.fixed.tree import Leaf, TreeController
from empc.synth.fixed.words import Status
from empc.synth.kernels.lp_batch import largest_excess
from empc.synth.kernels.rows import excess, mirrored, support, widened
from empc.synth.kernels.threads import parallel_if_slow
from empc.synth.mpqp.gauge import Gauge
from empc.synth.mpqp.partition import Partition


def bound_status_band(partition: Partition, controller: TreeController) -> float:
    """How far from the feasible set an `ok` word can be, as a share of each parameter's range.

    It is infinite if a feasible word might not be `ok`.
    """
    scale, gauge = geometry.words_per_unit(partition, controller), Gauge.of(partition)
    centre = gauge.centre[None]
    # A gauge needs a centre in the interior.
    if not (excess(partition.feasible_rows, centre)[0] < 0 and abs(centre).max() < 1):
        return np.inf
    feasible, boundary = widened(partition.feasible_rows, tolerances.GAP), gauge.rows(1.0)

    def misses_feasible_set(cell: Floats) -> bool:
        # With the cell's last row a·x ≤ b: feasible points within its other rows have a·x > b.
        # A plain test for emptiness has no objective, and its LP can cycle.
        negated, others = -cell[-1], np.vstack([cell[:-1], feasible])
        clear = negated[-1] - tolerances.GAP
        return bool(support(others, negated[None, :-1], clear)[0] <= clear)

    def leaf_growth(leaf: Leaf) -> float:
        """A bound on γ − 1 over the leaf's `ok` words; inf if it may refuse a feasible one."""
        own = np.vstack([geometry.mirror_rows(controller), geometry.word_rows(leaf.cell, scale)])
        cells = [own if sign > 0 else mirrored(own) for sign in geometry.mirror_signs(controller)]
        if leaf.value == Status.OK:
            return max(largest_excess(boundary, cell) for cell in cells)
        return 0.0 if len(own) and all(map(misses_feasible_set, cells)) else np.inf

    growth = max(parallel_if_slow(leaf_growth, controller.leaves(controller.status_root)))
    return growth * gauge.reach / 2 + tolerances.GAP
