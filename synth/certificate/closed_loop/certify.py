"""Proves the closed loop, or else tries to refute it."""

import heapq
from itertools import cycle

import numpy as np

from empc.base.arrays import Bools, Floats
from empc.base.progress import Progress, silent
from empc.synth import tolerances
from empc.synth.certificate import geometry
from empc.synth.certificate.closed_loop.leaves import region_violations, violations
from empc.synth.certificate.closed_loop.refute import counter_example
from empc.synth.certificate.closed_loop.result import CertifiedSet, ClosedLoop
from empc.synth.certificate.closed_loop.step import ROUNDING, step_constraints, true_states
from empc.synth.certificate.design import Certificate
from empc.synth.certificate.status import bound_status_band
from empc.synth.certificate.witness_optimum import WitnessOptimum
from empc.synth.description.disturbed import DisturbedPlant
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.max_min import MaxMinController
from empc.synth.fixed.tree import TreeController
from empc.synth.kernels.rows import box_rows, support, widened
from empc.synth.mpqp.partition import Partition
from empc.synth.sets import Polytope

_VIOLATIONS_TRIED = 2000
_NEGLIGIBLE = 1e-9  # of a unit row


def certify_loop(
    loop: DisturbedPlant,
    partition: Partition,
    controller: FixedController,
    progress: Progress = silent,
    certificate: Certificate | None = None,
    bank_rows: Floats | None = None,
    *,
    runs: tuple[DisturbedPlant, ...] | None = None,
) -> ClosedLoop:
    """Whether a feasible measurement leads only to others, with status `ok` and no broken bound.

    The state of `loop` is all of θ. A tree is examined leaf by leaf.
    For a max–min law, the proof builds on its `certificate`.
    `bank_rows` are the feasible rows of all members of its bank. The set is then what those have in
    common, so that each member's proof is of the same set. Only a step of one of the plants in
    `runs` refutes the claim; by default, of the loop itself or its corners.
    """
    scale = geometry.words_per_unit(partition, controller)
    feasible, box = partition.feasible_rows, box_rows(len(scale))
    if bank_rows is not None:
        feasible = np.unique(np.vstack([feasible, bank_rows]), axis=0)
    # The ends of the input range bound the domain too, unless the feasible set keeps clear of them.
    domain = np.vstack([feasible, box[support(feasible, box[:, :-1]) >= 1]])
    domain = _for_any_signal(domain, loop)
    constraints = step_constraints(domain, loop, controller)
    if not np.isfinite(constraints.rows).all():
        return ClosedLoop("undecided", reason="the plant's numbers overflow")
    region = _within_bounds(Polytope(*true_states(domain, loop, controller)), loop, controller)
    if region.is_flat():
        reason = "the measurement errors fill the whole feasible set"
        if loop.changing:
            reason = "no state is feasible for all references, disturbances and errors"
        return ClosedLoop("undecided", reason=reason)

    if isinstance(controller, TreeController):
        found = violations(domain, constraints.rows, controller, scale, progress)
    elif isinstance(controller, MaxMinController) and certificate:
        # Where the bound holds at the word, each point of the domain is its own witness.
        slack = 0.0 if certificate.bound_at_word else certificate.input_slack
        optimum = WitnessOptimum(partition, controller, controller.coordinates, slack)
        found = region_violations(
            domain, constraints.rows, optimum, certificate.error_bound, progress
        )
    else:
        return ClosedLoop("undecided", reason="the law has no error certificate")
    worst = heapq.nlargest(_VIOLATIONS_TRIED, found, key=lambda violation: violation.excess)
    if worst:
        plants = loop.corners or (loop,) if runs is None else runs
        examples = (counter_example(worst, region, constraints, p, controller) for p in plants)
        example = next(filter(None, examples), None)
        if example is None:
            why = "but no simulated step did so by enough to show"
            why = why if plants else "if every error of the running controller is at its worst"
            reason = f"a step may leave the feasible set or break a constraint, {why}"
            return ClosedLoop("undecided", reason=reason)
        return ClosedLoop("refuted", counter_example=example)
    if (
        isinstance(controller, TreeController)
        and bound_status_band(partition, controller) == np.inf
    ):
        return ClosedLoop("undecided", reason="the status tree may refuse a feasible word")
    return ClosedLoop("proved", CertifiedSet(region.A, region.b))


def _for_any_signal(domain: Floats, loop: DisturbedPlant) -> Floats:
    """The part of `domain` that no change of the changing signals can leave.

    Each of its rows is on the signals alone, or has no changing one.
    """
    if not loop.signals:
        return domain
    rows, n = domain.copy(), domain.shape[1] - 1
    is_signal, is_changing, is_computed = (
        np.isin(range(n), own) for own in (loop.signals, loop.changing, loop.computed)
    )

    def for_whole_range(which: Bools, columns: Bools) -> None:
        rows[which, -1] -= (1 + ROUNDING) * abs(rows[which, :-1]) @ columns
        rows[which, :-1] *= ~columns

    for_whole_range(abs(rows[:, :-1]) @ ~is_signal < _NEGLIGIBLE, ~is_signal)
    is_alone = ~(rows[:, :-1] * ~is_signal).any(axis=1)
    # No word lies beyond the end of its range, and no rounding may cut off the last.
    is_end = is_alone & (rows[:, -1] >= (1 - tolerances.GAP / 2) * abs(rows[:, :-1]).sum(axis=1))
    for_whole_range(is_alone & ~is_end, is_computed)
    mixed = np.flatnonzero(~is_alone & rows[:, loop.changing].any(axis=1))
    rows[mixed, -1] -= support(rows[is_alone], rows[mixed, :-1] * is_changing) + ROUNDING
    rows[mixed, :-1] *= ~is_changing
    ends = box_rows(n)[np.tile(is_signal, 2)]
    is_needed = ~is_end & (rows[:, :-1].any(axis=1) | (rows[:, -1] < 0))
    return np.vstack([rows[is_needed], widened(ends, tolerances.GAP)])


def _within_bounds(region: Polytope, loop: DisturbedPlant, controller: FixedController) -> Polytope:
    """`region` within the state constraints, with past outputs that fit the outputs' formats.

    Each successor meets both, and the first state must too.
    """
    low, high = np.outer([-np.inf, np.inf], np.ones(len(loop.A)))
    for position, output in zip(loop.past_outputs, cycle(controller.outputs)):
        low[position], high[position] = output.min, output.max
    bounds = Polytope(loop.G[:, : len(loop.A)], loop.g).rows(~loop.involves_input)
    bounds &= Polytope.box(low, high)
    return region & bounds.rows(region.support(bounds.A) > bounds.b)
