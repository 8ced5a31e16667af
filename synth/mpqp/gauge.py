"""The feasible set's gauge, by which the status band is measured.

The gauge (Minkowski functional) of x is the factor by which the set must grow about its centre to
reach x. A point of gauge 1 + ε lies within ε·`reach` of the set in every coordinate.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from empc.base.arrays import Floats
from empc.synth.kernels.lp_batch import maxima
from empc.synth.kernels.rows import box_rows
from empc.synth.mpqp.partition import Partition


@dataclass(frozen=True, eq=False)
class Gauge:
    """γ(x) = max `slopes`·(x − `centre`). `reach` is the largest |x − `centre`|∞ in the set."""

    centre: Floats
    reach: float
    slopes: Floats  # (facets, n)

    @classmethod
    def of(cls, partition: Partition) -> Self:
        rows, n = partition.feasible_rows, partition.centres.shape[1]
        directions = np.ascontiguousarray(box_rows(n)[:, :-1])
        extents, extremes = maxima(directions, np.ascontiguousarray(rows), -np.inf)
        # The regions' centres keep it interior, the extreme points keep it central.
        centre = (partition.centres.mean(axis=0) + extremes.mean(axis=0)) / 2
        if partition.symmetric:
            centre = np.zeros(n)
        return cls(centre, float((extents - directions @ centre).max()), slopes(rows, centre))

    def growth(self, band: float) -> float:
        """The ε that amounts to `band`, a share of each parameter's range."""
        return 2 * band / self.reach

    def rows(self, level: float) -> Floats:
        """The set of gauge at most `level`. The rows are not of unit length."""
        return np.column_stack([self.slopes, level + self.slopes @ self.centre])


def slopes(rows: Floats, centre: Floats) -> Floats:
    """a/(b − a·centre) for each row (a, b), so that slope·(x − centre) is 1 on its plane."""
    return np.asarray(rows[:, :-1] / (rows[:, -1] - rows[:, :-1] @ centre)[:, None])
