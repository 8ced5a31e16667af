"""The inner loops of the search for max–min expressions and for the trees above them.

For each law, one bit per sample point says whether it is *below* the optimum there, and one whether
it is *above*. `bits` is (2, laws, words), with 64 samples in a word.
"""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth.kernels.jit import kernel
from empc.synth.kernels.lp import POINT, copy_row, maximize, workspace
from empc.synth.kernels.max_min import value_at
from empc.synth.kernels.region_lp import load_region, room_for

BELOW, ABOVE = 0, 1


@kernel
def extreme_points(rows: Floats, starts: Ints, shared: Floats, directions: Floats) -> Floats:
    """(regions, directions, n): each one's furthest points within `shared`; NaN if it has none."""
    n = rows.shape[1] - 1
    own, work = np.empty((len(shared) + len(room_for(rows, starts)), n + 1)), workspace(n)
    for j in range(len(shared)):
        copy_row(shared, j, own, j, 1.0)
    points = np.empty((len(starts) - 1, len(directions), n))
    for region in range(len(points)):
        count = len(shared) + load_region(rows, starts, region, own[len(shared) :])
        is_empty = False
        for k in range(len(directions)):
            is_empty = is_empty or maximize(directions[k], own, count, -2.0 * n, work) <= -2.0 * n
            copy_row(work, POINT, points[region], k, np.nan if is_empty else 1.0)
    return points


@kernel
def laws_per_side(planes: Floats, points: Floats, labels: Ints, clearance: float) -> Ints:
    """(planes, 2): how many labels have a point below, and above, each plane a·x = b."""
    counts = np.zeros((len(planes), 2), np.int64)
    seen = np.zeros((len(labels), 2), np.int64)  # one more than the last plane that counted it
    for p in range(len(planes)):
        for region in range(len(points)):
            label = labels[region]
            for point in range(points.shape[1]):
                if seen[label, 0] > p and seen[label, 1] > p:
                    break
                height = -planes[p, -1]
                for k in range(points.shape[2]):
                    height += planes[p, k] * points[region, point, k]
                side = 1 if height > 0 else 0
                if abs(height) > clearance and seen[label, side] <= p:
                    seen[label, side] = p + 1
                    counts[p, side] += 1
    return counts


@kernel
def _ones(word: int) -> int:
    word -= (word >> 1) & 0x5555555555555555
    word = (word & 0x3333333333333333) + ((word >> 2) & 0x3333333333333333)
    return (((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56) & 127


@kernel
def add_samples(
    bits: Ints, first: int, points: Floats, wanted: Floats, laws: Floats, near: float
) -> None:
    """Set the bits of samples from `first` on. Values count as equal if they are `near`.

    The clamp makes every law below at the upper limit, and above at the lower.
    """
    for law in range(len(laws)):
        for sample in range(len(points)):
            word, bit = (first + sample) >> 6, 1 << ((first + sample) & 63)
            value = min(max(value_at(laws, law, points[sample]), -1.0), 1.0)
            if value <= wanted[sample] + near:
                bits[BELOW, law, word] |= bit
            if value >= wanted[sample] - near:
                bits[ABOVE, law, word] |= bit


@kernel
def cover(below: Ints, count: int, weights: Floats, term: Ints) -> int:
    """Fill `term` with few laws, of which one is below at each of `count` samples if any is.

    Each step takes the law whose weight times its new samples is largest. Returns their number.
    """
    words, length = (count + 63) >> 6, 0
    left, open_words, bounds = (
        np.empty(words, np.int64),
        np.empty(words, np.int64),
        np.empty(len(weights)),
    )
    for word in range(words):
        left[word] = -1
    for law in range(len(weights)):
        bounds[law] = count * weights[law]
    while length < len(term):
        remaining, best, most = 0, -1, 0.0
        for word in range(words):
            open_words[remaining] = word
            remaining += left[word] != 0
        for law in range(len(weights)):
            if bounds[law] > most:  # a law covers ever less, so its last score bounds its next
                covered = 0
                for k in range(remaining):
                    covered += _ones(left[open_words[k]] & below[law, open_words[k]])
                bounds[law] = covered * weights[law]
                if bounds[law] > most:
                    best, most = law, bounds[law]
        if best < 0:
            break
        term[length] = best
        length += 1
        for word in range(words):
            left[word] &= ~below[best, word]
    for place in range(length - 1, -1, -1):
        alone = 0
        for word in range(words):
            alone = below[term[place], word]
            for other in range(length):
                if other != place:
                    alone &= ~below[term[other], word]
            if alone:
                break
        if not alone:
            length -= 1
            term[place] = term[length]
    return length
