"""Proves the step constraints a·q + b·û ≤ c in every leaf of the law tree.

The *clamps*, to the rate limits and then to the output limit, cut a leaf into *pieces*. On each,
the clamped real law is an affine Kq + k. The law and each limit are within half a step of their
integers, and so is any clamp of one by the others: |û − (Kq + k)| ≤ `rounding`. It suffices that

    (a + b·K)·q ≤ c − b·k − |b|·rounding    on the piece.

The leaf's bounding box settles most of these rows, and LP duals bound the rest. A piece is passed
over only if it is proved empty. The fallback plays no part, since the status is shown to be `ok`
on the whole domain.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from empc.base.arrays import Bools, Floats
from empc.base.progress import Progress
from empc.synth import tolerances
from empc.synth.certificate import geometry
from empc.synth.certificate.closed_loop.step import ROUNDING
from empc.synth.certificate.error import steps_of
from empc.synth.certificate.witness_optimum import WitnessOptimum
from empc.synth.fixed.controller import Shell
from empc.synth.fixed.tree import TreeController
from empc.synth.kernels.lp_batch import largest_excess, maxima
from empc.synth.kernels.rows import box_rows, mirrored, support, widened

_Piece = tuple[Floats, Floats]  # its rows, and the outputs' affine functions on it


@dataclass(frozen=True, eq=False)
class PossibleViolation:
    """A constraint that may be missed by `excess` at `point`. `inner` lies in the same piece."""

    constraint: int
    excess: float
    point: Floats
    inner: Floats


def violations(
    domain: Floats,
    constraints: Floats,
    controller: TreeController,
    scale: Floats,
    progress: Progress,
) -> Iterator[PossibleViolation]:
    """The worst possible violation in each piece. With none, all of `domain` meets all rows."""
    laws = geometry.real_laws(controller, scale)
    needed = np.flatnonzero(~_kept_by_rate_limits(constraints, controller, scale))
    # A mirrored word −q gives −T(q), so T must meet mirrored constraints on the mirrored domain.
    plain = domain, constraints[needed]
    sides = {1: plain, -1: (mirrored(domain), mirrored(plain[1]))}
    views = [
        (sign, *sides[sign], _clamps(controller, scale, sign))
        for sign in geometry.mirror_signs(controller)
    ]
    half_space, total = geometry.mirror_rows(controller), controller.leaf_count(controller.law_root)
    for done, leaf in enumerate(controller.leaves(controller.law_root)):
        if done % 256 == 0:
            progress("proving the closed loop", done, total)
        cell = widened(np.vstack([geometry.word_rows(leaf.cell, scale), half_space]), ROUNDING)
        for sign, boundary, rows, clamps in views:
            for violation in _examine(cell, boundary, rows, laws[leaf.value], clamps):
                constraint = int(needed[violation.constraint])
                yield PossibleViolation(
                    constraint, violation.excess, sign * violation.point, sign * violation.inner
                )


def region_violations(
    domain: Floats,
    constraints: Floats,
    optimum: WitnessOptimum,
    error_bound: Floats,
    progress: Progress,
) -> Iterator[PossibleViolation]:
    """`violations` for a law that is proved to be within `error_bound` of `optimum`.

    Each region stands for a leaf, with that bound as a further rounding. A word in a gap between
    regions is within GAP of one, which is taken from each constraint.
    """
    shell, pieces, n = optimum.shell, optimum.word_pieces, domain.shape[1] - 1
    scale, (lsbs, steps) = geometry.words_per_unit(optimum.partition, shell), steps_of(shell)
    needed = np.flatnonzero(~_kept_by_rate_limits(constraints, shell, scale))
    rows, gap = constraints[needed], 1.1 * tolerances.GAP
    rows[:, -1] -= abs(rows[:, n:-1]) @ (error_bound / lsbs) + gap * abs(rows[:, :n]).sum(axis=1)
    for region, law in enumerate(pieces.laws):
        if region % 256 == 0:
            progress("proving the closed loop", region, len(pieces))
        cell = widened(pieces.rows_of(region), ROUNDING)
        for found in _examine(cell, widened(domain, gap * n), rows, law * steps[:, None], []):
            yield replace(found, constraint=int(needed[found.constraint]))


def _clamps(controller: TreeController, scale: Floats, sign: int) -> list[Floats]:
    """In their order, each as the affine lower and upper ends of all outputs."""
    ends = np.zeros((2, len(controller.outputs), len(scale) + 1))
    ends[0, :, -1], ends[1, :, -1] = -controller.output_limit, controller.output_limit
    rates = geometry.real_rate_limits(controller, scale, sign)
    return [ends] if rates is None else [rates, ends]


def _kept_by_rate_limits(constraints: Floats, controller: Shell, scale: Floats) -> Bools:
    """The constraints on one output that its rate limits keep, on the whole box.

    They may do so by less than the half step that the pieces must allow for rounding. For b > 0,
    û ≤ max(upper(q), −L) with the output limit L. So a·q + b·û is at most the larger of `at_rate`,
    the maximum of a·q + b·upper(q), and `at_end` = |a|₁ − |b|·L. Likewise for b < 0.
    """
    if (rates := controller.rate_limits) is None:
        return np.zeros(len(constraints), np.bool_)
    n, steps = len(scale), 2.0 ** -rates.shifts.astype(float)
    lower, upper = rates.as_laws(n) * np.append(scale, 1) * steps[:, None]
    lower[:, -1] -= 1 - steps  # the most that the shift drops
    on_outputs = constraints[:, n:-1]
    rising, falling = np.maximum(on_outputs, 0), np.minimum(on_outputs, 0)
    size = abs(on_outputs) @ (abs(lower) + abs(upper)).sum(axis=1) + abs(constraints).sum(axis=1)
    worst = rising @ upper + falling @ lower
    at_rate = abs(constraints[:, :n] + worst[:, :-1]).sum(axis=1) + worst[:, -1]
    limit = controller.output_limit
    at_end = abs(constraints[:, :n]).sum(axis=1) - abs(on_outputs).sum(axis=1) * limit
    holds = np.maximum(at_rate, at_end) + ROUNDING * size <= constraints[:, -1]
    return np.asarray(holds & (np.count_nonzero(on_outputs, axis=1) == 1))


def _examine(
    cell: Floats, boundary: Floats, constraints: Floats, law: Floats, clamps: list[Floats]
) -> Iterator[PossibleViolation]:
    """The possible violations in one leaf, within the rows `boundary` of the domain."""
    n = cell.shape[1] - 1
    axes = np.ascontiguousarray(box_rows(n)[:, :-1])
    extents, extremes = maxima(axes, np.vstack([cell, boundary]), -np.inf)
    if extents.min() == -np.inf:
        return
    extents = np.minimum(extents, 1)
    middle, half = (extents[:n] - extents[n:]) / 2, abs(extents[:n] + extents[n:]) / 2 + ROUNDING

    def box_excess(tested: Floats) -> Floats:
        """For each row, a bound on how far the cell's bounding box breaks it."""
        slack = tested[:, -1] - tested[:, :-1] @ middle - abs(tested[:, :-1]) @ half
        return np.asarray(ROUNDING * abs(tested).sum(axis=1) - slack)

    # Leaving out rows of the boundary can only enlarge the cell.
    rows = np.vstack([cell, np.column_stack([axes, extents]), boundary[box_excess(boundary) > 0]])
    on_outputs = constraints[:, n:-1]
    pieces, rounding = _pieces(rows, law, clamps)
    for piece, outputs in pieces:
        tested = np.column_stack(
            [
                constraints[:, :n] + on_outputs @ outputs[:, :-1],
                constraints[:, -1] - on_outputs @ outputs[:, -1] - abs(on_outputs) @ rounding,
            ]
        )
        unsettled = np.flatnonzero(~(box_excess(tested) <= 0))
        if largest_excess(tested[unsettled], piece) > 0:
            bounds, points = maxima(tested[unsettled, :-1].copy(), piece, -np.inf)
            excess = bounds - tested[unsettled, -1]
            worst = excess.argmax()
            inner = np.vstack([points, extremes]).mean(axis=0)
            constraint = int(unsettled[worst])
            yield PossibleViolation(constraint, float(excess[worst]), points[worst], inner)


def _pieces(rows: Floats, law: Floats, clamps: list[Floats]) -> tuple[list[_Piece], Floats]:
    """The pieces of a cell, and how far the integer outputs may be from theirs."""
    # Half a step of the output, and the floating-point error of the clamps' rows.
    sizes = abs(law).sum(axis=1) + sum(abs(ends).sum(axis=2).max(axis=0) for ends in clamps)
    rounding = 0.5 + 4 * ROUNDING * len(clamps) * sizes
    pieces = [(rows, law)]
    for ends in clamps:
        pieces = _clamped(pieces, ends, sizes)
    return pieces, rounding


def _clamped(pieces: list[_Piece], ends: Floats, sizes: Floats) -> list[_Piece]:
    """The pieces after one more clamp. Neighbours overlap by a rounding error of `sizes`."""
    for j, (low, high) in enumerate(ends.swapaxes(0, 1)):
        split = []
        for piece, outputs in pieces:
            # The rows output ≤ high and low ≤ output.
            within = np.array([outputs[j] - high, low - outputs[j]]) / sizes[j]
            within[:, -1] *= -1
            crossed = support(piece, within[:, :-1]) > within[:, -1]
            split.append((np.vstack([piece, widened(within[crossed], ROUNDING)]), outputs))
            for side in np.flatnonzero(crossed):
                clamped = outputs.copy()
                clamped[j] = low if side else high
                split.append((np.vstack([piece, widened(-within[[side]], ROUNDING)]), clamped))
        pieces = split
    return pieces


def clamped_laws(controller: TreeController, scale: Floats) -> Iterator[tuple[Floats, ...]]:
    """Each piece of each leaf and mirror image: its rows, its outputs and their rounding."""
    laws, half_space = geometry.real_laws(controller, scale), geometry.mirror_rows(controller)
    views = [(s, _clamps(controller, scale, s)) for s in geometry.mirror_signs(controller)]
    for leaf in controller.leaves(controller.law_root):
        cell = widened(np.vstack([geometry.word_rows(leaf.cell, scale), half_space]), ROUNDING)
        for sign, clamps in views:
            pieces, rounding = _pieces(cell, laws[leaf.value], clamps)
            for rows, outputs in pieces:
                if sign > 0:
                    yield rows, outputs, rounding
                else:  # −T(−q)
                    yield mirrored(rows), -mirrored(outputs), rounding
