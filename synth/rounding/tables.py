"""Rounds a tree's planes and laws to integers of a given length."""

from itertools import combinations

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth.fixed.words import word_limit
from empc.synth.kernels.rounding import integer_normals, reduce_basis
from empc.synth.kernels.threads import chunks, parallel_map

# A plane also matters a little away from where it touches regions; this is that distance, squared.
_HALO = 1e-2
# The same where each row is tried on its cells afterwards.
_NARROW_HALO = 1e-6


def round_planes(planes: Floats, moments: Floats, bits: int, input_bits: int) -> Ints:
    """Integer rows (c, d) for the unit `planes` (a, b), with c·q + d ≥ 0 about where a·x > b.

    Each plane tilts about the middle of the points where it must be accurate; `moments` are those
    of a `Split`.
    """
    normals, offsets = planes[:, :-1], planes[:, -1]
    n = normals.shape[1]
    total = moments[:, -1, -1, None] + 1e-30
    pivots = moments[:, -1, :-1] / total
    spreads = moments[:, :-1, :-1] - np.einsum("pi,pk->pik", pivots * total, pivots)
    spreads += _HALO * total[..., None] * np.eye(n)
    across = np.eye(n) - np.einsum("pi,pk->pik", normals, normals)
    tilts = np.ascontiguousarray(np.linalg.cholesky(spreads).mT @ across)
    pivots += (offsets - (normals * pivots).sum(axis=1))[:, None] * normals

    def search(part: slice) -> Ints:
        return integer_normals(normals[part].copy(), tilts[part], word_limit(bits))

    gains = np.vstack([np.empty((0, n), np.int64), *parallel_map(search, chunks(len(normals), 64))])
    # The real plane then falls between c·q + d = -1 and 0.
    constants = np.floor(-(gains * pivots).sum(axis=1) * word_limit(input_bits))
    return np.column_stack([gains, constants.astype(np.int64)])


def round_laws(
    laws: Floats, centres: Floats, bits: int, input_bits: int, output_bits: int
) -> tuple[Ints, Ints]:
    """Integer rows (c, d) and shifts, with (c·q + d) >> shift close to each law, in output words.

    `laws` (laws, outputs, n + 1) are scaled, and most accurate at their `centres`. Gains too steep
    for `bits` saturate.
    """
    input_limit, limit = word_limit(input_bits), word_limit(bits)
    gains = laws[..., :-1] * (word_limit(output_bits) / input_limit)
    constants = laws[..., -1] * word_limit(output_bits)

    room = np.floor(np.log2(limit / np.maximum(abs(gains).max(axis=2), 1e-30)))
    # Beyond this shift the gains' rounding is lost in the output's.
    shifts = np.clip(room, 0, input_bits + 3).astype(np.int64)
    scales = 2.0**shifts
    rounded = np.clip(np.rint(gains * scales[..., None]), -limit, limit)
    # The constant takes up the gains' error in the middle of the law's regions.
    words = centres[:, None, :] * input_limit
    made_up = ((gains * scales[..., None] - rounded) * words).sum(axis=2)
    offsets = np.clip(np.floor((constants + 0.5) * scales + made_up), -(2.0**60), 2.0**60)
    return np.dstack([rounded, offsets]).astype(np.int64), shifts


def short_planes(
    planes: Floats, moments: Floats, bits: int, input_bits: int
) -> tuple[Ints, Floats]:
    """As `round_planes`, but the constant too has only `bits` bits, followed by zeros.

    It also gives each plane's shift where it must be accurate, as a share of what is allowed.
    """
    unit = 1 << (input_bits - 1)
    stretch = np.append(np.ones(planes.shape[1] - 1), unit / word_limit(input_bits))
    exact = np.column_stack([planes[:, :-1], -planes[:, -1]]) / stretch
    lengths = np.linalg.norm(exact, axis=1)
    exact /= lengths[:, None]
    across = np.eye(len(stretch)) - np.einsum("pi,pk->pik", exact, exact)
    tilts = _roots(moments * np.outer(stretch, stretch)) @ across * lengths[:, None, None]
    rows = integer_normals(exact, np.ascontiguousarray(tilts), word_limit(bits))
    shifts = np.linalg.norm(np.einsum("pik,pk->pi", tilts, rows), axis=1)
    shifts /= (rows * exact).sum(axis=1)
    rows[:, -1] *= unit
    return rows, shifts


def short_laws(
    law: Floats, moments: Floats, bits: int, input_bits: int, output_bits: int
) -> tuple[Ints, int]:
    """Rows (c, d) near one output's scaled `law`, the nearest first, and their shift.

    The constant has `bits` bits too, followed by zeros. The law matters only at some points, whose
    `moments` are given. There the errors of the entries can cancel: this is a closest vector
    problem, solved by rounding in a reduced basis (Babai 1986) and trying the neighbours.
    """
    unit, limit, n = 1 << (input_bits - 1), word_limit(bits), len(law)
    sizes = np.append(np.full(n - 1, word_limit(input_bits)), unit)
    wanted = law * word_limit(output_bits)
    wanted[-1] += 0.5  # the shift rounds down
    shift = int(np.clip(np.log2(limit / abs(wanted / sizes).max()), 0, bits + input_bits))
    wanted *= 2.0**shift / sizes

    root, basis = _roots(moments[None])[0], np.eye(n)
    reduce_basis(basis, np.pad(root.T, ((0, 0), (0, 1))).copy("C"))
    singles = np.vstack([np.zeros(n), basis, -basis])
    steps = np.array([a + b for a, b in combinations(singles, 2)])
    rows = np.rint(np.rint(np.linalg.solve(basis.T, wanted)) @ basis + steps)
    rows = np.unique(np.vstack([rows, np.rint(wanted)]), axis=0)
    rows = rows[abs(rows).max(axis=1) <= limit]
    rows = rows[np.argsort(np.linalg.norm((rows - wanted) @ root.T, axis=1), kind="stable")]
    rows[:, -1] *= unit
    return rows.astype(np.int64), shift


def _roots(moments: Floats) -> Floats:
    """R with R'R a little above each matrix, so that no direction is free."""
    halo = _NARROW_HALO * moments[:, -1:, -1:] + 1e-30
    return np.asarray(np.linalg.cholesky(moments + halo * np.eye(moments.shape[-1])).mT)
