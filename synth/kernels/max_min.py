"""Bounds a max–min expression f = maxₜ minⱼ∈ₜ lⱼ against the affine laws of regions, by LP.

Region r, laid out as in `region_lp.py`, has the law g = `targets[r]`. Only its points within
`boundary` count. Outputs are clamped to ±1, and g stays within that. So |f − g| ≤ e if

- f is never too high: for each term, no point has lⱼ − g ≥ e for all of the term's laws; and
- f is never too low: each point has a term with g − lⱼ ≤ e for all of its laws.

Term t has the laws `entries[ends[t]:ends[t + 1]]`. All bounds come from LP duals.
"""

import numpy as np
from numpy.typing import NDArray

from empc.base.arrays import Bools, Floats, Ints
from empc.synth.kernels.jit import kernel
from empc.synth.kernels.lp import POINT, copy_row, maximize, slack, workspace
from empc.synth.kernels.region_lp import (
    RESERVED_ROWS,
    SPARE_ROWS,
    is_empty,
    load_region,
    maximize_within,
)

_DEEPEST = RESERVED_ROWS  # terms, each for a part that the one before left
LONGEST_TERM = SPARE_ROWS // 2

# The rows, the starts, a point in each region, the targets, the boundary, and `room_for` them.
RegionTables = tuple[Floats, Ints, Floats, Floats, Floats, Floats]


@kernel
def value_at(laws: Floats, law: int, x: Floats) -> float:
    """The law's value g·x + h."""
    return float(2 * laws[law, -1] - slack(laws, law, x))


@kernel
def _at_least(laws: Floats, law: int, target: Floats, sign: float, e: float, row: Floats) -> float:
    """Make `row` the unit row of sign·(law − target) ≥ e. Returns how far the box can meet it."""
    n, length, reach = len(row) - 1, 0.0, 0.0
    for k in range(n):
        row[k] = sign * (target[k] - laws[law, k])
        length += row[k] ** 2
        reach += abs(row[k])
    row[n] = sign * (laws[law, n] - target[n]) - e
    scale = 1 / max(np.sqrt(length), 1e-9)
    for k in range(n + 1):
        row[k] *= scale
    return float(reach * scale + row[n])


@kernel
def _can_meet(own: Floats, count: int, boundary: Floats, work: Floats) -> tuple[bool, int]:
    """Whether a point of `own[:count]` may meet the next row; if so, `work` has one.

    That row moves on behind any cuts, and the new count is returned.
    """
    last = len(own) - 1
    copy_row(own, count, own, last, -1.0)
    bound, count = maximize_within(own[last], own, count, own[last, -1], boundary, work)
    copy_row(own, last, own, count, -1.0)
    return not (bound <= own[last, -1] or is_empty(own, count + 1, work[POINT])), count


@kernel
def _extent(law: Floats) -> float:
    """The most by which the law differs from its constant on the box."""
    total = 0.0
    for k in range(len(law) - 1):
        total += abs(law[k])
    return total


@kernel
def _too_high(
    term: Ints,
    laws: Floats,
    target: Floats,
    centre: Floats,
    e: float,
    own: Floats,
    count: int,
    boundary: Floats,
    known: NDArray[np.int8],
    work: Floats,
) -> bool:
    """Whether the term may exceed `target` by e in the region `own[:count]`, as at `work`'s point.

    `known[j]` is 1 once law j alone is proved never to do so, and −1 once it is seen to.
    """
    lowest, least = 0, 0.0
    for place in range(len(term)):
        if _at_least(laws, term[place], target, 1.0, e, own[count + place]) < 0:
            return False
        room = slack(own, count + place, centre)
        if place == 0 or room < least:
            lowest, least = place, room
    law, last = term[lowest], len(own) - 1
    copy_row(own, count + lowest, own, last, -1.0)
    if known[law] == 0 and least < 0:
        known[law] = (
            1 if maximize(own[last], own, count, own[last, -1], work) <= own[last, -1] else -1
        )
        if known[law] > 0:
            return False
    copy_row(own, count + len(term) - 1, own, count + lowest, 1.0)
    copy_row(own, last, own, count + len(term) - 1, -1.0)
    return _can_meet(own, count + len(term) - 1, boundary, work)[0]


@kernel
def _is_settled(term: Ints, target: Floats, e: float, known: NDArray[np.int8]) -> bool:
    """Whether `_too_high` is false without an LP: by the clamp, or by what is known."""
    for law in term:
        if known[law] > 0:
            return True
    return bool(target[-1] - _extent(target) + e >= 1)


@kernel
def _margins(laws: Floats, target: Floats, x: Floats, proved: Ints, margins: Floats) -> None:
    """Each law less the target at x; infinite for one that is proved not to fall short."""
    wanted = target[-1]
    for k in range(len(x)):
        wanted += target[k] * x[k]
    for law in range(len(laws)):
        margins[law] = np.inf if proved[law] < _DEEPEST else value_at(laws, law, x) - wanted


@kernel
def _best_term(entries: Ints, ends: Ints, margins: Floats, floor: float, spent: Bools) -> int:
    """The term, not `spent`, whose least margin is largest; −1 if that is below `floor`."""
    best = -1
    for term in range(len(ends) - 1):
        if spent[term]:
            continue
        least = np.inf
        for place in range(ends[term], ends[term + 1]):
            least = min(least, margins[entries[place]])
            if least < floor:
                break
        if least >= floor:
            best, floor = term, least
    return best


@kernel
def _too_low(
    entries: Ints,
    ends: Ints,
    laws: Floats,
    target: Floats,
    x: Floats,
    e: float,
    accepted: float,
    own: Floats,
    count: int,
    boundary: Floats,
    work: Floats,
) -> bool:
    """Whether f may fall short of `target` by more than e in the region `own[:count]`.

    It looks for one term that holds throughout. Failing that, it takes the best term at the point
    x, and treats each part in which one of its laws falls short in the same way. If no term comes
    within `accepted` at a point, that is left in x.
    """
    if target[-1] + _extent(target) - e <= -1:
        return False
    # The depth of the part on which each law is proved not to fall short; −1 for the whole box.
    proved = np.empty(len(laws), np.int64)
    for law in range(len(laws)):
        proved[law] = -1 if _at_least(laws, law, target, -1.0, e, own[count]) < 0 else _DEEPEST
    terms, places = np.empty(_DEEPEST, np.int64), np.empty(_DEEPEST, np.int64)
    counts, margins = np.empty(_DEEPEST, np.int64), np.empty(len(laws))
    worst, spent = np.empty(len(laws)), np.zeros(len(ends) - 1, np.bool_)
    depth = -1
    while True:
        _margins(laws, target, x, proved, margins)
        best = _best_term(entries, ends, margins, -accepted, spent)
        depth += 1
        if best < 0 or depth == _DEEPEST:
            return True

        # `worst` has each law's least margin at the points so far, which rules out most terms.
        tried = best
        for law in range(len(laws)):
            worst[law] = margins[law]
        while tried >= 0:
            best, short = tried, -1
            for place in range(ends[tried], ends[tried + 1]):
                law = entries[place]
                if proved[law] < _DEEPEST:
                    continue
                if count + _DEEPEST + 4 > len(own):
                    return True
                _at_least(laws, law, target, -1.0, e, own[count])
                falls_short, count = _can_meet(own, count, boundary, work)
                if falls_short:
                    short = law
                    break
                proved[law], worst[law] = depth, np.inf
            if short < 0:
                break
            _margins(laws, target, work[POINT], proved, margins)
            for law in range(len(laws)):
                worst[law] = min(worst[law], margins[law])
            worst[short] = -np.inf
            tried = _best_term(entries, ends, worst, -accepted, spent)
        terms[depth], places[depth], counts[depth] = best, ends[best], count
        spent[best] = True

        while True:  # to the next part that falls short
            count = counts[depth]
            if places[depth] == ends[terms[depth] + 1]:
                spent[terms[depth]] = False
                for law in range(len(laws)):
                    if proved[law] >= depth:
                        proved[law] = _DEEPEST
                depth -= 1
                if depth < 0:
                    return False
                # That part is done, so the later ones can leave it out.
                copy_row(own, counts[depth], own, counts[depth], -1.0)
                counts[depth] += 1
                proved[entries[places[depth] - 1]] = depth
                continue
            law = entries[places[depth]]
            places[depth] += 1
            if proved[law] < _DEEPEST:
                continue
            if count + 4 > len(own):
                return True
            _at_least(laws, law, target, -1.0, e, own[count])
            falls_short, count = _can_meet(own, count, boundary, work)
            counts[depth] = count
            if falls_short:
                for k in range(len(x)):
                    x[k] = work[POINT, k]
                count += 1
                break
            proved[law] = depth


@kernel
def first_too_high(
    regions: RegionTables,
    first: int,
    laws: Floats,
    term: Ints,
    e: float,
    known: NDArray[np.int8],
    x: Floats,
) -> int:
    """The first region from `first` on in which the term may be too high, as at x; or −1."""
    rows, starts, centres, targets, boundary, own = regions
    work = workspace(len(x))
    for region in range(first, len(targets)):
        target, seen = targets[region], known[region]
        if not _is_settled(term, target, e, seen):
            count = load_region(rows, starts, region, own)
            if _too_high(term, laws, target, centres[region], e, own, count, boundary, seen, work):
                for k in range(len(x)):
                    x[k] = work[POINT, k]
                return region
    return -1


@kernel
def first_too_low(
    regions: RegionTables,
    first: int,
    laws: Floats,
    entries: Ints,
    ends: Ints,
    e: float,
    accepted: float,
    x: Floats,
) -> int:
    """The first region from `first` on in which f may be too low, as at x; or −1."""
    rows, starts, centres, targets, boundary, own = regions
    work = workspace(len(x))
    for region in range(first, len(targets)):
        count = load_region(rows, starts, region, own)
        for k in range(len(x)):
            x[k] = centres[region, k]
        if not is_empty(own, count, x) and _too_low(
            entries, ends, laws, targets[region], x, e, accepted, own, count, boundary, work
        ):
            return region
    return -1
