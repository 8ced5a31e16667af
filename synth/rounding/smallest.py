"""The smallest tables for a large tree: shared subtrees, and rows as coarse as they can be."""

import time

import numpy as np

from empc.base.progress import Progress
from empc.synth import tolerances
from empc.synth.certificate import geometry
from empc.synth.certificate.certify import certify_at_word, status_band
from empc.synth.certificate.design import UncertifiedError
from empc.synth.fixed.controller import Shell
from empc.synth.fixed.pages import PAGE_ROWS
from empc.synth.fixed.tree import TreeController
from empc.synth.mpqp.extension import ExtendedLaw
from empc.synth.mpqp.partition import Partition
from empc.synth.problem.options import Limits, Precision
from empc.synth.rounding import formats
from empc.synth.rounding.coarse import TooFineError, coarse_controller
from empc.synth.rounding.search import Certified
from empc.synth.tree.law_tree import optimum_of
from empc.synth.tree.sharing import with_shared_subtrees
from empc.synth.tree.tree import Tree

# The vertices of all cells are held at once. A cell has about this factor more with each parameter.
_PER_PARAMETER, _MOST_WORK = 4, 3e6
# Shares of the tolerance: what a shared subtree may miss by, and what the proof keeps for its LPs.
_SHARED_SHARE, _PROOF_SHARE = 0.6, 0.02


def smallest(
    partition: Partition,
    extended: ExtendedLaw,
    tree: Tree,
    shell: Shell,
    precision: Precision,
    limits: Limits,
    progress: Progress,
) -> Certified | None:
    """None if the tree is too small to gain or too large to try, or if the proof fails."""
    n, nodes = len(shell.parameters), len(tree.nodes)
    is_worth_it = nodes > PAGE_ROWS and nodes * _PER_PARAMETER**n <= _MOST_WORK
    if precision.plane_bits or precision.law_bits or tree.law_root < 0 or not is_worth_it:
        return None
    share = 1 - tolerances.PARTITION_ERROR - _PROOF_SHARE
    budget = 2 * (share * precision.tolerance - formats.rounding_error(shell.output_bits))
    pieces = extended.pieces.only(np.flatnonzero(extended.solid))
    optimum = optimum_of(pieces, budget, tree.mirror_axis, limits)

    progress("sharing subtrees", 0, None)
    for _ in range(2):  # nodes that the first pass has changed may serve others
        tree = with_shared_subtrees(tree, optimum, _SHARED_SHARE * budget)

    def status_holds(controller: TreeController) -> bool:
        try:
            status_band(partition, controller, extended.band or precision.status_band)
        except UncertifiedError:
            return False
        return True

    progress("shortening each row", 0, None)
    scale = geometry.words_per_unit(partition, shell)
    rests = np.array(
        [np.zeros(n), extended.gauge.centre, partition.scaled(np.zeros(n)).clip(-1, 1)]
    )
    try:
        controller = coarse_controller(tree, optimum, budget, shell, scale, rests, status_holds)
        progress("proving the error bound", 0, None)
        start = time.perf_counter()
        certificate = certify_at_word(partition, extended, controller, precision)
    except (TooFineError, UncertifiedError):
        return None
    return Certified(controller, certificate, time.perf_counter() - start)
