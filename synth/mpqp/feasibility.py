"""Proves each facet of the feasible set from the constraints as given. No weight takes part."""

from dataclasses import replace

import numpy as np

from empc.base.errors import CheckError
from empc.synth import tolerances
from empc.synth.kernels.lp_batch import maxima
from empc.synth.kernels.rows import widened
from empc.synth.mpqp.joint_lp import joint_maxima
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.precise import PreciseQP, balanced
from empc.synth.mpqp.program import MpQP

_MOST_CUTS = 100
# With more variables than this and few facets, bounding them by LP costs more than it saves.
_FEW_VARIABLES = 30


def check_facets(qp: MpQP, partition: Partition) -> None:
    """Raise `CheckError` unless every feasible point is within `EDGE` of each facet."""
    facets, ranges = partition.feasible_rows, (partition.theta_min, partition.theta_max)
    if not len(facets):
        return
    rows = balanced(qp, *ranges)
    unproved = widened(facets, tolerances.EDGE)
    if len(qp.H) <= max(5 * len(facets), _FEW_VARIABLES):
        on_x = np.hstack([np.zeros((len(facets), len(qp.H))), facets[:, :-1]])
        bounds = joint_maxima(rows.A, rows.right, on_x, unproved[:, -1])[0]
        unproved = unproved[~(bounds <= unproved[:, -1])]
    if not len(unproved):
        return

    # A feasible point beyond a facet would have another just beyond one, and within the others.
    plain = replace(qp, H=np.diag(rows.units**-2.0), f=0 * qp.f, F=0 * qp.F)
    solver, boundary = PreciseQP(plain, *ranges), widened(facets, 2 * tolerances.EDGE)
    for facet in unproved:
        for _ in range(_MOST_CUTS):
            [bound], [x] = maxima(facet[None, :-1].copy(), boundary, facet[-1])
            if bound <= facet[-1] or isinstance(cut := solver.solve(x), tuple):
                break
            boundary = np.vstack([boundary, cut])
        if bound > facet[-1]:
            raise CheckError(
                f"the feasible set may go beyond its facet at {partition.physical(x).tolist()}",
                "Build the controller again.",
            )
