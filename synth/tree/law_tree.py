"""The tree that finds the law.

It separates laws, not regions, and stops as soon as one law, clamped to the output limits, stays
within the error budget on a whole cell.

With one output, the pieces in which it is saturated can be left out. Take a law that is within
ε of the optimum on the cell's other pieces, and below 1 − ε at a point of them. On the line from
there to a point where the optimum is 1, the law has risen to 1 − ε by the time that the optimum
reaches 1, and goes on rising. The same holds for −1.
"""

import numpy as np

from empc.base.arrays import Floats, Ints
from empc.synth import tolerances
from empc.synth.kernels.clipping import Cell, heights
from empc.synth.kernels.rows import classes, fingerprints, support
from empc.synth.kernels.splitting import fitting_law
from empc.synth.mpqp.extension import Pieces
from empc.synth.problem.options import Limits
from empc.synth.tree.cells import root_cell
from empc.synth.tree.grow import Rules
from empc.synth.tree.sharing import Optimum
from empc.synth.tree.tree import Subtree

# The clamp gives saturated outputs away, so laws that are saturated throughout hardly count.
_SATURATED_WEIGHT = 0.1
# Fewer saturated pieces cost little time, and tell the rounding where else a plane matters.
_MANY_SATURATED, _FLAT = 500, 1e-9


def label_pieces(pieces: Pieces, budget: float) -> Ints:
    """For each piece, the first one with practically the same law.

    A band piece goes with its region if that region's law serves there too.
    """
    first, group = classes(pieces.laws.reshape(len(pieces), -1), budget * 1e-3)
    labels = first[group]
    parents, places = np.unique(pieces.parents, return_index=True)
    regions = places[np.searchsorted(parents, pieces.parents)]
    for piece in np.flatnonzero(labels[regions] != labels).tolist():
        change = pieces.laws[piece] - pieces.laws[regions[piece]]
        both = np.vstack([change, -change])
        most = (support(pieces.rows_of(piece), both[:, :-1]) + both[:, -1]).max()
        if most + 2 * pieces.errors[piece].max() < 0.9 * budget:
            labels[piece] = labels[regions[piece]]
    return labels


def optimum_of(pieces: Pieces, budget: float, mirror_axis: int | None, limits: Limits) -> Optimum:
    """The pieces with their vertices. Those with a constant law rarely decide, and come last."""

    def describe(region: int) -> tuple[Floats, Ints]:
        return pieces.rows_of(region), np.arange(*pieces.starts[region : region + 2])

    steepness, n = pieces.gains.max(axis=1), pieces.laws.shape[-1] - 1
    kinds = map(np.flatnonzero, (steepness >= _FLAT, steepness < _FLAT))
    cells = [root_cell(describe, kind, n, mirror_axis, limits.vertices) for kind in kinds]
    errors, sliver = pieces.errors.max(axis=1), _sliver(budget, steepness)
    return Optimum([cell for cell in cells if len(cell[4])], pieces.laws, errors, sliver)


def _sliver(budget: float, steepness: Floats) -> float:
    harmless = float(0.02 * budget / (1 + steepness.max()))
    return min(max(harmless, tolerances.SLIVER), tolerances.HARMLESS_SLIVER)


def law_root(
    pieces: Pieces,
    labels: Ints,
    budget: float,
    mirror_axis: int | None,
    limits: Limits,
    has_gaps: bool,
    whole: bool = True,
) -> tuple[Cell, Rules]:
    """For a tree whose every leaf names a piece whose clamped law is within `budget` on its cell.

    `budget` is in outputs scaled to [-1, 1]. `has_gaps` says that slivers were left out. Unless
    the cell must be `whole`, it may lack the saturated pieces.
    """
    # A leaf may touch a piece that it was not made for, whose law errs the other way.
    laws, errors = pieces.laws, 2 * pieces.errors.max(axis=1)
    n = laws.shape[-1] - 1
    signs = np.sign(fingerprints(pieces.rows))  # neighbours give a facet opposite signs
    first, names = classes(pieces.rows * signs[:, None], tolerances.SLIVER / 4)

    def describe(region: int) -> tuple[Floats, Ints]:
        part = slice(pieces.starts[region], pieces.starts[region + 1])
        return pieces.rows[part], names[part]

    def leaf(cell: Cell, depth: int) -> Subtree | None:
        law = fitting_law(cell, labels, laws, errors, budget)
        if law < 0 or not at_limits:
            return law if law >= 0 else None
        values = heights(cell[0], as_planes[law])
        for sign, constant in at_limits.items():
            # Then the cell only grazes the other pieces. Its first vertex mostly tells.
            if sign * values[0] >= 1 - budget and (sign * values).min() >= 1 - budget:
                return constant if is_at_limit(cell, sign) else None
        return law

    def is_at_limit(cell: Cell, sign: float) -> bool:
        owners = np.repeat(cell[4], np.diff(cell[3]))
        optima = (cell[0] * laws[owners, 0, :-1]).sum(axis=1) + laws[owners, 0, -1]
        return bool((1 - sign * optima + errors[owners]).max() <= budget)

    steepness = np.linalg.norm(laws[..., :-1], axis=2).max(axis=1)
    saturated = (steepness < budget) & (abs(laws[..., -1]) > 1 - budget).all(axis=1)
    left_out = (steepness < _FLAT) & (abs(laws[:, 0, -1]) > 1 - _FLAT)
    if whole or has_gaps or laws.shape[1] > 1 or not _MANY_SATURATED <= left_out.sum() < len(laws):
        left_out[:] = False
    at_limits = {float(np.sign(laws[k, 0, -1])): k for k in np.unique(labels[left_out]).tolist()}
    as_planes = laws[:, 0] * np.append(np.ones(n), -1)
    rules = Rules(
        stage="growing the law tree",
        planes=pieces.rows[first],
        labels=labels,
        weights=np.where(saturated, _SATURATED_WEIGHT, 1.0),
        sensitivity=(1 + steepness) / budget,
        leaf=leaf,
        last_resort=lambda cell: max(fitting_law(cell, labels, laws, errors, np.inf), 0),
        has_gaps=has_gaps,
        sliver=_sliver(budget, steepness),
    )
    order = np.argsort(labels, kind="stable")
    return root_cell(describe, order[~left_out[order]], n, mirror_axis, limits.vertices), rules
