"""From a confirmed partition to a certified `TreeController`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from empc.base.errors import InputError
from empc.base.progress import Progress
from empc.synth.certificate.certify import extension_for
from empc.synth.certificate.design import Design
from empc.synth.fixed.controller import Shell
from empc.synth.kernels.rows import support
from empc.synth.mpqp.extension import ExtendedLaw, Pieces
from empc.synth.mpqp.partition import Partition
from empc.synth.mpqp.program import MpQP
from empc.synth.problem.options import Limits, Precision
from empc.synth.rounding import formats
from empc.synth.rounding.form import has_small_tree
from empc.synth.rounding.search import Certified, WordSearch
from empc.synth.rounding.smallest import smallest
from empc.synth.tree.build import build_tree
from empc.synth.tree.grow import TreeTooLargeError
from empc.synth.tree.law_tree import label_pieces
from empc.synth.tree.tree import Tree

# The tree's share of the error that the output's rounding leaves; rounding the tables gets the
# rest. The second is for word lengths that the user has fixed, the third for steep laws.
_TREE_SHARE, _SMALL_TREE_SHARE, _STEEP_TREE_SHARE = 0.85, 0.2, 0.6
# A steep law's tree leaves out the regions that are thinner than this share of the input slack.
_SLIVER_SHARE = 0.015
# With gains over the first, a tree that follows every sliver is given up at this many nodes.
_STEEP, _STEEP_NODES = 1e4, 40_000
# Band pieces that double the number of laws, and bring it over this, are left to the witnesses.
# In a large tree, though, the search for those would take several times as long as the build.
_FEW_LAWS = 100
# Where the feasible set takes less of a range than this, a bound near the word would say nothing.
_NARROW = 1e-4


def tree_design(
    mpqp: MpQP,
    partition: Partition,
    shell: Shell,
    precision: Precision,
    limits: Limits,
    progress: Progress,
    *,
    at_word: bool,
) -> Design | None:
    """It grows the trees and searches for the word lengths; None if no lengths can be certified.

    It tries for an error bound at the input word if the partition is confirmed `at_word`, and then
    for one at a witness near it.
    """
    seconds = dict.fromkeys(("tree", "quantize", "certify"), 0.0)
    spare = precision.tolerance - formats.rounding_error(shell.output_bits)

    def grown(extended: ExtendedLaw, pieces: Pieces, share: float, limits: Limits) -> Tree:
        with _timed(seconds, "tree"):
            error = share * spare
            return build_tree(partition, extended, pieces, error, precision, limits, progress)

    def search(
        extended: ExtendedLaw, pieces: Pieces, share: float, limits: Limits = limits
    ) -> WordSearch:
        tree = grown(extended, pieces, share, limits)
        return WordSearch(partition, extended, tree, shell, precision, progress)

    def attempts_at_word() -> Iterator[Callable[[], Certified | None]]:
        with _timed(seconds, "tree"):
            extended = extension_for(partition, shell, precision, at_word=True)
            pieces = extended.pieces.only(np.flatnonzero(extended.solid))
            inside, in_all = (len(set(label_pieces(p, spare))) for p in (extended.regions, pieces))
        is_steep = extended.regions.gains.max() > _STEEP and limits.nodes > _STEEP_NODES
        within = limits.model_copy(update={"nodes": _STEEP_NODES}) if is_steep else limits
        try:
            if in_all > max(2 * inside, _FEW_LAWS) and has_small_tree(partition):
                smaller = search(extended, extended.regions, _TREE_SHARE, within)
                yield partial(smaller.at_word_inside, briefly=True)
            tree = grown(extended, pieces, _TREE_SHARE, within)
            if precision.optimize == "size":
                yield partial(
                    smallest, partition, extended, tree, shell, precision, limits, progress
                )
            yield WordSearch(partition, extended, tree, shell, precision, progress).at_word
            if precision.plane_bits or precision.law_bits:
                yield search(extended, pieces, _SMALL_TREE_SHARE, within).at_word
        except TreeTooLargeError:
            if not is_steep:
                raise

    def attempts() -> Iterator[Callable[[], Certified | None]]:
        yield from attempts_at_word() if at_word else ()
        _check_ranges(mpqp, partition)
        extended = extension_for(partition, shell, precision, at_word=False)
        thick = extended.pieces.thicker_than(_SLIVER_SHARE * precision.input_slack)
        yield partial(search(extended, thick, _STEEP_TREE_SHARE).nearby, thick)

    for attempt in attempts():
        with _timed(seconds, "quantize"):
            found = attempt()
        if found:
            seconds["quantize"] -= found.certify_seconds
            seconds["certify"] += found.certify_seconds
            return Design(mpqp, precision, partition, found.controller, found.certificate, seconds)
    return None


def _check_ranges(mpqp: MpQP, partition: Partition) -> None:
    axes = np.eye(len(mpqp.parameter_names))
    low, high = (sign * support(partition.feasible_rows, sign * axes) for sign in (-1, 1))
    shares = (high - low) / 2
    if shares[k := int(shares.argmin())] > _NARROW:
        return
    low, high = (partition.physical(end)[k] for end in (low, high))
    raise InputError(
        f"{mpqp.parameter_names[k]} is feasible only from about {low:.3g} to {high:.3g}, which is "
        f"{shares[k]:.1g} of its range and too little for the words to resolve",
        "Narrow that range to about this; for a state, with theta_min and theta_max.",
        key="constraints",
    )


@contextmanager
def _timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[stage] = seconds.get(stage, 0.0) + time.perf_counter() - start
