"""From a partition to a certified controller, in the form of law that suits it."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from empc.base.errors import CheckError, InputError
from empc.base.progress import Progress, silent
from empc.synth import tolerances
from empc.synth.certificate.assumptions import check_coverage, check_partition
from empc.synth.certificate.design import Design
from empc.synth.fixed.exact_input_stage import InputStage
from empc.synth.fixed.output_stage import OutputStage
from empc.synth.mpqp.extension import Pieces
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.program import MpQP
from empc.synth.mpqp.solve import solve_mpqp, solve_precisely
from empc.synth.problem.options import MAX_COEFFICIENT_BITS, Form, Limits, Precision
from empc.synth.rounding import formats
from empc.synth.rounding.form import suits_tree
from empc.synth.rounding.input_stage import with_input_stage
from empc.synth.rounding.output_stage import with_output_stage
from empc.synth.rounding.tree import tree_design

# A tree that only stands in for a max–min law is given up at this many nodes.
_STAND_IN_NODES = 60_000


def realize(
    mpqp: MpQP,
    partition: Partition,
    input_stage: InputStage | None,
    output_stage: OutputStage,
    name: str,
    precision: Precision,
    limits: Limits,
    prefers_coordinates: bool = False,
    progress: Progress = silent,
) -> Design:
    """The integer controller for a solved mpQP, with its certificate.

    It checks the partition and chooses the number formats. Unless `precision.form` is given, the
    other form of law is tried if the likelier one is too large or cannot be certified. A tree is
    the likelier if it is within reach, unless the partition is in fewer coordinates and the problem
    `prefers_coordinates`.
    """
    from empc.synth.max_min.build import max_min_design

    start, refusal = time.perf_counter(), None
    is_tree_first = precision.form == "tree"
    if precision.form == "auto" and not (prefers_coordinates and partition.reduced):
        progress("choosing the form of the law", 0, None)
        is_tree_first = suits_tree(mpqp, partition, precision, limits)
    for form, solved in _attempts(mpqp, partition, precision.form, is_tree_first, limits, progress):
        solved, at_word = _confirmed(mpqp, solved, precision, limits, progress)
        shell = with_input_stage(formats.shell_of(mpqp, solved, name, precision), input_stage)
        shell = with_output_stage(shell, output_stage, precision.tolerance)
        confirming, within = time.perf_counter() - start, limits
        if not is_tree_first:
            within = limits.model_copy(update={"nodes": min(limits.nodes, _STAND_IN_NODES)})
        make = tree_design if form == "tree" else max_min_design
        try:
            if design := make(mpqp, solved, shell, precision, within, progress, at_word=at_word):
                seconds = design.seconds | {"certify": design.seconds["certify"] + confirming}
                return replace(design, seconds=seconds)
        except InputError as error:
            if error.key not in ("limits.nodes", "limits.vertices") or precision.form == "tree":
                raise
            is_own_limit = error.key == "limits.nodes" and within.nodes < limits.nodes
            refusal = None if is_own_limit else error
        start = time.perf_counter()
    raise refusal or _unprovable(precision)


def _attempts(
    mpqp: MpQP,
    partition: Partition,
    form: Form,
    is_tree_first: bool,
    limits: Limits,
    progress: Progress,
) -> Iterator[tuple[Form, Partition]]:
    @cache
    def in_full() -> Partition:
        return solve_mpqp(mpqp, limits, progress) if partition.reduced else partition

    if is_tree_first:
        yield "tree", in_full()
    if form != "tree":
        yield "max-min", partition
        if partition.reduced:  # rounding the coordinates may be the fault
            yield "max-min", in_full()
    if form == "auto" and not is_tree_first:
        yield "tree", in_full()


def _confirmed(
    mpqp: MpQP, partition: Partition, precision: Precision, limits: Limits, progress: Progress
) -> tuple[Partition, bool]:
    """A partition that the online solver confirms, and whether it does so at every word."""
    progress("checking against the online solver", 0, None)

    def check(found: Partition) -> bool:
        outputs = formats.output_formats(mpqp, found, formats.output_bits(precision))
        tolerance = precision.tolerance * np.array([f.span for f in outputs])
        if Pieces.of(found, outputs).gains.max() * tolerances.GAP < 0.2 * precision.tolerance:
            with suppress(CheckError):
                check_partition(mpqp, found, tolerance)
                if not found.symmetric:  # it may come from probing, which steps over flat regions
                    check_coverage(found)
                return True
        check_partition(mpqp, found, tolerance, at_word=False)
        return False

    with suppress(CheckError):
        return partition, check(partition)
    partition = solve_precisely(mpqp, limits, progress)
    return partition, check(partition)


def _unprovable(precision: Precision) -> InputError:
    fixed = [key for key in ("plane_bits", "law_bits") if getattr(precision, key)]
    remedy = "Raise the tolerance and the slack."
    if fixed or precision.form == "max-min":
        remedy = f"Leave out {' and '.join(fixed or ['precision.form'])}."
    return InputError(
        f"a tolerance of {precision.tolerance:g} with an input slack of {precision.input_slack:g} "
        f"and a status band of {precision.status_band:g} cannot be proved with "
        f"{precision.plane_bits or MAX_COEFFICIENT_BITS}-bit planes and "
        f"{precision.law_bits or MAX_COEFFICIENT_BITS}-bit laws",
        remedy,
        key="precision.tolerance",
    )
