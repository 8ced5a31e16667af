"""Integer planes that lie as close as possible to real ones."""

import numpy as np

from empc.synth.arrays import Floats, Ints
from empc.synth.kernels.jit import kernel

_MOST_SCALES = 2**17
# The search stops when a plane has moved by this share of what it may.
_CLOSE_ENOUGH = 0.01


@kernel
def integer_normals(normals: Floats, spreads: Floats, limit: int) -> Ints:
    """For each unit normal, an integer vector within ±`limit` of nearly the same direction.

    A plane's scale is free, and some scales round far better than others: trying 2¹⁷ of them gains
    about 17/(n − 1) bits. A tilt δ costs δ'·spread·δ.
    """
    count, n = normals.shape
    chosen, tilt = np.zeros((count, n), np.int64), np.empty(n)
    for p in range(count):
        largest = 0.0
        for k in range(n):
            largest = max(largest, abs(normals[p, k]))
        least = np.inf
        for top in range(limit, max(limit - _MOST_SCALES, 0), -1):
            scale = top / largest
            for k in range(n):
                tilt[k] = np.rint(scale * normals[p, k]) - scale * normals[p, k]
            cost = 0.0
            for i in range(n):
                for k in range(n):
                    cost += tilt[i] * spreads[p, i, k] * tilt[k]
            if cost < least * scale**2:
                least = cost / scale**2
                for k in range(n):
                    chosen[p, k] = np.rint(scale * normals[p, k])
                if least < _CLOSE_ENOUGH**2:
                    break
    return chosen
