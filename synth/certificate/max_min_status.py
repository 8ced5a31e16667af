"""The status certificate of a `MaxMinController`, in the terms of `witness_optimum.py`.

Every feasible word is accepted, and each accepted one has γ ≤ 1 + ε/2. So its witness is feasible,
and not even near the edge, where the steepest laws lie.
"""

import numpy as np

from empc.base.arrays import Bools, Floats, Ints
from empc.base.numerics import KDTree
from empc.base.progress import Progress, silent
from empc.synth import tolerances
from empc.synth.certificate import geometry
from empc.synth.certificate.design import UncertifiedError
from empc.synth.certificate.witness_optimum import WitnessOptimum
from empc.synth.fixed.max_min import NO_MIRROR, MaxMinController, terms_of
from empc.synth.kernels.lp_batch import largest_excess
from empc.synth.kernels.rows import classes, mirrored, widened
from empc.synth.kernels.threads import chunks, parallel_map

_SAME_ROW = 1e-13  # a facet counts as another's mirror image if they agree this closely


def bound_status_band(
    optimum: WitnessOptimum, controller: MaxMinController, progress: Progress = silent
) -> float:
    """How far from the feasible set an `ok` word can be, as a share of each parameter's range."""
    status, has_facets = len(controller.outputs), len(optimum.slopes) > 0
    feasible, allowed = optimum.level(1 + optimum.blur), optimum.level(1 + optimum.growth)
    # A leaf stands for its mirror image too, so it must suit the mirror image of the feasible set.
    views = [feasible]
    if controller.mirrors[status] != NO_MIRROR:
        both = np.vstack([allowed, mirrored(allowed)])
        allowed = widened(both[classes(both, _SAME_ROW)[0]], -2 * _SAME_ROW * both.shape[1])
        views.append(mirrored(feasible))
    sides = geometry.word_rows(controller.rows, optimum.scale)
    leaves = [(controller.leaf_entries(link), cell) for link, cell in controller.leaves(status)]
    used = np.unique(np.concatenate([entries[:, 0] for entries, _ in leaves]))
    keeps_all = np.zeros(len(sides), np.bool_)
    keeps_all[used] = np.all([_is_implied(sides[used], view) for view in views], axis=0)

    def holds(leaf: tuple[Ints, Ints]) -> tuple[bool, bool]:
        entries, cell = leaf[0], geometry.word_rows(leaf[1], optimum.scale)
        terms = np.split(entries[:, 0], terms_of(entries)[1:-1])
        accepts = all(
            any(
                _stays_within(sides[term[~keeps_all[term]]], np.vstack([cell, view]))
                for term in terms
            )
            for view in views
        )
        return accepts, all(
            _stays_within(
                allowed[~_is_implied(allowed, sides[term])], np.vstack([cell, sides[term]])
            )
            for term in terms
        )

    for part in chunks(len(leaves), 16):
        progress("proving the status", part.start, len(leaves))
        accepts, refuses = np.all(parallel_map(holds, leaves[part]), axis=0)
        if not accepts:
            raise UncertifiedError("the status may refuse a feasible word", [])
        if not refuses or (has_facets and optimum.growth <= 0):
            raise UncertifiedError("the status may accept a word too far from the feasible set", [])
    return has_facets * optimum.slack / 2 + tolerances.GAP


def _stays_within(tested: Floats, rows: Floats) -> bool:
    """Whether every point within `rows` meets all of `tested`."""
    return (
        not len(tested)
        or largest_excess(np.ascontiguousarray(tested), np.ascontiguousarray(rows)) <= 0
    )


def _is_implied(tested: Floats, rows: Floats) -> Bools:
    """Those of `tested` that follow on the box from the one of `rows` that is most alike.

    If a·y ≤ b, then â·y ≤ s·b + |â − s·a|₁ for any s ≥ 0.
    """
    lengths = np.linalg.norm(rows[:, :-1], axis=1)
    units = np.vstack([rows[lengths > 0] / lengths[lengths > 0, None], np.zeros(rows.shape[1])])
    sizes = np.linalg.norm(tested[:, :-1], axis=1, keepdims=True)
    scaled = tested / np.where(sizes > 0, sizes, 1)
    nearest = sizes * units[KDTree(units).query(scaled)[1]]
    bound = nearest[:, -1] + abs(tested[:, :-1] - nearest[:, :-1]).sum(axis=1)
    return np.asarray(bound + 1e-14 * abs(tested).sum(axis=1) <= tested[:, -1])
