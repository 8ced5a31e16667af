"""The error certificate of a `MaxMinController`. It reads only the finished tables.

`witness_optimum.py` defines the terms, and `max_min_status.py` proves each witness feasible.

Stretch each region about c, so that it holds the Tx whose witness it held. Then y is within δ and
the gap of a point y' of such a region, with the law g. That point lies in y's leaf, widened by as
much. There, LPs prove |f(y') − g(y')| ≤ e for the real expression f (`kernels/max_min.py`), which
is no steeper than its rows. The integer output is within

    e + |rows|₁·(δ + GAP) + |g|₁·GAP + the roundings

of the optimum at p. At a feasible word, the optimum differs from that at p by no more than the
steepest gain times |p − x|. Where that fits into the tolerance too, the bound holds at the word.
"""

from dataclasses import replace

import numpy as np

from empc.base.arrays import Floats
from empc.base.progress import Progress, silent
from empc.synth import tolerances
from empc.synth.certificate import geometry
from empc.synth.certificate.design import Certificate, UncertifiedError
from empc.synth.certificate.error import (
    clamp_errors,
    measurement_effect,
    rate_gains,
    steps_of,
)
from empc.synth.certificate.max_min_status import bound_status_band
from empc.synth.certificate.witness_optimum import Cell, WitnessOptimum
from empc.synth.fixed.max_min import NO_MIRROR, MaxMinController, complement, terms_of
from empc.synth.kernels.max_min import (
    LONGEST_TERM,
    first_too_high,
    first_too_low,
)
from empc.synth.kernels.rows import support
from empc.synth.kernels.threads import parallel_map
from empc.synth.mpqp.extension import Pieces
from empc.synth.mpqp.partition import Partition


def certify_max_min(
    partition: Partition,
    controller: MaxMinController,
    claimed: Certificate,
    progress: Progress = silent,
) -> Certificate:
    """Prove the bound and the slack that are `claimed`, or raise `UncertifiedError`."""
    optimum = WitnessOptimum(partition, controller, controller.coordinates, claimed.input_slack)
    if controller.rows[controller.mirrors[controller.mirrors != NO_MIRROR], -1].any():
        raise UncertifiedError("a mirror does not pass through the origin", [])
    band = bound_status_band(optimum, controller, progress)
    lsbs, steps = steps_of(controller)
    bounds = claimed.error_bound / lsbs / steps
    gains = abs(geometry.real_rows(controller.rows, controller.shifts, optimum.scale)[:, :-1]).sum(
        axis=1
    )
    used = (
        [controller.leaf_entries(link)[:, 0] for link, _ in controller.leaves(k)]
        for k in range(len(steps))
    )
    row_gains = np.array([gains[np.concatenate(rows)].max() for rows in used]) / steps
    added = optimum.added_error(claimed.tolerance, row_gains, at_word=claimed.bound_at_word)
    if not (_beyond_range(optimum.word_pieces) + added <= bounds).all():
        raise UncertifiedError("an output's range cuts off the optimum", [])
    if controller.rate_limits:
        scale = geometry.words_per_unit(partition, controller)
        clamped = clamp_errors(optimum.word_pieces, controller, scale).max(axis=0)
        if not (clamped + rate_gains(controller, scale) * tolerances.GAP + added <= bounds).all():
            raise UncertifiedError("the rate limits may cut off more than the error bound", [])
    for output, error in enumerate((bounds - added).tolist()):
        _prove_output(optimum, controller, output, error, progress)
    return replace(
        claimed,
        measurement_effect=measurement_effect(partition, controller),
        status_band=band,
        shared_witness=True,
    )


def _beyond_range(pieces: Pieces) -> Floats:
    """For each output, the most by which the optimum passes ±1, where the clamp acts."""
    laws = np.concatenate([pieces.laws, -pieces.laws], axis=1)
    most = [support(pieces.rows_of(k), law[:, :-1]) + law[:, -1] for k, law in enumerate(laws)]
    return np.asarray(np.reshape(most, (-1, pieces.laws.shape[1])).max(axis=0) - 1)


def _prove_output(
    optimum: WitnessOptimum,
    controller: MaxMinController,
    output: int,
    error: float,
    progress: Progress,
) -> None:
    name, mirror = controller.outputs[output].name, controller.mirrors[output]
    # At a mirrored word the output is −f(−y), so f must follow the mirror image of the optimum too.
    pieces, boundary = optimum.pieces, optimum.boundary
    if mirror != NO_MIRROR:
        pieces = optimum.both_halves
        if len(boundary) and controller.mirrors[-1] == NO_MIRROR:
            raise UncertifiedError(f"{name} is mirrored, but the status is not", [])
    laws = geometry.real_rows(controller.rows, controller.shifts, optimum.scale)
    laws /= steps_of(controller)[1][output]

    def holds(leaf: tuple[int, Cell]) -> bool:
        entries, cell = controller.leaf_entries(leaf[0]), leaf[1]
        used, places = np.unique(entries[:, 0], return_inverse=True)
        regions, ends = cell.tables(pieces.laws[:, output], boundary), terms_of(entries)
        known, x = np.zeros((len(cell.numbers), len(used)), np.int8), np.empty(len(optimum.centre))
        own = laws[used]
        return (
            error > 0
            and first_too_low(regions, 0, own, places, ends, error, error, x) < 0
            and all(
                len(term) <= LONGEST_TERM
                and first_too_high(regions, 0, own, term, error, known, x) < 0
                for term in np.split(places, ends[1:-1])
            )
        )

    root = optimum.whole(pieces)
    if mirror != NO_MIRROR:
        root = root.within(optimum.side(controller.rows[mirror]), boundary)
    pending, leaves = [(int(controller.roots[output]), root)], []
    done, total = 0, sum(1 for _ in controller.leaves(output))
    while pending:
        link, cell = pending.pop()
        if link >= 0:
            row, below, above = controller.nodes[link].tolist()
            for child, plane in (
                (below, complement(controller.rows[row])),
                (above, controller.rows[row]),
            ):
                pending.append((child, cell.within(optimum.side(plane), boundary)))
            continue
        leaves.append((link, cell))
        if len(leaves) == 16 or not pending:
            progress(f"proving the error bound of {name}", done, total)
            if not all(parallel_map(holds, leaves)):
                raise UncertifiedError(f"the error of {name} may exceed its bound", [])
            done, leaves = done + len(leaves), []
