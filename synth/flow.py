"""The offline flow: mpQP → partition → tree → integer tables and their certificate."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from empc.synth.certificate.assumptions import check_partition
from empc.synth.design import Design
from empc.synth.errors import InputError
from empc.synth.fixed import formats
from empc.synth.fixed.controller import FixedController
from empc.synth.fixed.search import shortest_words
from empc.synth.fixed.words import WordFormat
from empc.synth.kernels.jit import announcing_compilation
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.program import MpQP
from empc.synth.mpqp.solve import solve_mpqp
from empc.synth.options import MAX_COEFFICIENT_BITS, Limits, Precision
from empc.synth.progress import Progress, silent
from empc.synth.tree.build import build_tree

# The tree's share of the error that the output's rounding leaves. Rounding the tables gets the
# rest; if that is too little, a larger tree with the second share is tried.
_TREE_SHARES = (0.85, 0.2)
# A gain, in output ranges per parameter range, that is to blame if no words are long enough.
_STEEP = 1e4


def synthesize(
    mpqp: MpQP,
    name: str,
    precision: Precision | None = None,
    limits: Limits | None = None,
    progress: Progress = silent,
) -> Design:
    precision, limits = precision or Precision(), limits or Limits()
    formats.output_bits(precision)  # refuses a hopeless tolerance before any work
    seconds: dict[str, float] = {}
    with announcing_compilation(progress):
        with _timed(seconds, "partition"):
            partition = solve_mpqp(mpqp, limits, progress)
        design = realize(mpqp, partition, name, precision, limits, progress)
    design.seconds.update(seconds)
    return design


def realize(
    mpqp: MpQP,
    partition: Partition,
    name: str,
    precision: Precision,
    limits: Limits,
    progress: Progress = silent,
) -> Design:
    """The stages after the partition."""
    seconds = dict.fromkeys(("partition", "tree", "quantize", "certify"), 0.0)
    output_bits = formats.output_bits(precision)
    outputs = formats.output_formats(mpqp, partition, output_bits)
    spare = precision.tolerance - formats.rounding_error(output_bits)

    for share in _TREE_SHARES:
        with _timed(seconds, "tree"):
            tree = build_tree(partition, outputs, share * spare, precision, limits, progress)
        unfilled = np.empty(0, np.int64)
        blank = FixedController(
            name=name,
            parameters=formats.parameter_formats(mpqp, partition, precision.input_bits),
            outputs=outputs,
            input_bits=precision.input_bits,
            output_bits=output_bits,
            mirror_axis=tree.mirror_axis,
            law_root=tree.law_root,
            status_root=tree.status_root,
            nodes=tree.nodes,
            planes=unfilled,
            laws=unfilled,
            shifts=unfilled,
        )
        with _timed(seconds, "quantize"):
            found = shortest_words(partition, tree, blank, precision, progress)
        if found:
            seconds["quantize"] -= found.certify_seconds
            seconds["certify"] += found.certify_seconds
            with _timed(seconds, "certify"):
                progress("checking against the online solver", 0, None)
                check_partition(mpqp, partition, found.certificate.tolerance)
            return Design(mpqp, precision, partition, found.controller, found.certificate, seconds)

    raise _unreachable(mpqp, partition, outputs, precision)


def _unreachable(
    mpqp: MpQP, partition: Partition, outputs: tuple[WordFormat, ...], precision: Precision
) -> InputError:
    cause = (
        f"a tolerance of {precision.tolerance:g} and a status band of {precision.status_band:g} "
        f"cannot be proved with {precision.plane_bits or MAX_COEFFICIENT_BITS}-bit planes and "
        f"{precision.law_bits or MAX_COEFFICIENT_BITS}-bit laws"
    )
    remedy = "Raise the tolerance, or narrow ranges that are far wider than the feasible set."
    gains = abs(partition.laws[..., :-1]) / np.array([f.span / 2 for f in outputs])[:, None]
    if fixed := [key for key in ("plane_bits", "law_bits") if getattr(precision, key)]:
        remedy = f"Raise the tolerance, or leave out {' and '.join(fixed)}."
    elif gains.max() > _STEEP:
        _, output, parameter = np.unravel_index(gains.argmax(), gains.shape)
        cause += (
            f", because {outputs[output].name!r} sweeps its whole range while "
            f"{mpqp.parameter_names[parameter]!r} moves by {1 / gains.max():.1g} of its own"
        )
        remedy = (
            "This happens at a state bound that the input hardly affects within one step: soften "
            "that bound, lengthen dt, or raise the tolerance."
        )
    return InputError(cause, remedy, key="precision.tolerance")


@contextmanager
def _timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[stage] = seconds.get(stage, 0.0) + time.perf_counter() - start
