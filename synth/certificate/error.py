"""The error certificate: a bound on |output − optimum|, from the finished tables and the pieces.

All is per output, and in its steps. Take a word x in a leaf with the real law ℓ. The pieces may
leave gaps, so let x' be a point of a piece within `GAP` of x; it is in that leaf widened by `GAP`.
With the piece's law g, the optimum u* at the witness, and sat for the clamp to the output limit,

    |output(x) − u*| ≤ |output(x) − sat ℓ(x)|                  `rounding`: half a step
                     + |sat ℓ(x) − sat ℓ(x')|                  `drift`: |∇ℓ|·GAP
                     + |sat ℓ(x') − g(x')|                     `mismatch`: LPs, `bounds.py`
                     + |g(x') − u*|                            `drift`: |∇g|·GAP; `piece_errors`

`rounding` also holds the partition's own error. `piece_errors` is zero but for band pieces.

The clamp to the rate limits [lo, hi] comes last. If it raises the output to lo, the error above u*
becomes lo − u*, and that below shrinks; likewise for hi. So the bound holds with the larger of
`mismatch` and `beyond_rates` = max(lo − g, g − hi), since the limits are rounded as the laws are.
"""

from dataclasses import dataclass

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.certificate import geometry
from empc.synth.fixed.controller import Shell
from empc.synth.fixed.tree import TreeController
from empc.synth.kernels.bounds import first_failure
from empc.synth.kernels.rows import support, widened
from empc.synth.kernels.threads import chunks, parallel_map
from empc.synth.mpqp.extension import Pieces
from empc.synth.mpqp.partition import Partition

_CHUNK, _CHUNKS_PER_ROUND = 64, 8
_SAME_LAW = 1e-3  # in output steps


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """`bound` is per output, in physical units. It holds only if no piece is `failing`."""

    bound: Floats
    failing: list[int]  # some of the pieces in which the error may exceed what is allowed


def bound_error(
    pieces: Pieces,
    controller: TreeController,
    scale: Floats,
    tolerance: Floats,
    share: float = 1.0,
    chosen: Ints | None = None,
) -> ErrorBound:
    """Bound the error on the `chosen` pieces (all by default), up to `share` of `tolerance`.

    `scale` is `geometry.words_per_unit`, and `tolerance` is per output, in physical units.
    """
    chosen = np.arange(len(pieces)) if chosen is None else chosen
    sides, laws = geometry.plane_sides(controller, scale), geometry.real_laws(controller, scale)
    sides[..., -1] += tolerances.GAP
    half_space = widened(geometry.mirror_rows(controller), tolerances.GAP)
    tree = controller.nodes, sides, controller.law_root, laws, float(controller.output_limit)
    lsbs, steps = steps_of(controller)
    optima, piece_errors = pieces.laws * steps[:, None], pieces.errors * steps
    walked, errors = chosen, piece_errors
    if len(half_space):
        walked, errors = _without_twins(pieces, chosen, optima, piece_errors)
    tables = pieces.wide_rows, pieces.starts, pieces.centres, optima, errors

    slopes = sum(np.linalg.norm(f[..., :-1], axis=2).max(axis=0) for f in (optima, laws))
    drift, rounding = tolerances.GAP * slopes, rounding_allowance(controller, tolerance)
    overhead = drift + rounding
    budget = share * tolerance / lsbs - overhead
    worst, failing = np.zeros(len(lsbs)), []

    def examine(part: Ints) -> tuple[Floats, int]:
        """The largest mismatch + piece error, and the first piece that takes it over the budget."""
        found = worst.copy()
        return found, first_failure(tables, part, half_space, tree, budget, found)

    # Each round is spread over all the pieces, so a failure is likely to show early.
    rounds = -(-len(walked) // (_CHUNK * _CHUNKS_PER_ROUND))
    for some in (walked[start::rounds] for start in range(rounds)):
        results = parallel_map(examine, [some[part].copy() for part in chunks(len(some), _CHUNK)])
        worst = np.max([found for found, _ in results], axis=0)
        if failing := [piece for _, piece in results if piece >= 0]:
            break
    if controller.rate_limits and len(chosen) and not failing:
        beyond_rates = clamp_errors(pieces.only(chosen), controller, scale)
        rate_drift = rate_gains(controller, scale) * tolerances.GAP  # the limits have slopes too
        clamped = (beyond_rates + rate_drift) * steps + piece_errors[chosen]
        failing += chosen[~(clamped <= tolerance / lsbs - overhead).all(axis=1)][:1].tolist()
        worst = np.maximum(worst, clamped.max(axis=0))
    return ErrorBound((worst + overhead) * lsbs, failing)


def _without_twins(
    pieces: Pieces, chosen: Ints, optima: Floats, errors: Floats
) -> tuple[Ints, Floats]:
    """A mirrored tree is compared with each piece's image too, which then stands for its twin.

    Returns the pieces that are left, and errors that include the twins' and how their laws differ.
    """
    twins, flip = pieces.twins[chosen], np.append(np.ones(optima.shape[2] - 1), -1)
    apart = abs(optima[chosen] - optima[twins] * flip).sum(axis=2)
    goes = (twins >= 0) & (twins < chosen) & (apart < _SAME_LAW).all(axis=1)
    goes &= np.isin(twins, chosen[~goes])
    errors = errors.copy()
    np.maximum.at(errors, twins[goes], errors[chosen[goes]] + 2 * apart[goes])
    return chosen[~goes], errors


def clamp_errors(pieces: Pieces, controller: Shell, scale: Floats) -> Floats:
    """(pieces, outputs): max(lo − g, g − hi) on each piece, in scaled outputs; 0 without limits."""
    found, limits = np.zeros_like(pieces.errors), geometry.real_rate_limits(controller, scale)
    if limits is None:
        return found
    lower, upper = limits / steps_of(controller)[1][:, None]
    for k, law in enumerate(pieces.laws):
        beyond = np.vstack([lower - law, law - upper])
        rows = pieces.wide_rows[pieces.starts[k] : pieces.starts[k + 1]]
        found[k] = (support(rows, beyond[:, :-1]) + beyond[:, -1]).reshape(2, -1).max(axis=0)
    return found


def rate_gains(controller: Shell, scale: Floats) -> Floats:
    """For each output, how fast its rate limits move with its previous input; both are scaled."""
    limits = geometry.real_rate_limits(controller, scale)
    steps = steps_of(controller)[1]
    return 0 * steps if limits is None else abs(limits[..., :-1]).sum(axis=2).max(axis=0) / steps


def steps_of(controller: Shell) -> tuple[Floats, Floats]:
    """The size of each output's step, and the steps in half its range."""
    lsbs, spans = np.array([(f.lsb, f.span) for f in controller.outputs]).T
    return lsbs, spans / 2 / lsbs


def rounding_allowance(controller: Shell, tolerance: Floats) -> Floats:
    """In output steps: the output's rounding, the partition's, and that of the physical units."""
    offsets, lsbs = np.array([(f.offset, f.lsb) for f in controller.outputs]).T
    of_partition = tolerances.PARTITION_ERROR * tolerance / lsbs
    of_units = 2.0**-48 * (abs(offsets) / lsbs + controller.output_limit)
    return np.asarray(0.5 + of_partition + of_units)


def measurement_effect(partition: Partition, controller: Shell) -> Floats:
    """Per output, the most that half a step in θ moves the optimum: max Σₖ |∂u/∂θₖ|·lsbₖ/2."""
    half_steps = 0.5 / geometry.words_per_unit(partition, controller)
    steepest = (abs(partition.laws[..., :-1]) * half_steps).sum(axis=2).max(axis=0)
    return np.asarray(np.minimum(steepest, [f.span for f in controller.outputs]))
